//! Following a network without voting in it.
//!
//! A [`Follower`] has a formula, which need not be admissible, and takes the commits that a quorum
//! of it has signed. It takes them from any *source*: a voter, or another follower. No source can
//! lie to it, and one that tries, or is slow, is left for another. A source needs no machine for its
//! part: it calls [`answer_within`](crate::epochs::Question::answer_within).
//!
//! A follower has only the signatures that came with its own proofs. One whose formula needs a voter
//! that its source's formula can do without should have a voter among its sources too.

mod api;
mod follower;
mod question;
mod sources;
mod surplus;
#[cfg(test)]
mod tests;
mod trail;

pub use api::{Action, Event, Lie, SourceId};
pub(crate) use follower::UNKNOWN;
pub use follower::{FOLLOWER, Follower, Setup};
pub use question::{Answer, HOLD_MILLIS, Head, MAX_QUESTION_BYTES, Question};
