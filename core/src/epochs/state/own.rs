//! What a node stores beyond the records of its `Orderer`.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::coin::joint::JointKey;
use crate::epochs::change_tally::ChangeTally;
use crate::epochs::{Amendment, ChangeRequest, Epoch, NamedFormula, Nonce};
use crate::ordering::Record;
use crate::{Digest, NodeId, wire};

/// The content of a [`Record::Epochs`]. Variants are only ever appended.
#[derive(Serialize, Deserialize)]
pub(crate) enum Entry {
    /// It follows the checkpoint of a snapshot. A released network in which nothing has happened
    /// has none, so an `Orderer` alone still opens its log.
    State(Box<State>),
    Own(Own),
    /// The closing commit follows, and then the node has an `Orderer` at this position, if any.
    Crossing(Option<NodeId>),
    /// The same for a log that starts after that commit.
    Skipped(Epoch, Option<NodeId>),
    /// The promises in the records so far are given up. Only stored logs have it.
    Forsaken,
    /// In a snapshot it follows the state.
    Suspension(Suspension),
}

impl Entry {
    pub(crate) fn record(&self) -> Record {
        Record::Epochs(wire::encode(self).into())
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct State {
    /// `None` for the genesis.
    pub(crate) epoch: Option<Epoch>,
    pub(crate) own: Own,
    pub(crate) change_tally: ChangeTally,
}

/// What follows from no commit. The default is that of a log of the first release.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Own {
    /// The nonce that stands for this log, once it has claimed a seat or been renewed.
    pub(crate) instance: Option<Nonce>,
    /// Whether its key may have voted from another log.
    pub(crate) is_key_used: bool,
    pub(crate) seeks_renewal: bool,
    /// The last formula that it has both approved and been given.
    pub(crate) formula: Option<NamedFormula>,
    pub(crate) wishes: Vec<HeldWish>,
    /// Its notice of a dealing for each agreement. A second, with other shares published, could
    /// give the secret away.
    pub(crate) dealings: BTreeMap<Digest, Bytes>,
    /// It has a record of its own.
    #[serde(skip)]
    pub(crate) suspension: Suspension,
}

/// Why a log must not vote, and by which nonces it may again.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Suspension {
    /// The nonces of its latest rejoins and reports, newest first. Any may yet get the seat.
    pub(crate) asked: Vec<Nonce>,
    pub(crate) is_old: bool,
    /// The nonce of its last report, until an epoch has that.
    pub(crate) frozen: Option<Nonce>,
    /// The forced epochs that its operator has accepted and that it has yet to enter, oldest first.
    pub(crate) plan: Vec<Epoch>,
}

impl Suspension {
    /// A peer holds one request of each node, and replaces it at most once a second.
    const MAX_ASKED: usize = 16;

    pub(crate) fn ask_with(&mut self, nonce: Nonce) {
        self.asked.truncate(Self::MAX_ASKED - 1);
        self.asked.insert(0, nonce);
    }

    pub(crate) fn is_frozen(&self) -> bool {
        self.frozen.is_some() || !self.plan.is_empty()
    }

    pub(crate) fn record(&self) -> Record {
        Entry::Suspension(self.clone()).record()
    }
}

impl Own {
    /// The formulas that its wishes would give the node with this name, oldest first.
    pub(crate) fn wished_formulas(&self, name: &str) -> impl Iterator<Item = &NamedFormula> {
        self.wishes.iter().filter_map(move |held| match &held.wish {
            ChangeRequest::Approve(amendment) => amendment
                .formulas()
                .find(|(other, _)| *other == name)
                .map(|(_, formula)| formula),
            ChangeRequest::Change(change) => change.formula.as_ref(),
            ChangeRequest::Consent(formula) => Some(formula),
        })
    }

    pub(crate) fn approves_a_joint_change(&self) -> bool {
        let mut wishes = self.wishes.iter();
        wishes.any(|held| matches!(held.wish, ChangeRequest::Approve(_)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HeldWish {
    pub(crate) wish: ChangeRequest,
    /// The latest epoch when it was made. Earlier ones say nothing about it.
    pub(crate) since: u64,
    /// What names the joint key of that epoch.
    coin: Option<Digest>,
}

impl HeldWish {
    pub(crate) fn new(wish: ChangeRequest, latest: &Epoch) -> Self {
        Self {
            wish,
            since: latest.number(),
            coin: latest.joint_key().map(JointKey::context),
        }
    }

    /// What it still asks of `epoch`, if it approves a joint change.
    pub(crate) fn amendment(&self, epoch: &Epoch) -> Option<Amendment> {
        let ChangeRequest::Approve(amendment) = &self.wish else {
            return None;
        };
        let mut amendment = amendment.clone();
        let coin = epoch.joint_key().map(JointKey::context);
        if epoch.number() > self.since && (coin.is_none() || coin != self.coin) {
            amendment.wants_key = false;
        }
        let left = amendment.remaining(epoch);
        // A released network has its keys to bind, if nothing else.
        Some(if left.is_empty() && !epoch.is_bound() {
            left.with_new_coin_key()
        } else {
            left
        })
    }
}
