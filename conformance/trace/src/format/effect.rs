//! An action as a trace holds it: without the payloads that the events have already brought.

use std::borrow::Cow;

use bytes::Bytes;
use kith_core::follow;
use kith_core::ordering::{Action, Commit, Message, Record, Refusal, Vertex};
use kith_core::{
    CommitIndex, Digest, Fault, NodeId, NodeSet, Round, Slot, Wave, broadcast, gather,
};
use serde::{Deserialize, Serialize};

/// Variants are only ever appended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Effect<'a> {
    /// An action that none of the short forms fits.
    Ordering(Cow<'a, Action>),
    Broadcast(Cow<'a, broadcast::Action>),
    Gather(Cow<'a, gather::Action>),
    StoreSubmitted,
    RefuseSubmitted(Refusal),
    StoreProposed(Outline),
    StoreEchoed(Slot, Digest),
    StoreHeld(Slot, Digest),
    SendVertex(NodeSet, Slot, Digest),
    /// Only the secret could make the share again, so it is left out.
    SendCoin(NodeSet, Wave),
    Commit {
        index: CommitIndex,
        digest: Digest,
        transactions: u64,
    },
    /// A follower's action that ordering does not have.
    Follower(Cow<'a, follow::Action>),
}

/// A vertex without its transactions.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Outline {
    pub(crate) slot: Slot,
    pub(crate) digest: Digest,
    pub(crate) strong: NodeSet,
    pub(crate) weak: Vec<(Round, NodeSet)>,
    pub(crate) transactions: u64,
}

impl Outline {
    pub(crate) fn of(vertex: &Vertex) -> Self {
        Self {
            slot: vertex.slot(),
            digest: vertex.digest(),
            strong: vertex.strong_edges().clone(),
            weak: vertex.weak_edges().to_vec(),
            transactions: vertex.transaction_count() as u64,
        }
    }
}

impl<'a> Effect<'a> {
    /// The form of `action` in a step whose event submitted this transaction, if any.
    pub(crate) fn of(action: &'a Action, submitted: Option<&Bytes>) -> Self {
        let is_submitted = |transaction: &Bytes| {
            submitted.is_some_and(|s| std::ptr::eq(&s[..], &transaction[..]) || s == transaction)
        };
        match action {
            Action::Store(Record::Transaction(bytes)) if is_submitted(bytes) => {
                Self::StoreSubmitted
            }
            Action::Refuse {
                transaction,
                reason,
            } if is_submitted(transaction) => Self::RefuseSubmitted(*reason),
            Action::Store(Record::Proposed(vertex)) => Self::StoreProposed(Outline::of(vertex)),
            Action::Store(Record::Echoed(v)) => Self::StoreEchoed(v.slot(), v.digest()),
            Action::Store(Record::Held(v)) => Self::StoreHeld(v.slot(), v.digest()),
            Action::Send {
                to,
                message: Message::Vertex(vertex),
            } => Self::SendVertex(to.clone(), vertex.slot(), vertex.digest()),
            Action::Send {
                to,
                message: Message::Coin { wave, .. },
            } => Self::SendCoin(to.clone(), *wave),
            Action::Commit(commit) => Self::commit(commit),
            _ => Self::Ordering(Cow::Borrowed(action)),
        }
    }

    /// Like [`of`](Self::of), for a part without transactions. A proposal cannot be rebuilt from
    /// those, so it stays whole, to be [blanked out](super::blank_out).
    pub(crate) fn keeping_proposal(action: &'a Action, submitted: Option<&Bytes>) -> Self {
        match action {
            Action::Store(Record::Proposed(_)) => Self::Ordering(Cow::Borrowed(action)),
            _ => Self::of(action, submitted),
        }
    }

    /// Gives a proposal that was kept whole its short form, and returns the vertex.
    pub(crate) fn take_proposal(&mut self) -> Option<Vertex> {
        let Action::Store(Record::Proposed(vertex)) = self.whole()? else {
            return None;
        };
        let vertex = vertex.clone();
        *self = Self::StoreProposed(Outline::of(&vertex));
        Some(vertex)
    }

    /// What a follower has in common with an orderer takes the same form.
    pub(crate) fn of_follower(action: &follow::Action) -> Self {
        match action {
            follow::Action::Store(Record::Held(v)) => Self::StoreHeld(v.slot(), v.digest()),
            follow::Action::Store(record) => {
                Self::Ordering(Cow::Owned(Action::Store(record.clone())))
            }
            follow::Action::Alarm(alarm) => Self::Ordering(Cow::Owned(Action::Alarm(*alarm))),
            follow::Action::Commit(commit) => Self::commit(commit),
            _ => Self::Follower(Cow::Owned(action.clone())),
        }
    }

    fn commit(commit: &Commit) -> Self {
        Self::Commit {
            index: commit.index(),
            digest: commit.digest(),
            transactions: commit.transaction_count() as u64,
        }
    }

    /// The peer that it blames, and for what.
    pub(crate) fn blame(&self) -> Option<(NodeId, Fault)> {
        match self {
            Self::Ordering(action) if let Action::Blame { peer, fault } = **action => {
                Some((peer, fault))
            }
            Self::Broadcast(action) if let broadcast::Action::Blame { peer, fault } = **action => {
                Some((peer, fault))
            }
            Self::Gather(action) if let gather::Action::Blame { peer, fault } = **action => {
                Some((peer, fault))
            }
            _ => None,
        }
    }

    /// The ordering action, if it is held whole.
    pub(crate) fn whole(&self) -> Option<&Action> {
        match self {
            Self::Ordering(action) => Some(action),
            _ => None,
        }
    }
}
