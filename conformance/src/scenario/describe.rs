//! A scenario in words.

use std::fmt;

use kith_core::trust::{Formula, Trust};
use kith_memory::{Moment, Time};

use crate::{Fault, Scenario};

/// Several lines, each indented.
impl fmt::Display for Scenario {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (trust, params) = (&self.trust, &self.params);
        for node in trust.nodes().iter() {
            let (name, formula) = (trust.name(node), formula(trust, trust.formula(node)));
            writeln!(f, "  {name} needs {formula}.")?;
        }
        let rule = match params.fast_lane {
            true => "the fast lane".into(),
            false => format!("k = {}", params.fast_anchors),
        };
        writeln!(
            f,
            "  They run {rule}, with a horizon of {}.",
            params.horizon_rounds
        )?;
        if !self.clock {
            writeln!(f, "  They have only their ticks.")?;
        }
        for (name, fault) in &self.faulty {
            match fault {
                Fault::Orders(how, from) => {
                    writeln!(f, "  {name} is faulty: {how}, from epoch {from}.")?
                }
                Fault::Cheats(how) => writeln!(f, "  {name} cheats: {how:?}.")?,
                Fault::Custom => writeln!(f, "  {name} is faulty.")?,
            }
        }
        writeln!(
            f,
            "  The members are {}.",
            trust.names(&self.members()).join(", ")
        )?;
        let origin = if self.is_released { "dealt" } else { "founded" };
        let coin = if self.real_coin {
            "real"
        } else {
            "predictable"
        };
        writeln!(f, "  Epoch 0 is {origin}, and the coin is {coin}.")?;
        self.describe_network(f)?;
        let [job, write] = [self.longest_job, self.longest_write].map(Time::as_delays);
        writeln!(
            f,
            "  Longest job and write, in delays: {job} and {write}. Jobs for the rule: {}. Transactions: {}.",
            self.rule_workers, self.transactions
        )?;
        (self.steps.iter())
            .try_for_each(|(step, seed)| writeln!(f, "  Step: {step:?}, with seed {seed}."))
    }
}

impl Scenario {
    fn describe_network(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(table) = &self.round_trips else {
            let restarts = if self.restarts { "with" } else { "without" };
            return writeln!(
                f,
                "  The network is {:?}, {restarts} restarts.",
                self.network
            );
        };
        let trust = &self.trust;
        for from in trust.nodes().iter() {
            let trips = Vec::from_iter(trust.nodes().iter().map(|to| table.between(from, to)));
            writeln!(f, "  Round trips from {}: {trips:.1?}", trust.name(from))?;
        }
        for outage in &self.outages {
            let [from, until] = [outage.from, outage.until].map(|moment| moment - Moment(0));
            let name = trust.name(outage.node);
            writeln!(f, "  {name} is cut off from {from:.3?} until {until:.3?}.")?;
        }
        (self.commits_kept).map_or(Ok(()), |kept| {
            writeln!(f, "  Commits that each node keeps: {kept}.")
        })
    }
}

fn formula(trust: &Trust, of: &Formula) -> String {
    let names = trust.names(of.nodes()).into_iter().map(String::from);
    let entries = Vec::from_iter(names.chain(of.inner().iter().map(|inner| formula(trust, inner))));
    format!("{} of ({})", of.threshold(), entries.join(", "))
}
