//! Networks that change, under each step and each cheat.

use kith_conformance::{Cheat, Fault, Step};

use crate::support::{passes, with_step};

#[test]
fn each_step_is_carried_out() {
    for &step in Step::ALL {
        let is_carried_out = |seed| passes(&with_step(step, seed)).coverage[step.case()] > 0;
        assert!((0..5).any(is_carried_out), "{step:?}");
    }
}

#[test]
fn keys_are_dealt_and_changes_pass_beside_each_cheat() {
    for (seed, &cheat) in (0..).zip(Cheat::ALL) {
        let mut scenario = with_step(Step::OwnKey, seed);
        scenario.faulty.insert("n4".into(), Fault::Cheats(cheat));
        scenario.real_coin = true;
        let coverage = passes(&scenario).coverage;
        assert!(
            coverage["faulty_voters"] > 0 && coverage["joint_keys"] > 0,
            "{cheat:?}"
        );
    }
}
