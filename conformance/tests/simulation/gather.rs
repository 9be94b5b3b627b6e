//! The paper's gathers.

use std::collections::BTreeMap;

use kith_conformance::{GatherScenario, random_trust};
use kith_core::NodeSet;
use kith_core::gather::{Action, Message, Variant};

use crate::support::{ids, system};

#[test]
fn three_rounds_give_the_papers_sets_and_no_core() {
    let mut scenario = GatherScenario::new(system("paper-30"));
    (scenario.variant, scenario.quorum_first) = (Variant::ThreeRound, true);
    let trust = scenario.trust.clone();
    let mut sets = BTreeMap::<_, BTreeMap<_, _>>::new();
    let report = scenario.run_with(|_, node, machine, event| {
        let actions = machine.step(event);
        for action in &actions {
            let (name, set) = match action {
                Action::Send {
                    message: Message::DistributeS(set),
                    ..
                } => ("S", set.clone()),
                Action::Send {
                    message: Message::DistributeT(set),
                    ..
                } => ("T", set.clone()),
                Action::Deliver(values) => {
                    ("U", values.iter().map(|&(author, _)| author).collect())
                }
                _ => continue,
            };
            sets.entry(name)
                .or_default()
                .insert(trust.name(node), trust.names(&set));
        }
        actions
    });
    let figures: BTreeMap<_, _> =
        serde_json::from_str(include_str!("../data/paper-30-gather.json")).unwrap();
    assert_eq!(sets, figures);
    assert_eq!(report.common_core, None);
    assert_eq!(
        report
            .violations
            .iter()
            .map(|v| v.invariant)
            .collect::<Vec<_>>(),
        ["common core"]
    );
}

#[test]
fn constant_rounds_have_a_core_on_the_same_system() {
    for seed in 0..10 {
        let mut scenario = GatherScenario::new(system("paper-30"));
        (scenario.seed, scenario.quorum_first) = (seed, seed == 0);
        let report = scenario.run();
        assert!(
            report.violations.is_empty() && report.common_core.is_some(),
            "seed {seed}"
        );
        assert_eq!(report.outputs.len(), 30);
    }
}

#[test]
fn three_rounds_are_enough_under_one_threshold() {
    for seed in 0..50 {
        let mut scenario = GatherScenario::new(system("threshold-10"));
        (scenario.variant, scenario.seed, scenario.quorum_first) =
            (Variant::ThreeRound, seed, seed == 0);
        (scenario.crashed, scenario.twins) = (ids(&[9]), ids(&[0, 1]));
        let report = scenario.run();
        assert_eq!(
            (report.violations, report.members.len()),
            (vec![], 7),
            "seed {seed}"
        );
    }
}

#[test]
fn gather_holds_and_ends_on_random_systems_with_faulty_and_naive_nodes() {
    let (mut checked, mut with_naive) = (0, 0);
    for seed in 0..1500 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut scenario = GatherScenario::new(random_trust(seed));
        let mut some = |of: &NodeSet| of.iter().filter(|_| rng.u8(..7) == 0).collect::<NodeSet>();
        scenario.crashed = some(scenario.trust.nodes());
        scenario.twins = some(&scenario.trust.nodes().difference(&scenario.crashed));
        (scenario.seed, scenario.quorum_first) = (seed, seed % 8 == 0);
        let report = scenario.run();
        assert_eq!(report.violations, [], "seed {seed}");
        let correct = scenario.trust.size() - scenario.crashed.len() - scenario.twins.len();
        checked += usize::from(!report.members.is_empty());
        with_naive += usize::from((1..correct).contains(&report.members.len()));
    }
    assert!(checked > 500 && with_naive > 50, "{checked} {with_naive}");
}
