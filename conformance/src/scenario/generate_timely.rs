//! Scenarios on timely networks from a seed: distant nodes, unequal links, outages and slow liars.
//!
//! They keep the default horizon and vertex size, for which the bound in time is promised.

use std::time::Duration;

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::ordering::Params;
use kith_core::trust::Trust;
use kith_memory::network::RoundTrips;
use kith_memory::{Moment, Time};

use super::{Bound, Outage, Scenario, random_trust, round_trips_among};
use crate::adversary::pick;
use crate::{Behaviour, Fault};

/// The load lasts for at most this many of the shortest round trips, divided by the square of the
/// number of nodes. That keeps a seed cheap.
const BUDGET: u32 = 48_000;

pub(super) fn timely(rng: &mut Rng) -> Scenario {
    let kinds = [
        distant,
        distant,
        slow_liar,
        slow_liar,
        unequal,
        past_retention,
    ];
    let (kind, fast_lane) = (pick(rng, &kinds), rng.bool());
    loop {
        let symmetric = Trust::symmetric(pick(rng, &[4, 4, 4, 4, 5, 7])).ok();
        let symmetric = symmetric
            .and_then(|trust| trust.admit().ok())
            .filter(|_| rng.u8(..4) > 0);
        let mut scenario = Scenario::new(symmetric.unwrap_or_else(|| random_trust(rng.u64(..))));
        if fast_lane {
            scenario.params = Params::fast_lane();
        } else {
            scenario.params.fast_anchors = pick(rng, &[1, 2, 6, 6, 6]);
        }
        (scenario.clock, scenario.longest_write) = (rng.u8(..4) > 0, Time(pick(rng, &[0, 1, 2])));
        (scenario.timely, scenario.real_coin) = (true, false);
        (scenario.outsiders_submit, scenario.seed) = (rng.bool(), rng.u64(..));
        kind(&mut scenario, rng);
        if !scenario.members().is_empty() {
            load_past_the_bound(&mut scenario, rng);
            return scenario;
        }
    }
}

/// One node is far from the rest, which can make many rounds in one of its round trips.
fn distant(scenario: &mut Scenario, rng: &mut Rng) {
    let (node, size) = (any_node(scenario, rng), scenario.trust.size());
    let (near, far) = (millis(rng, 1, 5), millis(rng, 60, 400));
    scenario.round_trips = Some(RoundTrips::with_distant(size, near, node, far));
    if rng.bool() {
        cut_off(scenario, node, millis(rng, 0, 300), millis(rng, 100, 1000));
    }
    if rng.u8(..4) == 0 {
        add_faulty(scenario, Behaviour::SLOW, rng);
    }
}

fn slow_liar(scenario: &mut Scenario, rng: &mut Rng) {
    let shortest = rng.u64(2..12);
    let longest = pick(rng, &[1, 2]) * shortest;
    scenario.round_trips = Some(random_table(scenario, shortest, longest, rng));
    add_faulty(scenario, Behaviour::SLOW, rng);
    // Slow answers hurt only a node that has to ask.
    let answers_slowly = |fault: Fault| fault == Behaviour::SlowAnswers.into();
    if rng.bool() || scenario.faulty.values().copied().any(answers_slowly) {
        let node = any_node(scenario, rng);
        cut_off(scenario, node, millis(rng, 0, 500), millis(rng, 200, 2000));
    }
}

/// No two links are alike, and a detour can be quicker than the direct link.
fn unequal(scenario: &mut Scenario, rng: &mut Rng) {
    scenario.round_trips = Some(random_table(scenario, 2, pick(rng, &[20, 100, 400]), rng));
    if rng.bool() {
        add_faulty(scenario, Behaviour::ALL, rng);
    }
    if rng.bool() {
        let node = any_node(scenario, rng);
        cut_off(scenario, node, millis(rng, 0, 2000), millis(rng, 100, 3000));
    }
}

/// A node falls behind, is back for long enough to begin catching up, and is then cut off again for
/// about as long as its peers keep their commits.
fn past_retention(scenario: &mut Scenario, rng: &mut Rng) {
    let (node, round_trip) = (any_node(scenario, rng), millis(rng, 5, 20));
    scenario.round_trips = Some(RoundTrips::equal(round_trip));
    scenario.commits_kept = Some(rng.u8(32..96).into());
    let first = round_trip * rng.u32(50..100);
    let back = round_trip * rng.u32(2..12) / 2;
    cut_off(scenario, node, round_trip * 10, first);
    let second = round_trip * rng.u32(20..500);
    cut_off(scenario, node, round_trip * 10 + first + back, second);
}

/// A node that is shut out for as long as the load lasts shows only if the load outlasts the bound.
fn load_past_the_bound(scenario: &mut Scenario, rng: &mut Rng) {
    let (Some(table), Some(bound)) = (&scenario.round_trips, Bound::of(scenario)) else {
        return;
    };
    let shortest = round_trips_among(table, scenario.trust.nodes())
        .min()
        .unwrap_or_default();
    let wanted = (bound.settled - Moment(0) + bound.commit * 3 / 2).max(shortest * 300);
    let affordable = shortest * (BUDGET / scenario.trust.size().pow(2) as u32);
    let span = wanted.min(affordable);
    // Mostly so close together that the network never rests.
    let gap = shortest * pick(rng, &[2, 2, 4, 16]);
    scenario.load_span = Some(span);
    scenario.transactions = span.div_duration_f64(gap) as usize;
}

fn random_table(scenario: &Scenario, least_ms: u64, most_ms: u64, rng: &mut Rng) -> RoundTrips {
    let size = scenario.trust.size();
    let cells: Vec<_> = (0..size * size)
        .map(|_| millis(rng, least_ms, most_ms))
        .collect();
    RoundTrips::from_fn(size, |a, b| cells[a.min(b) * size + a.max(b)])
}

fn add_faulty(scenario: &mut Scenario, behaviours: &[Behaviour], rng: &mut Rng) {
    for _ in 0..1 + usize::from(scenario.trust.size() >= 7 && rng.bool()) {
        let node = any_node(scenario, rng);
        scenario.add_fault(node, pick(rng, behaviours));
    }
}

fn cut_off(scenario: &mut Scenario, node: NodeId, from: Duration, length: Duration) {
    let from = Moment(0) + from;
    scenario
        .outages
        .push(Outage::new(node, from, from + length));
}

/// A node that is not faulty.
fn any_node(scenario: &Scenario, rng: &mut Rng) -> NodeId {
    let correct = scenario.trust.nodes().difference(&scenario.faulty_nodes());
    pick(rng, &Vec::from_iter(correct.iter()))
}

fn millis(rng: &mut Rng, least: u64, most: u64) -> Duration {
    Duration::from_micros(rng.u64(1000 * least..=1000 * most))
}
