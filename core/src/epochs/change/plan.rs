//! What the next epoch would be under a change.

use alloc::sync::Arc;
use alloc::vec::Vec;

use super::{Change, Kind, Objection, names};
use crate::coin::CoinKind;
use crate::coin::joint::DkgCommittee;
use crate::epochs::epoch::ValidatorSet;
use crate::epochs::{Epoch, MAX_EPOCH_BYTES, NamedFormula, Validator};
use crate::ordering::Params;
use crate::trust::Trust;
use crate::{Digest, NodeId, NodeSet, wire};

/// The most group operations that checking one dealing may take: about a second's worth.
const MAX_DEALING_COST: usize = 1 << 19;
/// A consent, or what a notice takes beyond its body.
const NOTICE_BYTES: usize = 160;

/// The next configuration under one change. It has passed every check but that of admissibility.
/// Clones share it.
#[derive(Clone, Debug)]
pub struct Plan(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    change: Change,
    validator_set: ValidatorSet,
    trust: Trust,
    changes_trust: bool,
    needs_key: bool,
}

impl Plan {
    /// Applies `change` to `epoch`. What the commits add up to rests on this, so a new check belongs in
    /// `check_approval`, or nodes of two releases would differ.
    pub fn new(epoch: &Epoch, change: Change) -> Result<Self, Objection> {
        let mut validator_set = epoch.validator_set().clone();
        let unbound_keys = (!epoch.is_bound()).then(|| epoch.trust().size());
        if change.keys.len() != unbound_keys.unwrap_or(0) {
            return Err(Objection::Invalid("the change is for another epoch".into()));
        }
        for ((seat, _), &key) in validator_set.seats.0.iter_mut().zip(&change.keys) {
            seat.key = key;
        }
        let is_forced = match &change.kind {
            Kind::Joint(amendment) => amendment
                .apply(&mut validator_set, epoch.number() + 1)
                .map(|()| amendment.wants_key)?,
            Kind::Own(request) => request
                .apply(&mut validator_set, epoch)
                .map(|()| request.instance.is_some())?,
        };
        validator_set.check()?;
        let (old, trust) = (epoch.trust(), validator_set.trust()?);
        let risen = trust.top_tier().difference(old.top_tier());
        if change.request().is_some() && !risen.is_empty() {
            return Err(Objection::LargerTopTier(names(&trust, &risen)));
        }
        let changes_trust = trust != **old;
        let needs_key = match epoch.config().coin_kind() {
            CoinKind::Predictable => false,
            CoinKind::Joint => {
                is_forced || changes_trust || validator_set.keys() != epoch.validator_set().keys()
            }
            CoinKind::None | CoinKind::Dealt => true,
        };
        let (room, deals) = (
            epoch.config().max_payload_bytes(),
            epoch.config().coin_kind() != CoinKind::Predictable,
        );
        Objection::unless_within(
            "the change, in bytes of one vertex,",
            wire::size(&change) + NOTICE_BYTES,
            room,
        )?;
        check_size(&validator_set, &trust, deals, needs_key.then_some(epoch))?;
        Ok(Self(Arc::new(Shared {
            change,
            validator_set,
            trust,
            changes_trust,
            needs_key,
        })))
    }

    /// What an approver checks of an admissible plan for `epoch`: no node of the top tier may weaken the
    /// network by itself. [`Job::run`](crate::epochs::Job::run) calls it. It can take a second.
    pub(crate) fn check_approval(&self, epoch: &Epoch) -> Result<(), Objection> {
        let request = self.change().request();
        request.map_or(Ok(()), |request| self.check_as_own(epoch, &request.name))
    }

    /// Whether the node called `name` could make this plan by itself, if it changes no formula but
    /// that node's. It needs no signed request, and so serves a preview.
    pub fn check_as_own(&self, epoch: &Epoch, name: &str) -> Result<(), Objection> {
        let (trust, risen) = (epoch.trust(), names(self.trust(), &self.rising(epoch)));
        if !risen.is_empty() {
            return Err(Objection::LargerTopTier(risen));
        }
        let node = trust.find(name);
        let node = node.filter(|&node| self.changes_trust() && trust.top_tier().contains(node));
        let weakening = node.and_then(|node| trust.weakening(self.trust(), node));
        weakening.map_or(Ok(()), |how| Err(Objection::Weakens(how)))
    }

    /// The nodes that it adds to the top tier of `epoch`.
    pub(crate) fn rising(&self, epoch: &Epoch) -> NodeSet {
        let (old, new) = (epoch.trust(), self.trust());
        let was_there = |node| {
            old.find(new.name(node))
                .is_some_and(|node| old.top_tier().contains(node))
        };
        new.top_tier()
            .iter()
            .filter(|&node| !was_there(node))
            .collect()
    }

    /// The change.
    pub fn change(&self) -> &Change {
        &self.0.change
    }

    /// The next trust system.
    pub fn trust(&self) -> &Trust {
        &self.0.trust
    }

    /// Whether that differs from the present one, and so needs the check of admissibility.
    pub fn changes_trust(&self) -> bool {
        self.0.changes_trust
    }

    /// Whether the coin gets a new key.
    pub fn needs_key(&self) -> bool {
        self.0.needs_key
    }

    /// The next nodes, before any has consented.
    pub fn seats(&self) -> impl Iterator<Item = (NodeId, &Validator)> + Clone {
        self.0.validator_set.seats()
    }

    /// The formula of one of them.
    pub fn formula(&self, node: NodeId) -> Option<&NamedFormula> {
        self.0.validator_set.formula(node)
    }

    /// The next settings.
    pub fn params(&self) -> &Params {
        &self.0.validator_set.params
    }

    /// The holders of its key, under the agreement with this id.
    #[doc(hidden)]
    pub fn committee(&self, agreement: Digest) -> DkgCommittee {
        DkgCommittee::new(agreement, self.trust(), self.0.validator_set.keys())
    }

    pub(crate) fn validator_set(&self) -> &ValidatorSet {
        &self.0.validator_set
    }
}

/// Whether an epoch of this validator set stays within bounds, and can end. `dealt_in` deals its key.
pub(crate) fn check_size(
    validator_set: &ValidatorSet,
    trust: &Trust,
    deals: bool,
    dealt_in: Option<&Epoch>,
) -> Result<(), Objection> {
    let own_room = validator_set.params.max_vertex_bytes as usize;
    let (mut key_bytes, mut notice_bytes) = (0, NOTICE_BYTES);
    if deals {
        let cost = trust
            .top_tier_formulas()
            .iter()
            .map(DkgCommittee::cost_of)
            .sum();
        Objection::unless_within(
            "the top tier's formulas, in thresholds times their entries,",
            cost,
            MAX_DEALING_COST,
        )?;
        let committee = DkgCommittee::new(Digest([0; 32]), trust, Vec::new());
        let dealers = dealt_in
            .map_or(trust, |epoch| epoch.trust())
            .top_tier()
            .len();
        key_bytes = 66 * committee.leaves().len() + dealers * (48 + trust.size() / 6);
        notice_bytes += committee.max_dealing_bytes();
    }
    let room = dealt_in.map_or(own_room, |epoch| {
        epoch.config().max_payload_bytes().min(own_room)
    });
    Objection::unless_within(
        "a dealing or a consent, in bytes of one vertex,",
        notice_bytes,
        room,
    )?;
    // Each consent can add a nonce.
    let bytes = wire::size(validator_set) + 16 * trust.size() + key_bytes + 256;
    Objection::unless_within("the configuration, in bytes,", bytes, MAX_EPOCH_BYTES)
}
