//! Rotation keeps a trace within its limit, and keeps every promise of the node.

use std::fs;

use kith_conformance::{NetworkKind, Scenario};
use kith_trace::{Compare, Options, Trace, check_agreement};
use tempfile::tempdir;

use crate::support::{four, parts, record, under_attack};

fn limited(max_bytes: u64) -> Options {
    let mut options = Options::for_simulation();
    options.max_bytes = max_bytes;
    options
}

#[test]
fn old_parts_go_and_each_that_stays_replays_alone() {
    let (dir, limit) = (tempdir().unwrap(), 200_000);
    let mut scenario = Scenario::new(four());
    (scenario.transactions, scenario.params.horizon_rounds) = (1500, 16);
    let (_, traces) = record(&scenario, dir.path(), &limited(limit));

    let parts = parts(&dir.path().join("n1"));
    assert!(parts.len() >= 2 && !parts[0].ends_with("00000000.trace"));
    let sizes = parts.iter().map(|part| fs::metadata(part).unwrap().len());
    assert!(sizes.sum::<u64>() <= limit);
    for part in parts {
        let report = Trace::open(part).unwrap().replay(Compare::Actions).unwrap();
        assert_eq!((report.divergence, report.breaks), (None, vec![]));
    }
    let agreement = check_agreement(&traces).unwrap();
    assert!(agreement.shared > 0 && agreement.conflict.is_none());
}

#[test]
fn nodes_that_rotate_under_attack_break_no_invariant_and_replay() {
    let mut rotations = 0;
    for seed in 0..12 {
        let (dir, scenario) = (tempdir().unwrap(), under_attack(seed));
        for trace in record(&scenario, dir.path(), &limited(2 << 20)).1 {
            let summary = trace.summarise().unwrap();
            assert_eq!(summary.replay.divergence, None, "seed {seed}");
            rotations += summary.replay.parts.saturating_sub(summary.restarts + 1);
        }
    }
    assert!(rotations > 0);
}

#[test]
fn each_payload_is_written_once() {
    let (dir, mut scenario) = (tempdir().unwrap(), Scenario::new(four()));
    (scenario.transactions, scenario.transaction_bytes) = (40, 100_000);
    scenario.network = NetworkKind::Lockstep;
    record(&scenario, dir.path(), &Options::for_simulation());
    let bytes = fs::metadata(&parts(&dir.path().join("n1"))[0])
        .unwrap()
        .len();
    assert!((4_000_000..4_100_000).contains(&bytes), "{bytes}");
}
