//! An agreed change on its way to closing the epoch.

use alloc::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::coin::joint::{DkgCommittee, Tally};
use crate::epochs::epoch::{CoinKey, Succession};
use crate::epochs::{Change, Epoch, Nonce, Plan};
use crate::{CommitIndex, Digest, NodeId, NodeSet, wire};

/// A change, once it is agreed.
#[derive(Clone, Debug)]
pub(crate) struct Agreement {
    /// A change can lapse and be agreed again, and then gets fresh dealings under another id.
    pub(crate) id: Digest,
    /// The index after that of the commit at which it was agreed.
    pub(crate) since: CommitIndex,
    pub(crate) plan: Plan,
}

impl Agreement {
    pub(crate) fn id_of(change: Digest, since: CommitIndex) -> Digest {
        Digest::derive("kith 1 agreement", &wire::encode(&(change, since)))
    }

    pub(crate) fn new(epoch: &Epoch, body: &[u8], since: CommitIndex) -> Option<Self> {
        Some(Self {
            id: Self::id_of(Change::digest_of(epoch, body), since),
            since,
            plan: Plan::new(epoch, Change::decode(body).ok()?).ok()?,
        })
    }

    pub(crate) fn committee(&self) -> DkgCommittee {
        self.plan.committee(self.id)
    }

    pub(crate) fn requester(&self) -> Option<&str> {
        self.plan.change().request().map(|request| &*request.name)
    }
}

/// What has been committed for one agreement.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(crate) since: CommitIndex,
    pub(crate) consents: BTreeMap<NodeId, Nonce>,
    pub(crate) tally: Tally,
}

impl Progress {
    pub(crate) fn consenting(&self) -> NodeSet {
        self.consents.keys().copied().collect()
    }

    /// A quorum of any node holds a member, whose secret nobody else knows.
    pub(crate) fn lacks_key(&self, epoch: &Epoch, plan: &Plan) -> bool {
        plan.needs_key() && !epoch.trust().is_any_quorum(&self.tally.dealers())
    }

    pub(crate) fn lacks_consent(&self, plan: &Plan) -> bool {
        !plan.trust().holds_self_sufficient(&self.consenting())
    }

    /// The epoch that it opens, if it has got that far. `has_rivals` tells whether others are agreed.
    pub(super) fn next_epoch(
        &self,
        epoch: &Epoch,
        agreement: &Agreement,
        (succession, authors): &(Succession, NodeSet),
        has_rivals: bool,
    ) -> Option<Epoch> {
        let plan = &agreement.plan;
        if self.lacks_key(epoch, plan) || self.lacks_consent(plan) {
            return None;
        }
        let mut validator_set = plan.validator_set().clone();
        for (node, (seat, _)) in (0..).map(NodeId).zip(&mut validator_set.seats.0) {
            if let Some(&instance) = self.consents.get(&node) {
                (seat.instance, seat.is_approved) = (Some(instance), true);
            }
            let before = epoch.trust().find(&seat.name);
            seat.was_silent = before.is_some_and(|node| !authors.contains(node));
            seat.wins = match agreement.requester() {
                Some(name) => seat
                    .wins
                    .saturating_add((has_rivals && name == seat.name).into()),
                None => 0,
            };
        }
        let coin = match plan.needs_key() {
            true => CoinKey::Joint(self.tally.finish(&agreement.committee())?),
            false => epoch.coin_key().clone(),
        };
        Epoch::succeed(*succession, validator_set, coin)
    }
}
