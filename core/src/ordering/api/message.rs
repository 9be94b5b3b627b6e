//! What one node sends to another. Variants are only ever appended.

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::vertex::{DATED_VERTEX_TAG, NOTICE_VERTEX_TAG, VERTEX_TAG};
use super::{Summary, Vertex};
use crate::ordering::limits::{MAX_ASKED, MAX_COMMITS_ANSWERED, MAX_SYNC_ROUNDS, MAX_VOTES};
use crate::{CommitIndex, DecodeError, Digest, NodeSet, Round, Slot, Wave, wire};

/// What one [`Orderer`](crate::ordering::Orderer) sends to another.
///
/// A driver only encodes and decodes these. The variants are public for tests and tools.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Message {
    /// A vertex, from its author or from a node that was asked for it.
    Vertex(Vertex),
    /// A batch of votes, perhaps empty.
    Votes {
        /// How far the sender is.
        progress: Progress,
        /// The votes.
        #[serde(deserialize_with = "wire::at_most::<MAX_VOTES, _, _>")]
        votes: Vec<Vote>,
    },
    /// The sender's share of a wave's coin, for the recipient's formula.
    Coin {
        /// The wave.
        wave: Wave,
        /// The share with its proofs.
        #[cfg_attr(feature = "arbitrary", arbitrary(with = crate::fuzzing::bytes))]
        share: Bytes,
    },
    /// A request for the votes and coin shares that the sender may have missed.
    Sync {
        /// How far the sender is.
        progress: Progress,
        /// The round that `delivered` starts with.
        first: Round,
        /// For each round, the authors on whom the sender needs no votes.
        #[serde(deserialize_with = "wire::at_most::<MAX_SYNC_ROUNDS, _, _>")]
        delivered: Vec<NodeSet>,
    },
    /// A request for vertices that are not yet in a stable commit.
    Fetch(#[serde(deserialize_with = "wire::at_most::<MAX_ASKED, _, _>")] Vec<(Slot, Digest)>),
    /// A request to vouch for the commits from this one on.
    AskDigests(CommitIndex),
    /// The digests of commits that the sender has made.
    Digests {
        /// The oldest commit that the sender still keeps.
        first_kept: CommitIndex,
        /// The commit that `digests` starts with.
        first: CommitIndex,
        /// The digests.
        digests: Vec<Digest>,
    },
    /// A request for the summaries of the commits from this one on.
    AskSummaries(CommitIndex),
    /// The summaries of consecutive commits.
    Summaries(
        #[serde(deserialize_with = "wire::at_most::<MAX_COMMITS_ANSWERED, _, _>")] Vec<Summary>,
    ),
    /// A request for committed vertices, each by its commit and its position there.
    AskCommitted(
        #[serde(deserialize_with = "wire::at_most::<MAX_ASKED, _, _>")] Vec<(CommitIndex, u32)>,
    ),
}

/// A promise. It is stored before it is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Vote {
    /// This is the first vertex that the author sent me for the round, and I hold it.
    Echo(Slot, Digest),
    /// A quorum has echoed this vertex, or a kernel is ready for it.
    Ready(Slot, Digest),
    /// My third vertex of the wave will have an edge to this vertex of its second round.
    Ack(Slot),
    /// A quorum has acknowledged my second vertex of the wave.
    WaveReady(Wave),
    /// A quorum is ready in the wave, or a kernel has confirmed it.
    Confirm(Wave),
}

/// How far a node is, by its own word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
pub struct Progress {
    /// The round of its latest vertex.
    pub round: Round,
    /// The round of its latest committed anchor.
    pub anchor: Round,
    /// The index of its next commit.
    pub next: CommitIndex,
    /// The digest of the commit before that.
    pub digest: Digest,
    /// The index of its first commit that is not yet stable.
    pub stable: CommitIndex,
}

impl Message {
    /// The bytes to send. For a vertex this copies nothing.
    pub fn encode(&self) -> Bytes {
        match self {
            Self::Vertex(vertex) => vertex.as_bytes().clone(),
            Self::Votes { votes, .. } => {
                let mut bytes = Vec::with_capacity(64 + 40 * votes.len());
                wire::append(self, &mut bytes);
                bytes.into()
            }
            other => wire::encode(other).into(),
        }
    }

    /// Reads what [`encode`](Self::encode) wrote, and no other encoding of the same content. A
    /// vertex is hashed, and keeps `bytes`.
    ///
    /// Refuse more than [`Config::max_message_bytes`](crate::ordering::Config::max_message_bytes)
    /// before you read it.
    pub fn decode(bytes: Bytes) -> Result<Self, DecodeError> {
        match Self::decode_with_any_vertex(bytes)? {
            Self::Vertex(vertex) if !vertex.is_canonical() => Err(DecodeError::Malformed),
            message => Ok(message),
        }
    }

    /// Leaves a padded vertex for the machine to judge, which needs it if it is already committed.
    pub(crate) fn decode_with_any_vertex(bytes: Bytes) -> Result<Self, DecodeError> {
        match bytes.first() {
            Some(&(VERTEX_TAG | DATED_VERTEX_TAG | NOTICE_VERTEX_TAG)) => {
                Vertex::decode(bytes).map(Self::Vertex)
            }
            _ => wire::decode_canonical(&bytes),
        }
    }

    /// Whether it lists more than any correct node does.
    pub(crate) fn is_overlong(&self) -> bool {
        match self {
            Self::Votes { votes, .. } => votes.len() > MAX_VOTES,
            Self::Sync { delivered, .. } => delivered.len() > MAX_SYNC_ROUNDS,
            Self::Fetch(wanted) => wanted.len() > MAX_ASKED,
            Self::Digests { digests, .. } => digests.len() > MAX_COMMITS_ANSWERED,
            Self::Summaries(summaries) => summaries.len() > MAX_COMMITS_ANSWERED,
            Self::AskCommitted(places) => places.len() > MAX_ASKED,
            _ => false,
        }
    }

    /// Whether it can be large. Give these a queue of their own, so that votes never wait for them.
    pub fn is_bulk(&self) -> bool {
        matches!(self, Self::Vertex(_) | Self::Summaries(_))
    }
}
