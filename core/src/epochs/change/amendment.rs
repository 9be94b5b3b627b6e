//! A joint change, as a difference that can be applied to any epoch.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Card, Objection};
use crate::NodeId;
use crate::epochs::epoch::{Table, ValidatorSet};
use crate::epochs::{Epoch, NamedFormula, Validator};
use crate::ordering::Params;
use crate::trust::Trust;

/// New values for some of the [`Params`]. The application's name never changes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// Turning it on sets `fast_anchors` to 0.
    pub fast_lane: Option<bool>,
    /// Giving it turns the fast lane off, unless `fast_lane` is given too.
    pub fast_anchors: Option<u32>,
    /// See [`Params::horizon_rounds`].
    pub horizon_rounds: Option<u32>,
    /// See [`Params::max_undecided_waves`].
    pub max_undecided_waves: Option<u32>,
    /// See [`Params::max_transaction_bytes`].
    pub max_transaction_bytes: Option<u32>,
    /// See [`Params::max_vertex_bytes`].
    pub max_vertex_bytes: Option<u32>,
}

impl Settings {
    fn apply(self, old: &Params) -> Params {
        let anchors_of_lane = self.fast_lane.and_then(|on| on.then_some(0));
        Params {
            application: old.application.clone(),
            fast_lane: self
                .fast_lane
                .unwrap_or(old.fast_lane && self.fast_anchors.is_none()),
            fast_anchors: self
                .fast_anchors
                .or(anchors_of_lane)
                .unwrap_or(old.fast_anchors),
            horizon_rounds: self.horizon_rounds.unwrap_or(old.horizon_rounds),
            max_undecided_waves: self.max_undecided_waves.unwrap_or(old.max_undecided_waves),
            max_transaction_bytes: self
                .max_transaction_bytes
                .unwrap_or(old.max_transaction_bytes),
            max_vertex_bytes: self.max_vertex_bytes.unwrap_or(old.max_vertex_bytes),
        }
    }

    /// The one way to write what they change of `old`.
    fn remaining(self, old: &Params) -> Self {
        let new = self.apply(old);
        let changed =
            |field: fn(&Params) -> u32| Some(field(&new)).filter(|&value| value != field(old));
        let has_new_schedule =
            (new.fast_lane, new.fast_anchors) != (old.fast_lane, old.fast_anchors);
        Self {
            fast_lane: has_new_schedule.then_some(new.fast_lane),
            fast_anchors: has_new_schedule.then_some(new.fast_anchors),
            horizon_rounds: changed(|p| p.horizon_rounds),
            max_undecided_waves: changed(|p| p.max_undecided_waves),
            max_transaction_bytes: changed(|p| p.max_transaction_bytes),
            max_vertex_bytes: changed(|p| p.max_vertex_bytes),
        }
    }
}

/// Nodes that join or leave, formulas and settings: what each operator approves.
///
/// Those who approve the same difference approve the same change, in whatever order they list it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Amendment {
    joining: BTreeMap<String, Card>,
    leaving: BTreeSet<String>,
    /// Sorted by name.
    formulas: Table<String>,
    settings: Settings,
    pub(crate) wants_key: bool,
}

impl Amendment {
    /// The difference from `epoch` to the trust system `next`, with a card for each newcomer.
    pub fn between(epoch: &Epoch, next: &Trust, cards: &[Card]) -> Result<Self, Objection> {
        let mut amendment = Self::default();
        for card in cards {
            next.find(&card.name)
                .ok_or_else(|| Objection::UnknownName(card.name.clone()))?;
            if amendment
                .joining
                .insert(card.name.clone(), card.clone())
                .is_some_and(|other| other != *card)
            {
                return Err(Objection::NameTaken(card.name.clone()));
            }
        }
        for (name, formula) in next
            .names(next.nodes())
            .into_iter()
            .zip(NamedFormula::all_of(next))
        {
            if epoch.trust().find(name).is_none() && !amendment.joining.contains_key(name) {
                return Err(Objection::NoCard(name.into()));
            }
            amendment = amendment.with_formula(name, formula);
        }
        let names = epoch.seats().map(|(_, seat)| seat.name.clone());
        amendment.leaving = names.filter(|name| next.find(name).is_none()).collect();
        Ok(amendment.remaining(epoch))
    }

    /// Adds a node. It votes under `formula` once it has approved that itself.
    #[must_use]
    pub fn with_node(mut self, card: Card, formula: NamedFormula) -> Self {
        let name = card.name.clone();
        self.leaving.remove(&name);
        self.joining.insert(name.clone(), card);
        self.with_formula(&name, formula)
    }

    /// Removes a node. Its name never answers in the formulas that still hold it.
    #[must_use]
    pub fn without_node(mut self, name: &str) -> Self {
        self.joining.remove(name);
        self.leaving.insert(name.into());
        self
    }

    /// Hands a node another formula. It votes under that once it has approved it itself.
    #[must_use]
    pub fn with_formula(mut self, name: &str, formula: NamedFormula) -> Self {
        let rows = &mut self.formulas.0;
        match rows.binary_search_by(|(other, _)| other.as_str().cmp(name)) {
            Ok(position) => rows[position].1 = formula,
            Err(position) => rows.insert(position, (name.into(), formula)),
        }
        self
    }

    /// Changes settings.
    #[must_use]
    pub fn with_settings(mut self, settings: Settings) -> Self {
        self.settings = settings;
        self
    }

    /// Asks for a new key for the coin, even if nothing else changes. On a released network that is
    /// the change which binds its keys and ends its trust in the dealer.
    #[must_use]
    pub fn with_new_coin_key(mut self) -> Self {
        self.wants_key = true;
        self
    }

    /// The cards of those who join.
    pub fn joining(&self) -> impl Iterator<Item = &Card> {
        self.joining.values()
    }

    /// The names of those who are removed.
    pub fn leaving(&self) -> impl Iterator<Item = &str> {
        self.leaving.iter().map(String::as_str)
    }

    /// The formulas that it hands out, by name.
    pub fn formulas(&self) -> impl Iterator<Item = (&str, &NamedFormula)> {
        self.formulas
            .0
            .iter()
            .map(|(name, formula)| (name.as_str(), formula))
    }

    /// The settings that it changes.
    pub fn settings(&self) -> Settings {
        self.settings
    }

    /// Whether it asks for nothing.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Leaves out what `epoch` already has.
    #[must_use]
    pub fn remaining(&self, epoch: &Epoch) -> Self {
        let (validator_set, mut left) = (epoch.validator_set(), self.clone());
        let is_seated = |card: &Card| {
            validator_set
                .row(&card.name)
                .is_some_and(|(seat, _)| seat.key == card.key)
        };
        left.joining.retain(|_, card| !is_seated(card));
        left.leaving
            .retain(|name| !validator_set.retired.contains_key(name));
        let staying = validator_set
            .seats()
            .map(|(_, seat)| &seat.name)
            .filter(|name| !left.leaving.contains(*name));
        let names: BTreeMap<_, _> = staying
            .chain(left.joining.keys())
            .map(String::as_str)
            .zip(0..=u16::MAX)
            .collect();
        let among = |formula: &NamedFormula| {
            formula.resolve_by(|name| names.get(name).copied().map(NodeId))
        };
        left.formulas
            .0
            .retain(|(name, new)| match validator_set.row(name) {
                _ if left.leaving.contains(name) => false,
                // A trust file cannot show the names that have left, and leaving them out changes nothing.
                Some((_, old)) => {
                    old != new && among(old).is_none_or(|old| Some(old) != among(new))
                }
                None => {
                    left.joining.contains_key(name) || !validator_set.retired.contains_key(name)
                }
            });
        left.settings = self.settings.remaining(&validator_set.params);
        let only_settings =
            left.joining.is_empty() && left.leaving.is_empty() && left.formulas.0.is_empty();
        left.wants_key &=
            only_settings && (epoch.joint_key().is_some() || left.settings == Settings::default());
        left
    }

    /// What the change from `closed` to `next` has done that this one would undo, in words. The own
    /// change of any node but `me` does not count, or one node could send each joint change back.
    pub(crate) fn undone(&self, [closed, next]: [&Epoch; 2], me: &str) -> Option<String> {
        let left = self.remaining(next);
        let is_changed =
            |&name: &&str| match [closed, next].map(|epoch| epoch.validator_set().row(name)) {
                [Some((_, old)), Some((seat, new))] => {
                    old != new && (seat.serial < next.number() || name == me)
                }
                [old, new] => old.is_some() != new.is_some(),
            };
        let mut names = left.formulas().map(|(name, _)| name).chain(left.leaving());
        if let Some(name) = names.find(is_changed) {
            return Some(alloc::format!("the entry of {name}"));
        }
        let (old, new) = (&closed.validator_set().params, &next.validator_set().params);
        let numbers = |params: &Params| {
            params
                .to_v1()
                .1
                .into_iter()
                .chain([params.fast_lane.into()])
        };
        let mut all = numbers(old)
            .zip(numbers(new))
            .zip(numbers(&left.settings.apply(new)));
        all.any(|((old, new), wanted)| old != new && wanted != new)
            .then(|| "a setting".into())
    }

    /// `number` is that of the epoch which it would open.
    pub(crate) fn apply(
        &self,
        validator_set: &mut ValidatorSet,
        number: u64,
    ) -> Result<(), Objection> {
        for name in &self.leaving {
            validator_set
                .row(name)
                .ok_or_else(|| Objection::UnknownName(name.clone()))?;
            validator_set.retire(name);
        }
        for card in self.joining.values() {
            card.check()?;
            let name = || card.name.clone();
            if validator_set.row(&card.name).is_some()
                || validator_set
                    .retired
                    .remove(&card.name)
                    .is_some_and(|key| key != card.key)
            {
                return Err(Objection::NameTaken(name()));
            }
            let formula = self.formulas().find(|(other, _)| *other == card.name);
            let (_, formula) = formula.ok_or_else(|| Objection::NoCard(name()))?;
            let seat = Validator::new(name(), card.key, card.address.clone(), number);
            validator_set.seats.0.push((seat, formula.clone()));
        }
        for (name, formula) in self.formulas() {
            let row = validator_set
                .row_mut(name)
                .ok_or_else(|| Objection::NoCard(name.into()))?;
            (row.0.is_approved, row.1) = (false, formula.clone());
        }
        validator_set.params = self.settings.apply(&validator_set.params);
        self.retire_the_stranded(validator_set)
    }

    /// Whoever is left without a quorum becomes a follower, which can strand others in turn.
    fn retire_the_stranded(&self, validator_set: &mut ValidatorSet) -> Result<(), Objection> {
        loop {
            let names = validator_set.positions();
            let rows = validator_set.seats.0.iter();
            let stranded = rows.filter(|(_, formula)| {
                formula
                    .resolve_by(|name| names.get(name).copied())
                    .is_none()
            });
            let stranded: Vec<_> = stranded.map(|(seat, _)| seat.name.clone()).collect();
            if stranded.is_empty() {
                return Ok(());
            }
            for name in stranded {
                if self.formulas().any(|(other, _)| other == name)
                    || validator_set.seats.0.len() == 1
                {
                    return Err(Objection::NoQuorum(name));
                }
                validator_set.retire(&name);
            }
        }
    }
}
