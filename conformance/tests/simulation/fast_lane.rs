//! The fast lane's latency, and its adversaries. Time is virtual, so no figure depends on the machine.

use std::time::Duration;

use kith_conformance::{Behaviour, NetworkKind, Report, Scenario};
use kith_core::epochs::{self, Action, Epochs, Event, Recipients};
use kith_core::ordering::{Message, Params};
use kith_core::{Bytes, NodeId};
use kith_memory::Conduct;
use kith_memory::network::RoundTrips;

use crate::support::{ids, passes, system};

const LIAR: NodeId = NodeId(1);

fn lockstep(name: &str, transactions: usize) -> Scenario {
    let mut scenario = Scenario::new(system(name));
    (scenario.params, scenario.clock) = (Params::fast_lane(), true);
    (scenario.network, scenario.transactions) = (NetworkKind::Lockstep, transactions);
    scenario
}

fn against(behaviour: Behaviour) -> Report {
    let mut scenario = lockstep("threshold-4", 2000);
    scenario.add_fault(LIAR, behaviour);
    passes(&scenario)
}

fn mean(report: &Report) -> f64 {
    report.mean_latency_delays.unwrap()
}

#[test]
fn a_healthy_network_commits_in_four_delays_and_makes_no_coin_share() {
    for name in ["threshold-4", "tiered-21"] {
        let report = passes(&lockstep(name, 5000));
        assert!(mean(&report) <= 4.3, "{name}: {}", mean(&report));
        assert!(report.fronts_committed > 200 && report.coverage["shortcuts"] > 200);
        assert_eq!((report.coverage["coin_shares"], report.waves), (0, 0));
    }
}

#[test]
fn with_three_of_ten_crashed_it_takes_under_six_delays() {
    for crashed in [[0, 1, 2], [1, 4, 7], [7, 8, 9]] {
        let mut scenario = lockstep("threshold-10", 5000);
        for node in crashed {
            scenario.add_fault(NodeId(node), Behaviour::Crash);
        }
        let report = passes(&scenario);
        assert!(mean(&report) <= 6.0, "{crashed:?}: {}", mean(&report));
        assert_eq!(report.coverage.sat_out, ids(&crashed));
    }
}

#[test]
fn a_lone_transaction_on_a_resting_network_takes_four_delays() {
    assert_eq!(mean(&passes(&lockstep("threshold-10", 1))), 4.0);
    let mut scenario = lockstep("threshold-10", 20);
    scenario.load_span = Some(Duration::from_secs(60));
    assert!(mean(&passes(&scenario)) <= 4.3);
}

#[test]
fn across_regions_it_is_twice_as_fast_as_fixed_anchors() {
    let mut scenario = lockstep("threshold-10", 600);
    let apart = |a: usize, b: usize| Duration::from_millis(1 + 45 * a.abs_diff(b) as u64);
    scenario.round_trips = Some(RoundTrips::from_fn(5, apart));
    let fast = mean(&passes(&scenario));
    scenario.params = Params::fixed_anchors();
    let fixed = mean(&passes(&scenario));
    assert!(2.0 * fast <= fixed, "{fast} against {fixed}");
}

#[test]
fn a_node_that_was_shown_another_vertex_fetches_the_certified_one() {
    let report = against(Behaviour::BaitAndSwitch);
    assert!(report.coverage["fetched_vertices"] > 100 && report.coverage["shortcuts"] > 100);
    assert!(mean(&report) <= 8.0, "{}", mean(&report));
}

#[test]
fn a_node_just_inside_the_wait_costs_more_than_a_crash_and_at_most_doubles_the_mean() {
    let (late, crashed) = (against(Behaviour::JustInTime), against(Behaviour::Crash));
    assert!(mean(&late) > 1.2 * mean(&crashed), "{}", mean(&late));
    assert!(mean(&late) <= 8.0, "{}", mean(&late));
    let commits = late.commits[&NodeId(0)].iter();
    let with_it = commits.filter(|commit| {
        let slots = commit.vertices().iter().map(|vertex| vertex.slot());
        slots
            .filter(|slot| slot.round == commit.anchor().round)
            .any(|slot| slot.author == LIAR)
    });
    assert!(with_it.count() as u64 > late.fronts_committed * 3 / 4);
}

#[test]
fn a_node_that_spoils_each_front_it_is_let_into_is_let_in_ever_more_rarely() {
    let report = against(Behaviour::SpoilFront);
    assert_eq!(report.coverage.sat_out, ids(&[LIAR.0]));
    // In some 650 rounds it sits out for 16, 32, 64, 128, 256 and the rest. Three members see each.
    assert_eq!(report.coverage["sit_outs"], 3 * 6);
    assert!(mean(&report) <= 8.0, "{}", mean(&report));
}

#[test]
fn with_every_front_and_leader_starved_the_coin_commits() {
    for (name, clock) in [
        ("threshold-4", true),
        ("threshold-4", false),
        ("threshold-10", true),
    ] {
        let mut scenario = lockstep(name, 600);
        (scenario.network, scenario.clock) = (NetworkKind::Starving, clock);
        let report = passes(&scenario);
        assert_eq!((report.fronts_committed, report.leaders_committed), (0, 0));
        assert!(
            report.waves_committed >= 5 && report.coverage["fall_backs"] > 0,
            "{name}"
        );
    }
}

/// It gives a share of the first wave that it has not waived.
struct Leaky;

impl Conduct for Leaky {
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        machine.step_into(event, actions);
        let last = machine
            .orderer()
            .unwrap()
            .roster()
            .unwrap()
            .round()
            .minus(1);
        let (epoch, share) = (machine.epoch(), Bytes::new());
        let wave = epoch.config().schedule().first_open_wave(last);
        actions.push(Action::Send {
            to: Recipients::Seats(epoch.clone(), ids(&[])),
            message: epochs::Message::Ordering(0, Message::Coin { wave, share }),
        });
    }
}

#[test]
fn a_share_of_a_wave_that_the_giver_has_not_waived_is_found() {
    let report = lockstep("threshold-4", 20).run_with(|_| Box::new(Leaky), |_| {});
    assert_eq!(report.unwrap().violations[0].invariant, "coin secrecy");
}
