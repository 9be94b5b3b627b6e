//! What [`Epochs`](crate::epochs::Epochs) tells its driver.

use alloc::boxed::Box;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Job, Message, Query, Question, Standing};
use crate::epochs::{Epoch, Handover, Objection};
use crate::follow::Lie;
use crate::ordering::{self, Commit, Record, Refusal};
use crate::proof::{Attestation, PublicKey};
use crate::{CommitIndex, Digest, Fault, Micros, NodeSet};

/// An output of [`Epochs`](crate::epochs::Epochs).
///
/// **Store before you act.** Carry out no action until every [`Store`](Self::Store) before it is
/// durable. [`Archive`](Self::Archive) and [`Return`](Self::Return) are the other way round: make
/// them durable before any record that follows them can be. They come once in an epoch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Action {
    /// Append this to the durable log.
    Store(Record),
    /// Send a message. It may be lost, repeated or overtaken.
    Send {
        /// The recipients, never this node.
        to: Recipients,
        /// The message.
        message: Message,
    },
    /// Hand this to the application, and keep it for others. It belongs to the epoch last entered.
    Commit(Commit),
    /// The commit before this action has closed an epoch. Positions in later commits, notes and
    /// signatures are those of this one.
    Enter(Epoch),
    /// Keep this for ever, apart from the log, so that it outlives a lost one. The epoch that it opens
    /// is the [`Setup::latest`](super::Setup::latest) of the next start. It can come a second time, with
    /// this node's own signature, which must then be durable before the records that follow.
    Archive(Box<Handover>),
    /// [Add](Handover::add) this signature to the archived handover of this epoch. It has been checked.
    Endorse(u64, Attestation),
    /// Step in the archived handover that ends this epoch, as [`Event::Recalled`](super::Event::Recalled).
    Recall(u64),
    /// Keep these transactions for the operator. This node will not order them.
    Return(Box<Returned>),
    /// [Run](Job::run) this away from the machine, and step in its outcome.
    Work(Box<Job>),
    /// Whom to be linked with from now on.
    Contacts(Box<Contacts>),
    /// Send [`Query::answer`] to that peer. The node rations these.
    Serve(Query),
    /// Ask a source for commits. The question takes the place of any that is still open with it.
    Ask(PublicKey, Box<Question>),
    /// Keep this signature of a commit of the epoch last entered, for proofs. It has been checked.
    Keep(Attestation),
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
        peer: PublicKey,
        /// What it did.
        fault: Fault,
    },
    /// The node needs its operator.
    Alarm(Alarm),
    /// Something to log, to count, or to tell whoever waits for a wish.
    Note(Note),
    /// See [`ordering::Action::WakeAt`].
    WakeAt(Micros),
}

/// Whom a message is for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub enum Recipients {
    /// These nodes of this epoch.
    Seats(#[serde(serialize_with = "Epoch::as_number")] Epoch, NodeSet),
    /// Whoever has this key.
    Key(PublicKey),
}

impl Recipients {
    /// Their keys.
    pub fn keys(&self) -> impl Iterator<Item = PublicKey> + '_ {
        let (seats, key) = match self {
            Self::Seats(epoch, nodes) => (Some((epoch, nodes)), None),
            Self::Key(key) => (None, Some(*key)),
        };
        let seated = seats
            .into_iter()
            .flat_map(|(epoch, nodes)| nodes.iter().filter_map(|node| epoch.seat(node)));
        seated.map(|seat| seat.key).chain(key)
    }
}

/// The peers that a node needs, and the key by which they know it.
///
/// Also let in a few *guests* of the same genesis: a stranger that claims a later epoch, a key that
/// has [retired](Epoch::retired), and one that had a seat in the earlier epoch that it claims. The
/// machine trades nothing but handovers with them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contacts {
    /// The key to dial under. When it changes, links must be made anew. Answer under any of the
    /// node's keys that is dialled, since a peer may be many epochs ahead or behind.
    pub own_key: PublicKey,
    /// The nodes of the epochs before, at and after this node's, and of agreed changes. Each may
    /// connect, send messages and [ask](Question) for commits.
    pub peers: Vec<Contact>,
    /// Refuse a longer message before reading it.
    pub max_message_bytes: usize,
    /// And a longer [`Answer`](super::Answer).
    pub max_answer_bytes: usize,
}

/// One of the [`Contacts`]. A node that changes its key is two of them for a while.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Contact {
    /// Its name.
    pub name: String,
    /// Its key.
    pub key: PublicKey,
    /// See [`Validator::address`](crate::epochs::Validator::address).
    pub address: String,
    /// Whether to dial it. Otherwise its key is past or yet to come, and it is only let in.
    pub is_dialled: bool,
}

/// Transactions that a node has taken and will not order.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Returned {
    /// The node's next commit. After a crash they may be returned again, with the same index.
    pub before: CommitIndex,
    /// Why.
    pub reason: ReturnReason,
    /// Oldest first.
    pub transactions: Vec<Bytes>,
}

/// Why transactions are [`Returned`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum ReturnReason {
    /// The node has no vote in the next epoch. None of them is committed, or will be.
    #[error("the node no longer votes")]
    Left,
    /// The next epoch's limit excludes them. None of them is committed, or will be.
    #[error("they are larger than the new limit")]
    TooLarge,
    /// They were in a log that is old, or has lost its seat to another. That may commit any of them.
    #[error("the node cannot tell whether they are committed")]
    Uncertain,
}

/// A state that a node cannot leave by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Alarm {
    /// One of those within an epoch.
    #[error(transparent)]
    Ordering(ordering::Alarm),
    /// Too many of the nodes that a follower trusts have left. It takes no further commit.
    #[error("the nodes of epoch {0} hold no quorum of this follower's formula: give it another")]
    NoQuorum(u64),
    /// The peers that it needs say that the epoch with this number was ended by force.
    #[error(
        "epoch {0} was ended by force, after its quorums were lost: compare the plan's digest with operators whom you trust, and give it to `kith recover accept`"
    )]
    Forced(u64),
}

/// Something that has happened, which needs no response.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Note {
    /// Within the epoch last entered.
    Ordering(ordering::Note),
    /// The node's part in the network is this now.
    Standing(Standing),
    /// The wish with this id has passed this node's check, as the change with this digest.
    Approved(Digest, Digest),
    /// The wish with this id is met, in the epoch with this number.
    Granted(Digest, u64),
    /// The wish with this id is dropped.
    Refused(Digest, Box<Objection>),
    /// The wish with this id is withdrawn, or replaced by another.
    Withdrawn(Digest),
    /// This node does not approve the own change of the node with this name.
    Declined(String, Box<Objection>),
    /// The change with this digest is agreed.
    Agreed(Digest),
    /// The epoch has closed, and the node waits for a quorum to sign the commit at this index.
    Closed(CommitIndex),
    /// It takes its commits from this source now.
    Switched(PublicKey),
    /// This source has lied.
    Lied(PublicKey, Lie),
    /// This peer says that the latest epoch was ended by a plan which this node has not accepted.
    Forced(PublicKey),
    /// The log is proved old.
    OldLog,
}
