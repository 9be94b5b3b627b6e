//! Answering a peer that is catching up, from the commits that the driver keeps.

use alloc::vec::Vec;
use core::convert::Infallible;

use serde::{Deserialize, Serialize};

use super::{Commit, Message, Summary, Vertex};
use crate::ordering::limits::{MAX_COMMITS_ANSWERED, MAX_ENTRIES_ANSWERED};
use crate::{CommitIndex, NodeId};

/// The durable commits that a driver keeps. A slice of consecutive commits is one.
pub trait Archive {
    /// Why a read failed.
    type Error;

    /// The oldest commit that is still kept.
    fn first_kept(&self) -> CommitIndex;

    /// The summary of a commit, or `None` if it is not kept or not yet made.
    fn summary(&self, index: CommitIndex) -> Result<Option<Summary>, Self::Error>;

    /// The vertex at `position` in a commit, or `None` if there is none.
    fn vertex(&self, index: CommitIndex, position: usize) -> Result<Option<Vertex>, Self::Error>;
}

impl Archive for [Commit] {
    type Error = Infallible;

    fn first_kept(&self) -> CommitIndex {
        self.first().map(Commit::index).unwrap_or_default()
    }

    fn summary(&self, index: CommitIndex) -> Result<Option<Summary>, Infallible> {
        Ok(find(self, index).map(|commit| commit.summary().clone()))
    }

    fn vertex(&self, index: CommitIndex, position: usize) -> Result<Option<Vertex>, Infallible> {
        Ok(find(self, index).and_then(|commit| commit.vertices().get(position).cloned()))
    }
}

fn find(commits: &[Commit], index: CommitIndex) -> Option<&Commit> {
    commits.get(usize::try_from(index.0.checked_sub(commits.first_kept().0)?).ok()?)
}

/// A peer's question about past commits.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    pub(crate) peer: NodeId,
    pub(crate) question: Question,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Question {
    Digests(CommitIndex),
    Summaries(CommitIndex),
    Vertices {
        places: Vec<(CommitIndex, u32)>,
        budget_bytes: u64,
    },
}

impl Request {
    /// Who asked.
    pub fn peer(&self) -> NodeId {
        self.peer
    }

    /// The messages to send to [`peer`](Self::peer): as much as five full vertices at the most.
    ///
    /// It needs no access to the machine, so it can run on another thread.
    pub fn answer<A: Archive + ?Sized>(&self, archive: &A) -> Result<Vec<Message>, A::Error> {
        match self.question {
            Question::Digests(first) => {
                let digests = summaries(archive, first)?
                    .iter()
                    .map(Summary::digest)
                    .collect();
                Ok(alloc::vec![Message::Digests {
                    first_kept: archive.first_kept(),
                    first,
                    digests
                }])
            }
            Question::Summaries(first) => {
                Ok(alloc::vec![Message::Summaries(summaries(archive, first)?)])
            }
            Question::Vertices {
                ref places,
                budget_bytes,
            } => {
                let (mut answer, mut bytes) = (Vec::new(), 0);
                for &(index, position) in places {
                    if bytes >= budget_bytes {
                        break;
                    }
                    if let Some(vertex) = archive.vertex(index, position as usize)? {
                        bytes += vertex.as_bytes().len() as u64;
                        answer.push(Message::Vertex(vertex));
                    }
                }
                Ok(answer)
            }
        }
    }
}

fn summaries<A: Archive + ?Sized>(
    archive: &A,
    first: CommitIndex,
) -> Result<Vec<Summary>, A::Error> {
    let (mut found, mut entries) = (Vec::new(), 0);
    while found.len() < MAX_COMMITS_ANSWERED
        && entries < MAX_ENTRIES_ANSWERED
        && let Some(summary) = archive.summary(first.plus(found.len() as u64))?
    {
        entries += summary.entries.len();
        found.push(summary);
    }
    Ok(found)
}
