//! What a peer did wrong.

use serde::{Deserialize, Serialize};

/// Something that no correct node does. The offending message has been dropped.
///
/// A fault is first-hand knowledge. Messages carry no signatures, so it proves nothing to others.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    thiserror::Error,
)]
#[non_exhaustive]
pub enum Fault {
    /// It sent bytes that are no message, or a message that breaks a limit or names no node.
    #[error("sent a malformed message")]
    Malformed,
    /// It proposed two values where it may propose one.
    #[error("proposed two values for one place")]
    Equivocation,
    /// It cast two votes of one kind for different values.
    #[error("voted for two values in one place")]
    ConflictingVotes,
    /// It sent a vertex whose edges hold no quorum, or point where they may not.
    #[error("sent a vertex with invalid edges")]
    InvalidEdges,
    /// It sent a value, a vertex or a transaction above the size limit.
    #[error("sent an oversized value")]
    Oversized,
    /// It sent a vertex with a transaction that the application's rule refuses.
    #[error("sent a transaction that the application refuses")]
    RefusedTransaction,
    /// It sent a coin share whose proof fails.
    #[error("sent a forged coin share")]
    ForgedShare,
    /// It dealt this node shares that do not fit its commitments.
    #[error("dealt shares that do not fit")]
    FalseDealing,
}
