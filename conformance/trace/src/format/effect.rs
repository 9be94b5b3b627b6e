//! An action as a trace holds it: without the payloads that the events have already brought.

use std::borrow::Cow;

use kith_core::epochs::Epoch;
use kith_core::follow;
use kith_core::ordering::{Action, Commit, Record, Refusal, Vertex};
use kith_core::{
    CommitIndex, Digest, Fault, NodeId, NodeSet, Round, Slot, Wave, broadcast, gather,
};
use serde::{Deserialize, Serialize};

use super::Deed;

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
    Epochs(Box<Deed>),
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

    pub(super) fn commit(commit: &Commit) -> Self {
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

    pub(crate) fn deed(&self) -> Option<&Deed> {
        match self {
            Self::Epochs(deed) => Some(deed),
            _ => None,
        }
    }

    pub(crate) fn entered(&self) -> Option<&Epoch> {
        match self.deed()? {
            Deed::Enter(epoch) => Some(epoch),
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
