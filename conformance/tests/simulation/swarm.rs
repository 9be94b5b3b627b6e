//! The seeds of `kith swarm` whose networks change, and the shrinking of one that fails.

use std::collections::BTreeMap;

use kith_conformance::NetworkKind;
use kith_conformance::epochs::Step;
use kith_conformance::swarm::{Case, Cut};

/// How many of the odd seeds below `end` meet each hard case.
fn changing_seeds_pass(end: u64) -> BTreeMap<&'static str, u64> {
    let mut occurred = BTreeMap::<_, u64>::new();
    for seed in (1..end).step_by(2) {
        let finding = Case::new(seed).run().unwrap();
        assert_eq!(
            finding.violations,
            [],
            "to repeat it: kith swarm --seed {seed} --count 1"
        );
        for (name, count) in finding.counts {
            *occurred.entry(name).or_default() += u64::from(count > 0);
        }
    }
    occurred
}

#[test]
fn a_share_of_the_changing_networks_keeps_every_invariant() {
    let occurred = changing_seeds_pass(60);
    for case in [
        "epochs",
        "cheats",
        "joint_keys",
        "released_genesis",
        "restarts_in_a_change",
    ] {
        assert!(occurred[case] > 0, "{occurred:?}");
    }
}

#[test]
#[ignore = "takes minutes"]
fn a_larger_share_meets_every_hard_case() {
    let occurred = changing_seeds_pass(1000);
    assert!(occurred.values().all(|&seeds| seeds > 0), "{occurred:?}");
}

#[test]
fn shrinking_keeps_just_what_the_failure_needs() {
    let fails = |case: &Case| matches!(case, Case::Changing(s) if s.restarts && s.steps.iter().any(|step| step.0 == Step::LoseLog));
    let is_large = |case: &Case| matches!(case, Case::Changing(s) if s.steps.len() > 2 && !s.faulty.is_empty() && s.trust.size() > 4);
    let case = (0..2000)
        .map(Case::new)
        .find(|case| is_large(case) && fails(case))
        .unwrap();
    // As a user would pass them to `--without`.
    let words = case.shrink(fails).into_iter().map(|cut| cut.to_string());
    let small = words.fold(case, |case, word| {
        case.without(&word.parse().unwrap()).unwrap()
    });
    assert!(fails(&small));
    let Case::Changing(small) = small else {
        unreachable!()
    };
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
        let cut =
            |case: Case, word: &str| case.without(&word.parse::<Cut>().unwrap()).unwrap_or(case);
        let finding = cuts.into_iter().fold(Case::new(seed), cut).run();
        assert_eq!(finding.unwrap_or_default().violations, [], "seed {seed}");
    }
}

/// It was off when its new key passed, and each node that it knows has left or has a new key too.
#[test]
fn a_node_is_found_under_a_key_that_it_does_not_present_yet() {
    assert_eq!(Case::new(4767).run().unwrap().violations, []);
}

/// Each with the fault that it has found.
const FINDERS: &[(u64, &str)] = &[
    (
        841,
        "a forwarded transaction that was committed twice, since a link repeated the request",
    ),
    (
        1_019_480,
        "a late alarm, after an outage has lost the question of what the peers keep",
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
    (
        7_103_344,
        "a distant node that needs its own vertices, and whose transactions never came in time",
    ),
];

#[test]
fn the_seeds_that_have_found_a_fault_pass() {
    for &(seed, fault) in FINDERS {
        assert_eq!(Case::new(seed).run().unwrap().violations, [], "{fault}");
    }
}
