//! The events and actions of `Epochs` in a trace. Within the node's epoch they take the forms of
//! ordering, which name a peer by its position and not by its key.

use std::borrow::Cow;

use kith_core::epochs::{
    Action, Alarm, Contacts, Control, Epoch, Event, Message, Note, Query, Question, Recipients,
    ReturnReason, Task,
};
use kith_core::proof::{Attestation, PublicKey};
use kith_core::{CommitIndex, Digest, Fault, NodeSet, ordering};
use serde::{Deserialize, Serialize};

use super::Input;

impl Input<'_> {
    /// The ordering event that stands for `event` in `epoch`, or `event` itself if there is none.
    #[inline]
    pub(crate) fn lowered(event: Event, epoch: &Epoch) -> Self {
        let seat = |key| epoch.holder_of(key);
        Self::from(match event {
            Event::Submit(transaction) => ordering::Event::Submit(transaction),
            Event::Message {
                from,
                message: Message::Ordering(number, message),
            } if let Some(from) = seat(from).filter(|_| number == epoch.number()) => {
                ordering::Event::Message { from, message }
            }
            Event::Garbled(key) if let Some(peer) = seat(key) => ordering::Event::Garbled(peer),
            Event::Connected {
                peer,
                is_first_release: false,
            } if let Some(peer) = seat(peer) => ordering::Event::Connected(peer),
            Event::Flush => ordering::Event::Flush,
            Event::Tick => ordering::Event::Tick,
            Event::Time(reading) => ordering::Event::Time(reading),
            Event::Date(date_ms) => ordering::Event::Date(date_ms),
            _ => return Self::Epochs(Cow::Owned(event)),
        })
    }

    /// The reverse of [`lowered`](Self::lowered). `None` if `epoch` has no such peer.
    #[inline]
    pub(crate) fn lifted(self, epoch: &Epoch) -> Option<Event> {
        match self {
            Self::Ordering(event) => lift(event.into_owned(), epoch),
            Self::Epochs(event) => Some(event.into_owned()),
            _ => None,
        }
    }
}

#[inline]
fn lift(event: ordering::Event, epoch: &Epoch) -> Option<Event> {
    let key = |node| epoch.seat(node).map(|seat| seat.key);
    Some(match event {
        ordering::Event::Submit(transaction) => Event::Submit(transaction),
        ordering::Event::Message { from, message } => Event::Message {
            from: key(from)?,
            message: Message::Ordering(epoch.number(), message),
        },
        ordering::Event::Garbled(peer) => Event::Garbled(key(peer)?),
        ordering::Event::Connected(peer) => Event::Connected {
            peer: key(peer)?,
            is_first_release: false,
        },
        ordering::Event::Flush => Event::Flush,
        ordering::Event::Tick => Event::Tick,
        ordering::Event::Time(reading) => Event::Time(reading),
        ordering::Event::Date(date_ms) => Event::Date(date_ms),
        _ => return None,
    })
}

/// An action that ordering does not have. None holds a transaction. Variants are only ever appended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Deed {
    Enter(Epoch),
    Tell(PublicKey, Control),
    /// To these nodes of the epoch with this number.
    TellSeats(u64, NodeSet, Control),
    /// The epoch that has closed, its closing commit, and who has signed that.
    Archive(u64, Digest, NodeSet),
    Endorse(u64, Attestation),
    Recall(u64),
    Return {
        before: CommitIndex,
        reason: ReturnReason,
        transactions: u64,
        bytes: u64,
    },
    /// The job's epoch, its kind, and the digest of its encoding.
    Work(u64, String, Digest),
    Contacts(Contacts),
    Serve(Query),
    Ask(PublicKey, Question),
    Keep(Attestation),
    Blame(PublicKey, Fault),
    Alarm(Alarm),
    Note(Note),
    /// The digest of the encoding of any other action.
    Other(Digest),
}

/// The ordering action that stands for `action` in `epoch`, if there is one.
#[inline]
pub(super) fn lower_action(action: &Action, epoch: &Epoch) -> Option<ordering::Action> {
    Some(match action {
        Action::Store(record) => ordering::Action::Store(record.clone()),
        Action::Send {
            to: Recipients::Seats(of, to),
            message: Message::Ordering(number, message),
        } if [of.number(), *number] == [epoch.number(); 2] => ordering::Action::Send {
            to: to.clone(),
            message: message.clone(),
        },
        Action::Commit(commit) => ordering::Action::Commit(commit.clone()),
        Action::Refuse {
            transaction,
            reason,
        } => ordering::Action::Refuse {
            transaction: transaction.clone(),
            reason: *reason,
        },
        &Action::Blame { peer, fault } => ordering::Action::Blame {
            peer: epoch.holder_of(peer)?,
            fault,
        },
        Action::Alarm(Alarm::Ordering(alarm)) => ordering::Action::Alarm(*alarm),
        Action::Note(Note::Ordering(note)) => ordering::Action::Note(note.clone()),
        Action::WakeAt(reading) => ordering::Action::WakeAt(*reading),
        _ => return None,
    })
}

impl Deed {
    pub(super) fn of(action: &Action) -> Self {
        match action {
            Action::Enter(epoch) => Self::Enter(epoch.clone()),
            Action::Send {
                to: Recipients::Key(key),
                message: Message::Control(control),
            } => Self::Tell(*key, Control::clone(control)),
            Action::Send {
                to: Recipients::Seats(epoch, nodes),
                message: Message::Control(control),
            } => Self::TellSeats(epoch.number(), nodes.clone(), Control::clone(control)),
            Action::Archive(handover) => {
                let closing = handover.closing().digest();
                Self::Archive(handover.closed(), closing, handover.signers())
            }
            Action::Endorse(closed, attestation) => Self::Endorse(*closed, *attestation),
            Action::Recall(closed) => Self::Recall(*closed),
            Action::Return(returned) => Self::Return {
                before: returned.before,
                reason: returned.reason,
                transactions: returned.transactions.len() as u64,
                bytes: returned.transactions.iter().map(|t| t.len() as u64).sum(),
            },
            Action::Work(job) => {
                let kind = kind_of(&job.task).into();
                Self::Work(job.epoch.number(), kind, digest_of(job))
            }
            Action::Contacts(contacts) => Self::Contacts(Contacts::clone(contacts)),
            Action::Serve(query) => Self::Serve(query.clone()),
            Action::Ask(source, question) => Self::Ask(*source, Question::clone(question)),
            Action::Keep(attestation) => Self::Keep(*attestation),
            Action::Blame { peer, fault } => Self::Blame(*peer, *fault),
            Action::Alarm(alarm) => Self::Alarm(*alarm),
            Action::Note(note) => Self::Note(note.clone()),
            _ => Self::Other(digest_of(action)),
        }
    }
}

fn digest_of(value: &impl Serialize) -> Digest {
    Digest::of(&postcard::to_allocvec(value).unwrap_or_default())
}

fn kind_of(task: &Task) -> &'static str {
    match task {
        Task::Check(..) => "check",
        Task::Request(..) => "request",
        Task::Consent(..) => "consent",
        Task::Deal(..) => "deal",
        Task::Receive(..) => "receive",
        Task::Publish(..) => "publish",
        Task::Sign(..) => "sign",
        Task::Unseal(..) => "unseal",
        _ => "other",
    }
}
