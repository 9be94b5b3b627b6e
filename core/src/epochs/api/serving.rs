//! Answering peers and followers from the commits and handovers that the driver keeps.

use alloc::boxed::Box;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Control, Message};
use crate::epochs::{Epoch, Handover, Handovers};
use crate::follow::{self, Head};
use crate::ordering::{self, Archive, Summary, Vertex};
use crate::proof::{Attestations, PublicKey};
use crate::{CommitIndex, DecodeError, wire};

/// A peer's request for past commits, or for a handover.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Query {
    pub(crate) peer: PublicKey,
    pub(crate) epoch: u64,
    /// `None` asks for the handover that ends the epoch.
    pub(crate) commits: Option<Box<ordering::Request>>,
}

impl Query {
    /// The epoch and the request, unless it asks for a handover. It is for tests and tools.
    #[cfg(feature = "unstable")]
    pub fn commits(&self) -> Option<(u64, &ordering::Request)> {
        Some((self.epoch, self.commits.as_deref()?))
    }

    /// Who asked.
    pub fn peer(&self) -> PublicKey {
        self.peer
    }

    /// The messages to send to [`peer`](Self::peer). It can run on another thread.
    pub fn answer<A: Archive + ?Sized>(
        &self,
        archive: &A,
        handovers: &(impl Handovers + ?Sized),
    ) -> Result<Vec<Message>, A::Error> {
        let Some(request) = &self.commits else {
            let handover = handovers.handover(self.epoch);
            return Ok(Vec::from_iter(
                handover.map(|handover| Control::Handover(handover).into()),
            ));
        };
        let messages = request.answer(&OneEpoch(archive, None))?.into_iter();
        Ok(messages
            .map(|message| Message::Ordering(self.epoch, message))
            .collect())
    }
}

/// The commits before a closing one, whose index may be known.
struct OneEpoch<'a, A: ?Sized>(&'a A, Option<CommitIndex>);

impl<A: Archive + ?Sized> Archive for OneEpoch<'_, A> {
    type Error = A::Error;

    fn first_kept(&self) -> CommitIndex {
        self.0.first_kept()
    }

    fn summary(&self, index: CommitIndex) -> Result<Option<Summary>, A::Error> {
        if self.1.is_some_and(|end| index >= end) {
            return Ok(None);
        }
        Ok(self
            .0
            .summary(index)?
            .filter(|summary| !summary.is_closing()))
    }

    fn vertex(&self, index: CommitIndex, position: usize) -> Result<Option<Vertex>, A::Error> {
        if self.1.is_some_and(|end| index >= end) {
            return Ok(None);
        }
        Ok(self
            .0
            .vertex(index, position)?
            .filter(|vertex| vertex.slot().round.0 > 0))
    }
}

/// What a node that follows asks of a source.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Question {
    /// The epoch whose commits it wants.
    pub epoch: u64,
    /// The epoch whose handover it wants: the last that it knows of, or now and then the one before.
    pub latest: u64,
    /// What it wants of those commits.
    pub commits: follow::Question,
}

/// What a source answers. The fields are public for tests and tools.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Answer {
    /// As in the question.
    pub epoch: u64,
    /// The end of the question's `latest` epoch, if that has ended.
    pub handover: Option<Handover>,
    /// The commits.
    pub commits: follow::Answer,
}

impl Question {
    /// The bytes to send.
    pub fn encode(&self) -> Vec<u8> {
        wire::encode(self)
    }

    /// Reads what [`encode`](Self::encode) wrote. Refuse more than `follow::MAX_QUESTION_BYTES` first.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode_canonical(bytes)
    }

    /// Whether to hold it for up to `follow::HOLD_MILLIS` while its answer has no news. Answer
    /// anew after each commit, signature and handover.
    pub fn may_wait(&self) -> bool {
        self.commits != follow::Question::Head
    }

    /// The answer of a source whose `archive` ends before `next`. `attestations` are those of the
    /// question's epoch. It takes no further proof once the proofs have `budget_bytes`, and likewise
    /// no further vertex.
    pub fn answer_within<A: Archive + ?Sized>(
        &self,
        budget_bytes: usize,
        (archive, next): (&A, CommitIndex),
        handovers: &(impl Handovers + ?Sized),
        attestations: &(impl Attestations + ?Sized),
    ) -> Result<Answer, A::Error> {
        let (end, handover) = (
            handovers.handover(self.epoch),
            handovers.handover(self.latest),
        );
        let epoch = handovers.epoch(self.epoch);
        let question = match (&self.commits, &end) {
            // It will believe the handover and ask this next, so a round trip is saved.
            (
                &follow::Question::Commits {
                    ref formula,
                    lacking,
                    proven_until,
                    wants_proofs: true,
                },
                Some(end),
            ) if self.epoch == self.latest
                && formula.is_quorum(&end.signers())
                && (epoch.as_ref()).is_some_and(|epoch| !end.forces_end_of(epoch)) =>
            {
                let last = end.closing().index().minus(1);
                &follow::Question::Before {
                    last,
                    lacking,
                    proven_until,
                }
            }
            (question, _) => question,
        };
        let within = OneEpoch(archive, end.as_ref().map(|end| end.closing().index()));
        let commits = match epoch {
            Some(epoch) => {
                question.answer_within(budget_bytes, epoch.config(), &within, next, attestations)?
            }
            None => follow::Answer::bare(Head {
                first_kept: archive.first_kept(),
                next,
            }),
        };
        Ok(Answer {
            epoch: self.epoch,
            handover,
            commits,
        })
    }
}

impl Answer {
    /// The bytes to send.
    pub fn encode(&self) -> Vec<u8> {
        wire::encode(self)
    }

    /// Reads what [`encode`](Self::encode) wrote. Refuse more than
    /// [`Contacts::max_answer_bytes`](super::Contacts::max_answer_bytes) first.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode(bytes)
    }

    /// The largest encoded answer of a correct source about the commits of `epoch`.
    pub fn max_bytes(epoch: &Epoch) -> usize {
        follow::Answer::max_bytes(epoch.config()) + Handover::MAX_BYTES + 32
    }

    /// Whether it brings anything.
    pub fn has_news(&self) -> bool {
        self.handover.is_some() || self.commits.has_news()
    }
}
