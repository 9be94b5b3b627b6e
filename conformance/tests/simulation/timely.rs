//! Timely networks with a distant node, an outage or a slow liar, held to the bound in time.

use std::time::Duration;

use kith_conformance::{Behaviour, Outage, Scenario, ScenarioError};
use kith_core::NodeId;
use kith_core::epochs::{Action, Epochs, Event, Message};
use kith_core::ordering::{self, Params};
use kith_memory::network::RoundTrips;
use kith_memory::{Conduct, Moment, Time};

use crate::support::{passes, system};

const VICTIM: NodeId = NodeId(0);
const LIAR: NodeId = NodeId(1);

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Four nodes under a load that leaves them no rest for this many seconds.
fn timely(round_trips: RoundTrips, seconds: u64, outages_ms: &[(u64, u64)]) -> Scenario {
    let mut scenario = Scenario::new(system("threshold-4"));
    let outage = |&(from, until)| Outage::new(VICTIM, Moment::millis(from), Moment::millis(until));
    scenario.outages = outages_ms.iter().map(outage).collect();
    scenario.round_trips = Some(round_trips);
    scenario.load_span = Some(Duration::from_secs(seconds));
    scenario.transactions = 100 * seconds as usize;
    (scenario.timely, scenario.real_coin) = (true, false);
    scenario
}

/// Each seed under both rules. Half of the seeds have a clock.
fn seeded(scenario: &Scenario, seeds: u64) -> impl Iterator<Item = Scenario> {
    let rules = |seed| [Params::fixed_anchors(), Params::fast_lane()].map(|params| (seed, params));
    (0..seeds).flat_map(rules).map(|(seed, params)| {
        let mut scenario = scenario.clone();
        scenario.params = params;
        (scenario.seed, scenario.clock) = (seed, seed % 2 == 0);
        scenario
    })
}

fn past_retention(back_ms: u64) -> Scenario {
    let outages = [(100, 800), (800 + back_ms, 6000)];
    let mut scenario = timely(RoundTrips::equal(ms(10)), 7, &outages);
    scenario.commits_kept = Some(48);
    scenario
}

#[test]
fn a_distant_node_comes_back_from_an_outage_in_time() {
    let links = RoundTrips::with_distant(4, ms(2), VICTIM, ms(150));
    for scenario in seeded(&timely(links, 8, &[(200, 1200)]), 2) {
        let coverage = passes(&scenario).coverage;
        assert!(coverage["distant_members"] == 1 && coverage["caught_up_commits"] > 0);
    }
}

#[test]
fn a_slow_disk_slows_the_commits_and_lengthens_the_bound() {
    let quick = timely(RoundTrips::equal(ms(2)), 1, &[]);
    let mut slow = quick.clone();
    slow.longest_write = Time::DELAY;
    let [with, without] = [&slow, &quick].map(|scenario| passes(scenario).latency.mean().unwrap());
    assert!(with > 3 * without, "{with:?} against {without:?}");
    assert!(slow.commit_bound() > quick.commit_bound());
}

#[test]
fn slow_answers_do_not_keep_a_node_from_catching_up() {
    let mut scenario = timely(RoundTrips::equal(ms(10)), 6, &[(200, 2200)]);
    scenario.add_fault(LIAR, Behaviour::SlowAnswers);
    for scenario in seeded(&scenario, 8) {
        assert!(passes(&scenario).coverage["caught_up_commits"] > 0);
    }
}

#[test]
fn a_drip_of_old_vertices_does_not_hold_back_a_fetch() {
    let mut scenario = timely(RoundTrips::equal(ms(10)), 4, &[]);
    scenario.add_fault(LIAR, Behaviour::Drip);
    for scenario in seeded(&scenario, 2) {
        assert!(passes(&scenario).coverage["fetched_vertices"] > 0);
    }
}

#[test]
fn a_node_whose_link_returns_briefly_and_then_too_late_raises_the_alarm() {
    for back_ms in [15, 25, 35, 45] {
        assert!(passes(&past_retention(back_ms)).coverage["retention_alarms"] > 0);
    }
}

#[test]
fn a_false_claim_to_lag_slows_the_others_only_within_the_bound() {
    let mut scenario = timely(RoundTrips::equal(ms(2)), 4, &[]);
    scenario.add_fault(LIAR, Behaviour::FalseLag);
    assert!(scenario.commit_bound() < Some(ms(300)));
    seeded(&scenario, 2).for_each(|scenario| _ = passes(&scenario));
}

/// A machine that loses some of its events.
struct Deaf(Time, fn(Time, &Event) -> bool);

impl Conduct for Deaf {
    fn advanced(&mut self, now: Moment) {
        self.0 = now.step();
    }

    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        if !self.1(self.0, &event) {
            machine.step_into(event, actions);
        }
    }
}

fn broken_invariants(scenario: &Scenario, is_lost: fn(Time, &Event) -> bool) -> Vec<&'static str> {
    let report = scenario.run_with(|_| Box::new(Deaf(Time(0), is_lost)), |_| {});
    let violations = report.unwrap().violations;
    violations.iter().map(|broken| broken.invariant).collect()
}

#[test]
fn a_pause_that_ends_breaks_timeliness_and_nothing_else() {
    let pause = |now, event: &Event| {
        matches!(event, Event::Message { .. }) && (ms(500)..ms(1500)).contains(&Duration::from(now))
    };
    let mut scenario = timely(RoundTrips::equal(ms(10)), 2, &[]);
    assert_eq!(broken_invariants(&scenario, pause), ["timeliness"]);
    (scenario.params, scenario.clock) = (Params::fast_lane(), true);
    assert_eq!(broken_invariants(&scenario, pause), ["timeliness"]);
    scenario.timely = false;
    assert_eq!(broken_invariants(&scenario, pause), [""; 0]);
}

#[test]
fn a_node_that_is_stuck_without_an_alarm_is_found() {
    let digests = |_, event: &Event| {
        matches!(
            event,
            Event::Message {
                message: Message::Ordering(_, ordering::Message::Digests { .. }),
                ..
            }
        )
    };
    assert_eq!(
        broken_invariants(&past_retention(15), digests),
        ["alarm or recovery"]
    );
}

#[test]
fn what_cannot_be_run_is_refused() {
    let sound = timely(RoundTrips::equal(ms(10)), 1, &[(100, 200)]);
    let refusal = |spoil: fn(&mut Scenario)| {
        let mut scenario = sound.clone();
        spoil(&mut scenario);
        scenario.run().unwrap_err()
    };
    assert_eq!(refusal(|s| s.round_trips = None), ScenarioError::Outage);
    assert_eq!(
        refusal(|s| s.outages[0].node = NodeId(4)),
        ScenarioError::Outage
    );
    assert_eq!(
        refusal(|s| s.outages[0].until = Moment(0)),
        ScenarioError::Outage
    );
    assert_eq!(
        refusal(|s| s.params.fast_anchors = 0),
        ScenarioError::NoBound
    );
}
