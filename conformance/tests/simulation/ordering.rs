//! The promises of atomic broadcast, on named and on random systems.

use std::collections::BTreeSet;

use kith_conformance::{Behaviour, NetworkKind, Scenario, random_trust};
use kith_core::ordering::{Action, Commit, Message};
use kith_core::trust::Trust;
use kith_core::{NodeId, NodeSet};

use crate::support::{Bench, passes, system};

#[test]
fn every_node_of_each_shipped_system_has_the_same_log_under_the_real_coin() {
    for name in [
        "threshold-4",
        "threshold-10",
        "dependents-7",
        "tiered-21",
        "paper-30",
        "stellar-90",
    ] {
        let mut scenario = Scenario::new(system(name));
        scenario.transactions = 20;
        if name == "stellar-90" {
            scenario.network = NetworkKind::Lockstep;
        }
        let report = passes(&scenario);
        let first = &report.commits[&NodeId(0)];
        assert_eq!(
            report
                .commits
                .values()
                .filter(|&commits| commits == first)
                .count(),
            scenario.trust.size()
        );
        let log: Vec<_> = first
            .iter()
            .flat_map(Commit::transactions)
            .map(|t| t.bytes)
            .collect();
        assert_eq!(
            (log.len(), BTreeSet::from_iter(&log).len()),
            (20, 20),
            "{name}"
        );
    }
}

#[test]
fn each_wave_has_a_core_under_the_schedule_that_defeats_three_rounds() {
    let mut scenario = Scenario::new(system("paper-30"));
    (scenario.network, scenario.real_coin) = (NetworkKind::QuorumFirst, false);
    (scenario.transactions, scenario.params.fast_anchors) = (30, 0);
    assert!(passes(&scenario).waves >= 2);
}

#[test]
fn a_lone_node_orders_by_itself() {
    passes(&Scenario::new(
        Trust::symmetric(1).unwrap().admit().unwrap(),
    ));
}

fn smallest_quorum(trust: &Trust) -> usize {
    let set = |bits: u32| {
        trust
            .nodes()
            .iter()
            .filter(|node| bits >> node.0 & 1 == 1)
            .collect::<NodeSet>()
    };
    (0..1 << trust.size())
        .map(set)
        .filter(|set| trust.is_any_quorum(set))
        .map(|set| set.len())
        .min()
        .unwrap()
}

#[test]
fn with_crashed_and_naive_nodes_commits_come_within_the_papers_bound() {
    let (mut naive, mut skipped) = (0, 0);
    for seed in 0..12 {
        let mut scenario = Scenario::new(random_trust(seed));
        (
            scenario.seed,
            scenario.real_coin,
            scenario.params.fast_anchors,
        ) = (seed, false, 0);
        scenario.transactions = 400;
        for node in scenario.trust.nodes().clone().iter().take(2) {
            scenario.add_fault(node, Behaviour::Crash);
            if scenario.guild().is_empty() {
                scenario.faulty.remove(scenario.trust.name(node));
            }
        }
        // The bound is on a mean, and a system with all but one quorum crashed meets it exactly.
        let (mut waves, mut commits) = (0.0, 0.0);
        for run in 0..4 {
            scenario.seed = 4 * seed + run;
            let report = passes(&scenario);
            waves += report.waves as f64;
            commits += report.waves_committed as f64;
            naive += report.coverage["naive_nodes"];
            skipped += report.coverage["skipped_anchors"];
        }
        let chance = smallest_quorum(&scenario.trust) as f64 / scenario.trust.size() as f64;
        let three_deviations = 3.0 * (waves * chance * (1.0 - chance)).sqrt();
        assert!(
            commits + three_deviations >= waves * chance,
            "seed {seed}: {commits} of {waves}"
        );
    }
    assert!(naive > 0 && skipped > 0);
}

#[test]
fn a_payload_crosses_each_link_once() {
    let mut bench = Bench::new("dependents-7", |_, options| options.encode = true);
    // A link that comes up is sent what it may have missed.
    bench.rest(10);
    bench.run(100, &bench.all());
    bench.rest(50);
    bench.assert_settled();
    let mut crossings = BTreeSet::new();
    for (from, action) in bench.cluster.observer().0.borrow().iter() {
        if let Action::Send {
            to,
            message: Message::Vertex(vertex),
        } = action
        {
            assert_eq!(vertex.slot().author, *from);
            assert!(to.iter().all(|to| crossings.insert((vertex.slot(), to))));
        }
    }
    assert!(crossings.len() > 1000);
}

#[test]
fn one_seed_gives_one_run() {
    for seed in 0..4 {
        let [first, second] = [(); 2].map(|()| Scenario::random(seed).run().unwrap());
        assert!(first.commits == second.commits && first.coverage == second.coverage);
        assert_eq!(first.story, second.story);
    }
}
