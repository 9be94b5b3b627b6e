//! The time of commits, with wrong clocks.

use kith_conformance::Scenario;
use kith_core::NodeId;
use kith_core::ordering::Params;
use kith_core::trust::Trust;

const DAY_MS: i64 = 86_400_000;

/// The time of the last commit, if this many of ten clocks are off by `error`.
fn last_time(wrong: u16, error: i64) -> i64 {
    let mut scenario = Scenario::new(Trust::symmetric(10).unwrap().admit().unwrap());
    (scenario.params, scenario.clock, scenario.transactions) = (Params::fast_lane(), true, 40);
    scenario.wrong_dates = (0..wrong).map(|node| (NodeId(node), error)).collect();
    let report = scenario.run().unwrap();
    assert_eq!(report.violations, []);
    let (_, commits) = report.commits.iter().next().unwrap();
    commits.last().unwrap().time_ms().unwrap() as i64
}

#[test]
fn a_third_of_the_clocks_cannot_move_it_and_more_can() {
    let right = last_time(0, 0);
    for error in [DAY_MS, -DAY_MS] {
        assert!((last_time(3, error) - right).abs() < 1000);
        assert!((last_time(7, error) - right - error).abs() < 1000);
    }
}
