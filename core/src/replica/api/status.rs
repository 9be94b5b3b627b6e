//! A node's state, for its operator.

use alloc::vec::Vec;

use super::{Source, Trouble};
use crate::replica::{ClockStatus, DiskSpace};
use crate::{Fault, NodeId, NodeSet, epochs};

/// The state of a [`Replica`](crate::replica::Replica). Each position in it is one of the epoch in
/// [`epochs`](Self::epochs).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// Its epoch, its standing, its ordering, and the changes under way. The nodes that would
    /// complete a quorum are connected ones if possible, and none that is connected and does not vote.
    pub epochs: epochs::Status,
    /// All that keeps it from taking and committing transactions, gravest first.
    pub troubles: Vec<Trouble>,
    /// Why it refuses submissions, if it does.
    pub refusal: Option<Trouble>,
    /// The peers that it has not heard from in the last five seconds.
    pub silent: NodeSet,
    /// How each peer has broken the protocol since the start, by peer and then by kind.
    pub faults: Vec<PeerFault>,
    /// Its sources, while it does not vote.
    pub sources: Vec<SourceStatus>,
    /// How the clocks compare with the time of the commits.
    pub clocks: ClockStatus,
    /// The room on its disk, if the host has told it.
    pub space: Option<DiskSpace>,
}

/// One way in which one peer has broken the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct PeerFault {
    /// The peer.
    pub peer: NodeId,
    /// What it did.
    pub fault: Fault,
    /// How often, since the node started.
    pub count: u64,
}

/// The state of one of a follower's sources.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SourceStatus {
    /// Who and where it is.
    pub source: Source,
    /// Whether the follower takes its commits from it now.
    pub is_current: bool,
    /// Whether the link is up.
    pub connected: bool,
    /// How often it has lied since the start. A liar is sent no transactions.
    pub lies: u64,
}
