//! Networks that change, under each step and each cheat.

use kith_conformance::epochs::{Cheat, Fault, Report, Scenario, Step};

use crate::support::system;

fn passes(scenario: &Scenario) -> Report {
    let report = scenario.run().unwrap();
    assert_eq!(report.violation, None, "{}", report.story.join("\n"));
    report
}

fn count(report: &Report, case: &str) -> u64 {
    let mut counts = report.cases.counts();
    counts.find(|(name, _)| *name == case).unwrap().1
}

#[test]
fn each_step_is_carried_out() {
    for &step in Step::ALL {
        let is_carried_out = |seed| {
            let mut scenario = Scenario::new(system("threshold-4"));
            (scenario.steps, scenario.seed) = (vec![(step, seed)], seed);
            count(&passes(&scenario), step.case()) > 0
        };
        assert!((0..5).any(is_carried_out), "{step:?}");
    }
}

#[test]
fn keys_are_dealt_and_changes_pass_beside_each_cheat() {
    for (seed, &cheat) in (0..).zip(Cheat::ALL) {
        let mut scenario = Scenario::new(system("threshold-4"));
        scenario.faulty.insert("n4".into(), Fault::Cheats(cheat));
        (scenario.real_coin, scenario.seed) = (true, seed);
        scenario.steps = vec![(Step::OwnKey, seed)];
        let report = passes(&scenario);
        assert!(count(&report, "faulty_voters") > 0);
        assert!(count(&report, "joint_keys") > 0, "{cheat:?}");
    }
}

#[test]
fn a_seed_fixes_the_run() {
    let [first, second] = [(); 2].map(|()| passes(&Scenario::random(1)));
    assert_eq!((first.story, first.cases), (second.story, second.cases));
}
