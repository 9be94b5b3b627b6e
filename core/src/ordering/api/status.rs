//! What a node can say about itself.

use alloc::vec::Vec;
use core::fmt;

use super::Alarm;
use crate::ordering::Roster;
use crate::{CommitIndex, NodeId, NodeSet, Round, Wave};

/// A node's state, for its operator.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The round of its latest vertex.
    pub round: Round,
    /// The index of its next commit, which is the number made so far.
    pub next_commit: CommitIndex,
    /// The index of its first commit that no quorum is known to have.
    pub first_unstable: CommitIndex,
    /// Vertices of earlier rounds can no longer be committed.
    pub horizon: Round,
    /// The rounds that it holds.
    pub open_rounds: usize,
    /// The transactions that wait for a vertex.
    pub queued_transactions: usize,
    /// What they count towards [`Setup::queue_bytes`](crate::ordering::Setup::queue_bytes).
    pub queued_bytes: usize,
    /// Whether it is fetching commits from its peers.
    pub catching_up: bool,
    /// Whether its peers order without it: they are a horizon ahead, or a whole horizon of commits
    /// holds none of its vertices. Transactions that it takes now may wait long.
    pub falling_behind: bool,
    /// Who is expected in the next front and who sits out, if the network uses the fast lane.
    pub roster: Option<Roster>,
    /// Whether the fast lane has brought no commit for so long that the node runs waves.
    pub fallen_back: bool,
    /// What it needs in order to go on, or `None` if it is at rest.
    pub waiting: Option<Waiting>,
    /// What is wrong, if anything.
    pub alarm: Option<Alarm>,
    /// Every other node.
    pub peers: Vec<PeerStatus>,
}

/// What a node knows of a peer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerStatus {
    /// The peer.
    pub node: NodeId,
    /// The round that it has reported.
    pub round: Round,
    /// The number of commits that it has reported.
    pub next_commit: CommitIndex,
    /// The bytes of its transactions that this node holds.
    pub held_bytes: usize,
}

/// The quorum that a node lacks.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Waiting {
    /// What it needs from that quorum.
    pub need: Need,
    /// Who has given it.
    pub heard: NodeSet,
    /// The nodes in its formula that have not.
    pub missing: NodeSet,
    /// Missing nodes that would complete a quorum, none of which could be left out.
    pub completion: NodeSet,
}

/// What a node needs from a quorum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Need {
    /// Vertices of this round.
    Vertices(Round),
    /// Votes on its own vertex of this round.
    Votes(Round),
    /// The votes that fix this wave's common core.
    Confirmations(Wave),
    /// Shares of this wave's coin.
    Coin(Wave),
    /// Word that they have made this commit too.
    Commit(CommitIndex),
}

impl fmt::Display for Need {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Vertices(round) => write!(f, "vertices of round {round}"),
            Self::Votes(round) => write!(f, "votes on its vertex of round {round}"),
            Self::Confirmations(wave) => write!(f, "confirmations of wave {wave}"),
            Self::Coin(wave) => write!(f, "coin shares of wave {wave}"),
            Self::Commit(index) => write!(f, "word of commit {index}"),
        }
    }
}
