//! A case in words.

use std::fmt;

use kith_core::ordering::Params;
use kith_core::trust::{Formula, Trust};
use kith_memory::{Moment, Time};

use super::Case;
use crate::{Scenario, epochs};

/// Several lines, each indented.
impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (trust, params, clock) = match self {
            Self::Fixed(s) => (&s.trust, &s.params, s.clock),
            Self::Changing(s) => (&s.trust, &s.params, true),
        };
        for node in trust.nodes().iter() {
            writeln!(
                f,
                "  {} needs {}.",
                trust.name(node),
                formula(trust, trust.formula(node))
            )?;
        }
        writeln!(
            f,
            "  They run {}, with a horizon of {}.",
            schedule(params),
            params.horizon_rounds
        )?;
        if !clock {
            writeln!(f, "  They have only their ticks.")?;
        }
        match self {
            Self::Fixed(scenario) => fixed(f, scenario),
            Self::Changing(scenario) => changing(f, scenario),
        }
    }
}

fn formula(trust: &Trust, of: &Formula) -> String {
    let names = trust.names(of.nodes()).into_iter().map(String::from);
    let entries = Vec::from_iter(names.chain(of.inner().iter().map(|inner| formula(trust, inner))));
    format!("{} of ({})", of.threshold(), entries.join(", "))
}

fn schedule(params: &Params) -> String {
    match params.fast_lane {
        true => "the fast lane".into(),
        false => format!("k = {}", params.fast_anchors),
    }
}

fn coin(is_real: bool) -> &'static str {
    if is_real { "real" } else { "predictable" }
}

fn fixed(f: &mut fmt::Formatter<'_>, scenario: &Scenario) -> fmt::Result {
    let (trust, members) = (&scenario.trust, scenario.members());
    for &(node, how) in &scenario.faulty {
        writeln!(f, "  {} is faulty: {how}.", trust.name(node))?;
    }
    writeln!(f, "  The members are {}.", trust.names(&members).join(", "))?;
    writeln!(
        f,
        "  The coin is {}. Transactions: {}.",
        coin(scenario.real_coin),
        scenario.transactions
    )?;
    let Some(table) = &scenario.round_trips else {
        return writeln!(f, "  The network is {:?}.", scenario.network);
    };
    for from in trust.nodes().iter() {
        let trips = Vec::from_iter(trust.nodes().iter().map(|to| table.between(from, to)));
        writeln!(f, "  Round trips from {}: {trips:.1?}", trust.name(from))?;
    }
    for outage in &scenario.outages {
        let [from, until] = [outage.from, outage.until].map(|moment| moment - Moment(0));
        writeln!(
            f,
            "  {} is cut off from {from:.3?} until {until:.3?}.",
            trust.name(outage.node)
        )?;
    }
    scenario.commits_kept.map_or(Ok(()), |kept| {
        writeln!(f, "  Commits that each node keeps: {kept}.")
    })
}

fn changing(f: &mut fmt::Formatter<'_>, scenario: &epochs::Scenario) -> fmt::Result {
    for (name, fault) in &scenario.faulty {
        match fault {
            epochs::Fault::Orders(how, from) => {
                writeln!(f, "  {name} is faulty: {how}, from epoch {from}.")?
            }
            epochs::Fault::Cheats(how) => writeln!(f, "  {name} cheats: {how:?}.")?,
        }
    }
    let origin = if scenario.is_released {
        "a released network"
    } else {
        "a genesis"
    };
    writeln!(
        f,
        "  Epoch 0 is {origin}, and the coin is {}.",
        coin(scenario.real_coin)
    )?;
    let restarts = if scenario.restarts { "with" } else { "without" };
    writeln!(
        f,
        "  The network is {:?}, {restarts} restarts.",
        scenario.network
    )?;
    let [job, write] = [scenario.longest_job, scenario.longest_write].map(Time::as_delays);
    writeln!(
        f,
        "  Longest job and write, in delays: {job} and {write}. Jobs for the rule: {}. Transactions in each step: {}.",
        scenario.rule_workers, scenario.transactions
    )?;
    let steps = Vec::from_iter(
        scenario
            .steps
            .iter()
            .map(|(step, seed)| format!("{step:?} {seed}")),
    );
    writeln!(f, "  Steps, with their seeds: {}.", steps.join(", "))
}
