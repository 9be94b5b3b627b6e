//! What a [`Replica`](crate::replica::Replica) tells its host.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Brief, Followers, Job, Packet, Status, Trouble, Write};
use crate::epochs::{self, Alarm, Epoch, EpochProof, Objection, Recipients};
use crate::follow::Lie;
use crate::ordering::{Commit, Refusal};
use crate::proof::PublicKey;
use crate::{CommitIndex, Fault, Micros};

/// An output of a [`Replica`](crate::replica::Replica). Carry each out at once: one that rests on a
/// write comes only when that is durable. The list is closed, so that no host can miss one.
#[derive(Debug)]
pub enum Action {
    /// Make these durable in this order, and then step in [`Event::Persisted`](super::Event::Persisted).
    /// No other comes before that. If a write fails, stop the node.
    Persist(Vec<Write>),
    /// Send a packet. It may be lost, repeated or overtaken, but a request must not outlive its link.
    Send(Recipients, Packet),
    /// Whom to be linked with from now on. Let nobody in before the first.
    Peers(Box<Peers>),
    /// [Run](Job::run) this away from the machine, and step in its outcome. Jobs may run side by side.
    Work(Job),
    /// Hand this to the application. A crash can lose the action, but not the commit, so read the
    /// stored commits after a restart.
    Commit(Commit),
    /// The answer to the submission or the command with this id.
    Reply(u64, Reply),
    /// Step in the time and a flush by then, if nothing else happens. It replaces any earlier one.
    WakeAt(Micros),
    /// Something to log, to count or to show.
    Note(Note),
}

/// The links that a node wants. Also let in its followers, and a few [guests](Self::guest).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peers {
    /// The key to dial under. When it changes, links must be made anew.
    pub own_key: PublicKey,
    /// The last epoch that the node knows of.
    pub latest: Epoch,
    /// In the order of their keys.
    pub peers: Vec<Peer>,
    /// As in the [settings](super::Settings::followers).
    pub followers: Followers,
    /// The longest body of [votes](super::Channel::Votes) or [bulk](super::Channel::Bulk).
    pub max_message_bytes: usize,
    /// The longest response.
    pub max_response_bytes: usize,
    /// The most that a vertex carries, for sizing queues.
    pub max_vertex_bytes: usize,
}

/// One of the [`Peers`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    /// Its key.
    pub key: PublicKey,
    /// Its name.
    pub name: String,
    /// Where to dial it. Without an address it is only let in.
    pub address: Option<String>,
    /// Whether an epoch or an agreed change names it. Otherwise it is only a source of commits.
    pub is_contact: bool,
}

/// The answer to a submission or a [`Command`](super::Command).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Reply {
    /// All transactions are on a voter's disk, or not.
    Submitted(Result<(), SubmitError>),
    /// How far a wish has come, or why it is dropped.
    Wish(Result<Progress, Objection>),
    /// The proof of a commit.
    Proof(Result<Box<EpochProof>, ProveError>),
}

/// How far a wish has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Progress {
    /// It is durable.
    Stored,
    /// It has passed this node's check.
    Approved,
    /// The epoch with this number has it. Ask for `Granted(0)` to wait for any.
    Granted(u64),
    /// It was taken back, or another has taken its place.
    Withdrawn,
}

/// Why a submission did not become durable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SubmitError {
    /// A transaction was refused. Those before it are durable, and those after it were not taken.
    #[error("{reason}")]
    Refused {
        /// Its position in the submission.
        position: usize,
        /// Why.
        reason: Refusal,
    },
    /// The node stopped first. The transactions may still be committed after a restart.
    #[error("the node has stopped; the transaction may or may not have been taken")]
    Stopped,
    /// Nothing was taken, because the node does not expect to commit it.
    #[error(transparent)]
    Unable(Trouble),
    /// The node was held up with the transaction in hand. It may still be committed.
    #[error("{0}; the transaction may or may not have been taken")]
    Unconfirmed(Trouble),
}

/// Why there is no proof of a commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum ProveError {
    /// The oldest commit that the node keeps is this one.
    #[error("the commit is deleted, and the first that is kept is {0}")]
    Deleted(CommitIndex),
    /// The node's next commit is this one.
    #[error("the commit is yet to be made, and the next is {0}")]
    Uncommitted(CommitIndex),
    /// No quorum's signatures have come in time.
    #[error("no quorum's signatures of the commit have come in time")]
    Unsigned,
    /// The handovers from this epoch on take over 16 MiB.
    #[error("the handovers from epoch {0} on take over 16 MiB: start from a later one")]
    TooLong(u64),
    /// The storage has failed, with this message.
    #[error("{0}")]
    Unreadable(String),
}

/// Something that has happened, which needs no response.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Note {
    /// The node's state. It comes twenty times a second, and with each change of epoch or standing.
    Status(Box<Status>),
    /// About ordering, or about a change.
    Epochs(epochs::Note),
    /// The node has entered this epoch. Positions in later commits and notes are those of this one.
    Entered(Epoch),
    /// The node needs its operator.
    Alarm(Alarm),
    /// A peer has broken the protocol, with how often it has done so in this way. That is 0 for a stranger.
    Fault(PublicKey, Fault, u64),
    /// A source has lied, with how often it has done so.
    Lied(PublicKey, Lie, u64),
    /// This peer's signature does not hold for the node's commit. Its link carries no more of them.
    FalseSignature(PublicKey, CommitIndex),
    /// Two copies of this peer run at once.
    Twin(PublicKey),
    /// The signer has stopped giving signatures that hold under the node's key.
    SignerFailed,
    /// Signatures can no longer be saved, for this reason. They are fetched again when needed.
    Unsaved(String),
    /// So many transactions have been taken or forwarded.
    Taken(u64),
    /// A peer's request for past commits has been answered.
    Served,
    /// One has been dropped, as too many wait.
    Unserved,
    /// In a replay, it stands for an action from before the part began.
    #[doc(hidden)]
    Replayed(Brief),
}
