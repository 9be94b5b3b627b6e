//! What goes into and comes out of a [`Follower`](super::Follower).

use serde::{Deserialize, Serialize};

use super::{Answer, Question};
use crate::ordering::{Alarm, Commit, Record};
use crate::proof::Attestation;

/// A position in the driver's list of sources.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct SourceId(pub u16);

/// An input to a [`Follower`](super::Follower).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// A source has answered its open question.
    Answered(SourceId, Answer),
    /// It has sent bytes that are no answer.
    Garbled(SourceId),
    /// Its open question could not be sent, or will get no answer.
    Failed(SourceId),
    /// About [`TICK_MILLIS`](crate::ordering::TICK_MILLIS) have passed.
    Tick,
}

/// An output of a [`Follower`](super::Follower).
///
/// Carry out no [`Commit`](Self::Commit) or [`Keep`](Self::Keep) until every [`Store`](Self::Store)
/// before it is durable. A follower makes no promise, so a question need not wait.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Action {
    /// Append this to the durable log.
    Store(Record),
    /// Ask a source, which need not be the one that it follows. The question takes the place of
    /// any that is still open with it.
    Ask(SourceId, Question),
    /// Hand this to the application, and keep it for other followers.
    Commit(Commit),
    /// Keep this signature of a commit that has been made, for proofs. It has been checked.
    Keep(Attestation),
    /// A source has lied.
    Blame(SourceId, Lie),
    /// The follower takes its commits from this source now.
    Switched(SourceId),
    /// The follower needs its operator.
    Alarm(Alarm),
}

/// What a source has done that no correct one does.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, thiserror::Error,
)]
#[non_exhaustive]
pub enum Lie {
    /// Its bytes are no answer.
    #[error("sent bytes that are no answer")]
    Malformed,
    /// A proof does not hold under the follower's formula.
    #[error("sent a proof that does not hold")]
    FalseProof,
    /// A vertex is not the one that is proved.
    #[error("sent a vertex that is not in the proven commit")]
    FalseVertex,
}
