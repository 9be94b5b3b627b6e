//! A core that was tuned still reproduces the commits, and one that is wrong does not.

use kith_conformance::{Behaviour, NetworkKind, Scenario, suite};
use kith_core::ordering::{Action, Event, Message, Record};
use kith_core::trust::Trust;
use kith_trace::{Compare, Options, Subject, Trace};
use tempfile::tempdir;

use crate::support::{case, four, record_bare, under_attack, wrapped};

/// Proposes the moment it has a quorum, so its vertices have fewer edges.
fn eager() -> impl Subject {
    wrapped(|orderer, event, actions| {
        let flushes = matches!(event, Event::Flush | Event::Tick);
        orderer.step_into(event, actions);
        if !flushes {
            orderer.step_into(Event::Flush, actions);
        }
    })
}

/// Proposes and commits late.
fn lazy() -> impl Subject {
    let mut was_flush = false;
    wrapped(move |orderer, event, actions| {
        let is_flush = event == Event::Flush;
        if std::mem::replace(&mut was_flush, is_flush) || !is_flush {
            orderer.step_into(event, actions);
        }
    })
}

/// Replays the outputs against both, and returns how often they were steered.
pub(crate) fn replay_tuned(trace: &Trace) -> u64 {
    let subjects: [&mut dyn Subject; 2] = [&mut eager(), &mut lazy()];
    let steered = subjects.map(|subject| {
        let report = trace.replay_with(Compare::Outputs, subject).unwrap();
        assert_eq!(report.divergence, None, "{trace:?}");
        report.steered
    });
    steered.iter().sum()
}

#[test]
fn tuned_cores_diverge_in_actions_but_not_in_outputs() {
    let trace = case("ordering");
    for subject in [&mut eager() as &mut dyn Subject, &mut lazy()] {
        let report = trace.replay_with(Compare::Actions, subject).unwrap();
        assert!(report.divergence.is_some());
    }
    assert!(suite::traces().iter().map(replay_tuned).sum::<u64>() > 0);
}

#[test]
fn tuned_cores_follow_traces_with_restarts_and_requeued_vertices() {
    let (mut requeued, mut caught_up) = (0, 0);
    for seed in 0..6 {
        let (dir, mut scenario) = (tempdir().unwrap(), Scenario::new(four()));
        (scenario.seed, scenario.transactions, scenario.restarts) = (seed, 60, true);
        (scenario.network, scenario.params.horizon_rounds) = (NetworkKind::Hostile, 4);
        let (report, traces) = record_bare(&scenario, dir.path(), &Options::for_simulation());
        requeued += report.coverage["requeued_vertices"];
        caught_up += report.coverage["caught_up_commits"];
        for trace in traces {
            let untuned = trace.replay(Compare::Outputs).unwrap();
            assert_eq!((untuned.divergence, untuned.steered), (None, 0));
            assert!(replay_tuned(&trace) > 0);
        }
    }
    assert!(requeued > 0 && caught_up > 0);
}

#[test]
fn tuned_cores_follow_random_systems_and_a_node_that_is_its_own_quorum() {
    let alone = Scenario::new(Trust::symmetric(1).unwrap().admit().unwrap());
    // A flood fills the buffer of a core that frees it late.
    let is_flooded = |s: &Scenario| {
        s.faulty
            .values()
            .any(|&fault| fault == Behaviour::Flood.into())
    };
    let flooded = (0..).map(under_attack).find(is_flooded);
    for scenario in (20..24).map(under_attack).chain(flooded).chain([alone]) {
        let dir = tempdir().unwrap();
        let (_, traces) = record_bare(&scenario, dir.path(), &Options::for_simulation());
        traces.first().map(replay_tuned);
    }
}

#[test]
#[ignore = "long: cargo test -p kith-conformance --test traces -- --ignored"]
fn many_random_runs_replay_by_actions_and_by_outputs() {
    for seed in 100..300 {
        let (dir, mut options) = (tempdir().unwrap(), Options::for_simulation());
        options.max_bytes = 16 << 20;
        let (_, traces) = record_bare(&under_attack(seed), dir.path(), &options);
        for trace in traces.iter().take(1) {
            let report = trace.replay(Compare::Actions).unwrap();
            assert_eq!(report.divergence, None, "seed {seed}");
            replay_tuned(trace);
        }
    }
}

#[test]
fn a_core_that_commits_in_another_order_diverges() {
    let mut subject = wrapped(|orderer, event, actions| {
        orderer.step_into(event, actions);
        for action in actions {
            if let Action::Store(Record::Commit(summary)) = action
                && summary.entries.len() > 2
            {
                summary.entries.swap(0, 1);
            }
        }
    });
    let report = case("ordering").replay_with(Compare::Outputs, &mut subject);
    let divergence = report.unwrap().divergence.unwrap();
    assert!(divergence.recorded[0].starts_with("commit 1 with digest"));
    assert!(divergence.replayed[0].starts_with("commit 1 with digest"));
}

#[test]
fn a_core_that_commits_nothing_diverges() {
    let mut subject = wrapped(|orderer, event, actions| match event {
        Event::Message {
            message: Message::Coin { .. },
            ..
        } => {}
        event => orderer.step_into(event, actions),
    });
    let report = case("ordering").replay_with(Compare::Outputs, &mut subject);
    let divergence = report.unwrap().divergence.unwrap();
    assert!(divergence.recorded[0].starts_with("commit 0") && divergence.replayed.is_empty());
}
