//! The ways to make a scenario smaller.

use std::fmt;
use std::mem::{replace, take};
use std::str::FromStr;

use kith_core::trust::{Admissible, Trust};
use kith_memory::Time;

use crate::{NetworkKind, Scenario};

/// Something that a [`Scenario`] can do without. It is written as `step2`, `fault:d`, `restarts` and so on.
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
            _ => (PLAIN.iter().filter(|(cut, _)| cut == self))
                .try_for_each(|(_, name)| f.write_str(name)),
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

impl Scenario {
    /// The cuts, in order, after which it still `fails`, and no further cut would. It tries a few dozen.
    pub fn shrink(&self, mut fails: impl FnMut(&Self) -> bool) -> Vec<Cut> {
        let (mut scenario, mut cuts) = (self.clone(), Vec::new());
        loop {
            // Later steps come first, so that a cut leaves the positions of the rest.
            let steps = (1..=scenario.steps.len()).rev().map(Cut::Step);
            let faults = scenario.faulty.keys().cloned().map(Cut::Fault);
            let before = cuts.len();
            for cut in Vec::from_iter(steps.chain(faults).chain(PLAIN.map(|(cut, _)| cut))) {
                if let Some(smaller) = scenario.without(&cut).filter(&mut fails) {
                    scenario = smaller;
                    cuts.push(cut);
                }
            }
            if cuts.len() == before {
                return cuts;
            }
        }
    }

    /// The scenario without that, or `None` if it has no such thing, or would have no members.
    pub fn without(&self, cut: &Cut) -> Option<Self> {
        let mut smaller = self.clone();
        (smaller.cut(cut) && !smaller.members().is_empty()).then_some(smaller)
    }

    fn cut(&mut self, cut: &Cut) -> bool {
        match cut {
            &Cut::Step(position) if (1..=self.steps.len()).contains(&position) => {
                self.steps.remove(position - 1);
                true
            }
            Cut::Step(_) => false,
            Cut::Fault(name) => self.faulty.remove(name).is_some(),
            Cut::Load => {
                let half = self.transactions / 2;
                replace(&mut self.transactions, half) > 0
            }
            Cut::Network => self.round_trips.is_none() && calm(&mut self.network),
            Cut::Restarts => take(&mut self.restarts) || self.outages.pop().is_some(),
            Cut::Coin => take(&mut self.real_coin),
            Cut::Release => !self.steps.is_empty() && take(&mut self.is_released),
            Cut::Jobs => {
                let times = [&mut self.longest_job, &mut self.longest_write].map(take);
                take(&mut self.rule_workers) > 0 || times != [Time(0); 2]
            }
            Cut::Trust => {
                self.wrong_dates.retain(|(node, _)| node.0 < 4);
                self.round_trips.is_none() && simplify(&mut self.trust)
            }
        }
    }
}

fn calm(network: &mut NetworkKind) -> bool {
    let calmer = match network {
        NetworkKind::Hostile => NetworkKind::Random,
        _ => NetworkKind::Lockstep,
    };
    replace(network, calmer) != calmer
}

/// The first four nodes keep their names.
fn simplify(trust: &mut Admissible) -> bool {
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
