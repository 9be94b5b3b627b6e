//! What a driver tells [`Epochs`](crate::epochs::Epochs).

use alloc::boxed::Box;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Answer, Message, Outcome};
use crate::epochs::{Amendment, Handover, NamedFormula, OwnChange};
use crate::proof::PublicKey;
use crate::{CommitIndex, Digest, Micros, wire};

/// An input to [`Epochs`](crate::epochs::Epochs). Peers are known by their keys, since positions
/// change from one epoch to the next. No event holds a secret once it is serialized.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Event {
    /// Order this transaction. The step either stores or refuses it.
    Submit(Bytes),
    /// A message has arrived.
    Message {
        /// The key that the link has authenticated. It may be a stranger's.
        from: PublicKey,
        /// What it sent.
        message: Message,
    },
    /// This peer sent bytes that are no message.
    Garbled(PublicKey),
    /// A link to this peer has come up.
    Connected {
        /// Its key.
        peer: PublicKey,
        /// It has no effect, but stored traces hold it.
        is_first_release: bool,
    },
    /// That is all for now. Step it in after each batch of the other events.
    Flush,
    /// See [`ordering::Event::Tick`](crate::ordering::Event::Tick).
    Tick,
    /// See [`ordering::Event::Time`](crate::ordering::Event::Time).
    Time(Micros),
    /// See [`ordering::Event::Date`](crate::ordering::Event::Date).
    Date(u64),
    /// The operator or the application wants this. The step stores it, and it lasts through restarts
    /// until it is [granted](super::Note::Granted), [refused](super::Note::Refused) or withdrawn.
    Wish(Box<ChangeRequest>),
    /// Takes back the wish with this [id](ChangeRequest::id), or with this digest as a change. A change that
    /// is agreed can still pass until a self-sufficient set is without it.
    Withdraw(Digest),
    /// A [`Job`](super::Job) has been run.
    Done(Box<Outcome>),
    /// What [`Action::Recall`](super::Action::Recall) has asked for.
    Recalled(Box<Handover>),
    /// A source has answered its open question.
    Answered(PublicKey, Box<Answer>),
    /// Its open question could not be sent, or will get no answer.
    Unanswered {
        /// The source.
        source: PublicKey,
        /// Whether it has sent bytes that are no answer.
        is_garbled: bool,
    },
    /// What a [`Replica`](crate::replica::Replica) has found out about this log. Without it, the node votes at once.
    Checked(LogCheck),
}

/// Whether a node may vote from its log. Variants are only ever appended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum LogCheck {
    /// Not yet, and it asks for no renewal by itself either. As the first event, it comes in time.
    Pending,
    /// It may vote, or ask for the renewal that it needs.
    Passed,
    /// The log is old. The step stores that, and the node votes again only after a renewal.
    Old,
    /// The others cannot commit without it, and have no proof against its log. That ends a rejoin.
    Needed,
    /// Another copy of the node runs, so this one stays out.
    Twin,
    /// A kernel has signed another history at this commit, so the node stops.
    Forked(CommitIndex),
}

impl Event {
    /// The event for bytes that have arrived from a peer, whether or not they decode.
    pub fn received(from: PublicKey, bytes: Bytes) -> Self {
        Message::decode(bytes).map_or(Self::Garbled(from), |message| Self::Message {
            from,
            message,
        })
    }

    /// The event for a wish.
    pub fn wish(wish: ChangeRequest) -> Self {
        Self::Wish(wish.into())
    }

    /// The event for an outcome.
    pub fn done(outcome: Outcome) -> Self {
        Self::Done(outcome.into())
    }
}

/// What an operator or an application wants of its node. A node holds at most eight.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ChangeRequest {
    /// Approve a joint change, and the formula that it hands this node. It is checked and approved
    /// again each time that another change wins.
    Approve(Amendment),
    /// Change this node's own entry. It replaces any such wish before it.
    Change(OwnChange),
    /// Vote under this formula, which a joint change has handed this node or will. It replaces any
    /// such wish before it.
    Consent(NamedFormula),
}

impl ChangeRequest {
    /// What notes and the status know it by.
    pub fn id(&self) -> Digest {
        Digest::derive("kith 1 wish", &wire::encode(self))
    }
}
