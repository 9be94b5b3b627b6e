//! What an [`Orderer`](crate::ordering::Orderer) tells its driver.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Commit, Message, Record, Request};
use crate::{CommitIndex, Fault, Micros, NodeId, NodeSet, Round, Slot, Wave};

/// An output of an [`Orderer`](crate::ordering::Orderer).
///
/// **Store before you send.** Carry out no action until every [`Store`](Self::Store) before it is
/// durable, those of earlier steps too. One sync can serve any number of steps. A node that sends
/// a promise and forgets it in a crash is a faulty node.
///
/// A driver may ignore a variant that it does not know. Later releases emit one that must be
/// carried out only to drivers that ask for it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Action {
    /// Append this to the durable log.
    Store(Record),
    /// Send a message. It may be lost, repeated or overtaken, so drop it if a queue is full.
    Send {
        /// The recipients, never this node.
        to: NodeSet,
        /// The message.
        message: Message,
    },
    /// Hand this to the application, and keep it for peers that fall behind.
    Commit(Commit),
    /// A peer is catching up: send it [`Request::answer`]. The node rations these, and a correct
    /// peer has at most five open. Skip any beyond that, and the peer will ask again.
    Serve(Request),
    /// A submitted transaction was not taken.
    Refuse {
        /// The transaction.
        transaction: Bytes,
        /// Why.
        reason: Refusal,
    },
    /// A peer has broken the protocol.
    Blame {
        /// The peer.
        peer: NodeId,
        /// What it did.
        fault: Fault,
    },
    /// The node needs its operator.
    Alarm(Alarm),
    /// Something to log or count.
    Note(Note),
    /// Step in [`Event::Time`](super::Event::Time) and a flush once the clock reads this. It
    /// replaces the request before it. Only a driver that tells the time is asked.
    WakeAt(Micros),
}

/// Why a transaction was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// It has no bytes.
    #[error("the transaction is empty")]
    Empty,
    /// It is above [`Params::max_transaction_bytes`](crate::ordering::Params::max_transaction_bytes).
    #[error("the transaction is too large")]
    TooLarge,
    /// The application's rule refuses it.
    #[error("the application refuses the transaction")]
    Rule,
    /// The queue is full. Try again later.
    #[error("the queue of transactions is full")]
    QueueFull,
    /// An agreed change takes this node's vote away. Submit to another node.
    #[error("this node is leaving the network")]
    Leaving,
    /// The node follows, and makes no vertices. Submit to a voter.
    #[error("this node does not vote")]
    NotVoting,
}

/// A state that a node cannot leave by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Alarm {
    /// The commits that it needs have been deleted by too many peers. It goes on asking.
    #[error(
        "this node is behind what its peers still keep: it needs commit {needed}, and they keep commits from {first_kept} on"
    )]
    BehindRetention {
        /// Its next commit.
        needed: CommitIndex,
        /// The oldest commit that any of those peers keeps.
        first_kept: CommitIndex,
    },
    /// A kernel vouches for a commit that does not follow from this node's history. More of the
    /// nodes that it trusts are faulty than its formula allows.
    #[error("the nodes that this node trusts vouch for another history at commit {0}")]
    Diverged(CommitIndex),
    /// A kernel vouches for a vertex of this node that its log lacks: the log was lost or rolled
    /// back, or the key is in use twice. It proposes no more. Stop it.
    #[error(
        "the network has committed a vertex of this node in round {0} that is not in its log: its data was lost or rolled back, or its key is in use twice"
    )]
    ForgottenVertex(Round),
    /// A kernel vouches for a commit with a vertex that this node refuses. Nearly always its peers
    /// run another rule for transactions, or none. It commits nothing more until that is mended.
    #[error(
        "the nodes that this node trusts have committed a vertex of round {} that it refuses: their rule for transactions differs from its own", .0.round
    )]
    RefusedVertex(Slot),
}

/// Something that has happened, which needs no response.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Note {
    /// This node has released its share of a wave's coin.
    CoinReleased {
        /// The wave.
        wave: Wave,
        /// Its share for its own formula, which is public from now on. It is empty if that formula
        /// does not name this node.
        share: Bytes,
    },
    /// The coin of a wave has picked this node.
    Leader(Wave, NodeId),
    /// This anchor is about to be committed. Of a front it names the last vertex, and the others are
    /// the commit's vertices of that round.
    Decided(Slot, Decision),
    /// The anchor of this round will never be committed as one.
    Skipped(Round),
    /// A vertex that did not come from its author has come from another node.
    Fetched(Slot),
    /// This node's vertex of this round fell under the horizon, and its transactions wait again.
    Requeued(Round),
    /// This node had fallen under the horizon, and has rejoined at this round.
    Rejoined(Round),
    /// A node has spoiled a front, and is not expected in another until a commit reaches this round.
    SitsOut(NodeId, Round),
    /// The fast lane has brought no commit for long, and this node has passed the gate of this wave.
    FellBack(Wave),
}

/// How a node came to commit an anchor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Decision {
    /// A quorum of vertices has strong paths to it.
    Direct,
    /// A later committed anchor has a strong path to it.
    Indirect,
    /// A kernel vouched for the commit.
    CaughtUp,
    /// It is a front, and a quorum of this node has sent vertices that point at all of it.
    Shortcut,
}
