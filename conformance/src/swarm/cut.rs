//! The ways to make a scenario smaller.

use std::fmt;
use std::str::FromStr;

use kith_core::trust::Trust;
use kith_memory::Time;

use super::Case;
use crate::{NetworkKind, Scenario, epochs};

/// Something that a [`Case`] can do without. It is written as `step2`, `fault:d`, `restarts` and so on.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cut {
    /// The step at this position among those that are left, counted from 1.
    Step(usize),
    /// The fault of the node with this name, which becomes correct.
    Fault(String),
    /// Half of the transactions.
    Load,
    /// The hostile network becomes random, and any other lockstep.
    Network,
    /// Crashes and restarts, or the last outage.
    Restarts,
    /// The real coin.
    Coin,
    /// The first release, as epoch 0.
    Release,
    /// The time that jobs and writes take, and the jobs that run a rule.
    Jobs,
    /// The trust system, for one in which four nodes need any three.
    Trust,
}

const PLAIN: [(Cut, &str); 7] = [
    (Cut::Trust, "trust"),
    (Cut::Coin, "coin"),
    (Cut::Release, "release"),
    (Cut::Restarts, "restarts"),
    (Cut::Network, "network"),
    (Cut::Jobs, "jobs"),
    (Cut::Load, "load"),
];

/// A word that is no [`Cut`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a cut: use stepN, fault:NAME, {names}", names = PLAIN.map(|(_, name)| name).join(", "))]
pub struct UnknownCut(String);

impl fmt::Display for Cut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Step(position) => write!(f, "step{position}"),
            Self::Fault(name) => write!(f, "fault:{name}"),
            _ => f.write_str(
                PLAIN
                    .iter()
                    .find(|(cut, _)| cut == self)
                    .map_or("", |plain| plain.1),
            ),
        }
    }
}

impl FromStr for Cut {
    type Err = UnknownCut;

    fn from_str(word: &str) -> Result<Self, UnknownCut> {
        let plain = PLAIN
            .into_iter()
            .find(|(_, name)| *name == word)
            .map(|(cut, _)| cut);
        plain
            .or_else(|| word.strip_prefix("step")?.parse().ok().map(Self::Step))
            .or_else(|| Some(Self::Fault(word.strip_prefix("fault:")?.into())))
            .ok_or_else(|| UnknownCut(word.into()))
    }
}

impl Case {
    /// Those worth a try. Later steps come first, so that a cut leaves the positions of the rest.
    pub(super) fn cuts(&self) -> Vec<Cut> {
        let (steps, faulty) = match self {
            Self::Fixed(s) => (
                0,
                Vec::from_iter(
                    s.faulty
                        .iter()
                        .map(|&(node, _)| s.trust.name(node).to_owned()),
                ),
            ),
            Self::Changing(s) => (s.steps.len(), s.faulty.keys().cloned().collect()),
        };
        let steps = (1..=steps).rev().map(Cut::Step);
        steps
            .chain(faulty.into_iter().map(Cut::Fault))
            .chain(PLAIN.map(|(cut, _)| cut))
            .collect()
    }

    /// The case without that, or `None` if it has no such thing.
    pub fn without(&self, cut: &Cut) -> Option<Self> {
        let mut case = self.clone();
        let is_cut = match &mut case {
            Self::Fixed(scenario) => cut_fixed(scenario, cut),
            Self::Changing(scenario) => cut_changing(scenario, cut),
        };
        is_cut.then_some(case)
    }
}

fn cut_fixed(scenario: &mut Scenario, cut: &Cut) -> bool {
    match cut {
        Cut::Fault(name) => {
            let (node, before) = (scenario.trust.find(name), scenario.faulty.len());
            scenario.faulty.retain(|&(faulty, _)| Some(faulty) != node);
            scenario.faulty.len() < before
        }
        Cut::Load => scenario.transactions > 1 && halve(&mut scenario.transactions),
        Cut::Network => scenario.round_trips.is_none() && calm(&mut scenario.network),
        Cut::Restarts => scenario.outages.pop().is_some(),
        Cut::Coin => std::mem::take(&mut scenario.real_coin),
        Cut::Trust
            if scenario.round_trips.is_none()
                && scenario.faulty.iter().all(|(node, _)| node.0 < 4) =>
        {
            scenario
                .wrong_dates
                .iter_mut()
                .for_each(|dates| dates.retain(|(node, _)| node.0 < 4));
            simplify(&mut scenario.trust) && !scenario.members().is_empty()
        }
        _ => false,
    }
}

fn cut_changing(scenario: &mut epochs::Scenario, cut: &Cut) -> bool {
    match cut {
        &Cut::Step(position) if (1..=scenario.steps.len()).contains(&position) => {
            scenario.steps.remove(position - 1);
            true
        }
        Cut::Step(_) => false,
        Cut::Fault(name) => scenario.faulty.remove(name).is_some(),
        Cut::Load => halve(&mut scenario.transactions),
        Cut::Network => calm(&mut scenario.network),
        Cut::Restarts => std::mem::take(&mut scenario.restarts),
        Cut::Coin => std::mem::take(&mut scenario.real_coin),
        Cut::Release => std::mem::take(&mut scenario.is_released),
        Cut::Jobs => {
            let times =
                [&mut scenario.longest_job, &mut scenario.longest_write].map(std::mem::take);
            std::mem::take(&mut scenario.rule_workers) > 0 || times != [Time(0); 2]
        }
        Cut::Trust => simplify(&mut scenario.trust),
    }
}

fn halve(count: &mut usize) -> bool {
    std::mem::replace(count, *count / 2) > 0
}

fn calm(network: &mut NetworkKind) -> bool {
    let calmer = match network {
        NetworkKind::Hostile => NetworkKind::Random,
        _ => NetworkKind::Lockstep,
    };
    std::mem::replace(network, calmer) != calmer
}

/// The first four nodes keep their names.
fn simplify(trust: &mut kith_core::trust::Admissible) -> bool {
    let plain = Trust::symmetric(4).ok().and_then(|four| {
        let rows = four.nodes().iter().zip(trust.names(trust.nodes()));
        Trust::new(rows.map(|(node, name)| (name, four.formula(node).clone())))
            .ok()?
            .admit()
            .ok()
    });
    plain
        .filter(|plain| **plain != **trust)
        .map(|plain| *trust = plain)
        .is_some()
}
