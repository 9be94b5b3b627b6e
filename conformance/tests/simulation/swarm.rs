//! The seeds of `kith swarm`, and the shrinking of one that fails.

use std::collections::BTreeMap;

use kith_conformance::{Behaviour, Cut, NetworkKind, Scenario, Step};

use crate::support::passes;

/// How often these seeds meet each hard case, and send each kind of packet and of vote.
fn pass(seeds: impl Iterator<Item = u64>) -> [BTreeMap<&'static str, u64>; 2] {
    let [mut cases, mut kinds] = [BTreeMap::new(), BTreeMap::new()];
    for seed in seeds {
        let report = Scenario::random(seed).run().unwrap();
        assert_eq!(
            report.violations,
            [],
            "to repeat it: kith swarm --seed {seed} --count 1"
        );
        for (case, count) in report.coverage.counts() {
            *cases.entry(case).or_default() += count;
        }
        for (kind, count) in report.coverage.sent {
            *kinds.entry(kind).or_default() += count;
        }
    }
    [cases, kinds]
}

#[test]
fn a_share_of_the_fixed_networks_keeps_every_invariant_and_meets_every_hard_case_of_ordering() {
    let [cases, _] = pass((0..300).step_by(2));
    let common =
        "caught_up_commits coin_shares direct_commits fall_backs fast_lane fetched_vertices
        indirect_commits naive_nodes outages rejoins requeued_vertices restarts shortcuts sit_outs
        skipped_anchors slow_liars timed_transactions";
    for case in common.split_whitespace() {
        assert!(cases[case] >= 10, "{case}: {cases:?}");
    }
    // These come at most once in a seed, and only in a few of the timely ones.
    assert!(cases["distant_members"] > 0 && cases["retention_alarms"] > 0);
}

#[test]
fn a_share_of_the_changing_networks_keeps_every_invariant_and_sends_every_kind_of_message() {
    let [cases, kinds] = pass((1..60).step_by(2));
    for case in [
        "epochs",
        "cheats",
        "joint_keys",
        "released_genesis",
        "restarts_in_a_change",
    ] {
        assert!(cases[case] > 0, "{cases:?}");
    }
    assert!(kinds.values().all(|&count| count > 0), "{kinds:?}");
}

#[test]
#[ignore = "takes minutes"]
fn a_larger_share_meets_every_hard_case() {
    let [cases, _] = pass(0..1000);
    assert!(cases.values().all(|&count| count > 0), "{cases:?}");
}

/// A network that loses track of how long it has held a vertex never lets these runs finish.
#[test]
fn the_starving_network_delivers_in_the_end_under_a_flood() {
    let is_flooded = |s: &Scenario| {
        s.faulty
            .values()
            .any(|&fault| fault == Behaviour::Flood.into())
    };
    let starved = (0..)
        .map(Scenario::random)
        .filter(|s| s.network == NetworkKind::Starving);
    starved
        .filter(is_flooded)
        .take(2)
        .for_each(|scenario| _ = passes(&scenario));
}

#[test]
fn shrinking_keeps_just_what_the_failure_needs() {
    let fails = |s: &Scenario| s.restarts && s.steps.iter().any(|step| step.0 == Step::LoseLog);
    let is_large = |s: &Scenario| s.steps.len() > 2 && !s.faulty.is_empty() && s.trust.size() > 4;
    let large = (0..2000)
        .map(Scenario::random)
        .find(|s| is_large(s) && fails(s))
        .unwrap();
    // As a user would pass them to `--without`.
    let words = large.shrink(fails).into_iter().map(|cut| cut.to_string());
    let small = words.fold(large, |s, word| s.without(&word.parse().unwrap()).unwrap());
    assert!(fails(&small));
    assert_eq!(
        (small.steps.len(), small.faulty.len(), small.trust.size()),
        (1, 0, 4)
    );
    assert_eq!(
        (small.network, small.transactions),
        (NetworkKind::Lockstep, 0)
    );
}

#[test]
fn no_cut_makes_a_scenario_panic() {
    let cuts = [
        "trust", "coin", "restarts", "network", "load", "fault:a", "step1",
    ];
    for seed in 0..8 {
        let cut = |case: Scenario, word: &str| {
            case.without(&word.parse::<Cut>().unwrap()).unwrap_or(case)
        };
        let finding = cuts.into_iter().fold(Scenario::random(seed), cut).run();
        assert_eq!(finding.unwrap_or_default().violations, [], "seed {seed}");
    }
}

/// It was off when its new key passed, and each node that it knows has left or has a new key too.
#[test]
fn a_node_is_found_under_a_key_that_it_does_not_present_yet() {
    assert_eq!(Scenario::random(4767).run().unwrap().violations, []);
}

/// Each with the fault that it has found.
const FINDERS: &[(u64, &str)] = &[
    (
        841,
        "a forwarded transaction that was committed twice, since a link repeated the request",
    ),
    (
        2_036_557,
        "a late newcomer that a restart has locked out of its own renewal",
    ),
    (
        4_001_039,
        "a misled node's signature of another end, in the handover that it serves",
    ),
    (
        4_009_439,
        "a signature that a crash after the crossing has lost for good",
    ),
    (
        7_103_069,
        "a late newcomer that waited for its first commit on a network at rest",
    ),
];

#[test]
fn the_seeds_that_have_found_a_fault_pass() {
    for &(seed, fault) in FINDERS {
        assert_eq!(
            Scenario::random(seed).run().unwrap().violations,
            [],
            "{fault}"
        );
    }
}
