//! Traces that another revision of the core wrote. Those in `data` are the releases', by the
//! version of their format, and are never recorded anew.

use std::fs;
use std::path::PathBuf;

use kith_conformance::Scenario;
use kith_core::ordering::{Action, BEHAVIOUR_REVISION, Record};
use kith_trace::{Compare, Options, Subject, Trace};

use crate::support::{four, record_bare, wrapped};

fn released(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "tests/data", name]
        .iter()
        .collect()
}

/// The part in `bytes` as if this revision had written it. It must be of version 2.
fn with_revision(mut bytes: Vec<u8>, revision: u8) -> Vec<u8> {
    let length = u32::from_le_bytes(*bytes[8..].first_chunk().unwrap()) as usize;
    bytes[21] = revision;
    let body = crc32fast::hash(&bytes[20..20 + length]);
    bytes[12..16].copy_from_slice(&body.to_le_bytes());
    let head = crc32fast::hash(&bytes[8..16]);
    bytes[16..20].copy_from_slice(&head.to_le_bytes());
    bytes
}

fn without(is_lost: fn(&Action) -> bool) -> impl Subject {
    wrapped(move |core, event, actions| {
        core.step_into(event, actions);
        actions.retain(|action| !is_lost(action));
    })
}

#[test]
fn every_trace_of_each_release_replays_and_is_summarised() {
    let all = |version| fs::read_dir(released(version)).unwrap();
    let cases: Vec<_> = all("traces-v1").chain(all("traces-v2")).collect();
    assert_eq!(cases.len(), 15 + 21);
    for case in cases {
        let trace = Trace::open(case.unwrap().path()).unwrap();
        let report = trace.replay(Compare::Actions).unwrap();
        assert_eq!(report.divergence, None, "{trace:?}");
        assert!(report.commits > 0, "{trace:?}");
        assert_eq!(trace.summarise().unwrap().replay, report);
    }
}

#[test]
fn only_a_start_from_an_earlier_life_counts_as_a_restart() {
    let restarts = |name| {
        Trace::open(released("traces-v1").join(name))
            .unwrap()
            .summarise()
            .unwrap()
            .restarts
    };
    assert_eq!(
        ["quic-node", "restart", "catch-up", "restart/00000001.trace"].map(restarts),
        [0, 1, 1, 1]
    );
}

#[test]
fn other_actions_are_excused_in_the_parts_of_another_revision_alone() {
    let (directory, mut scenario) = (tempfile::tempdir().unwrap(), Scenario::new(four()));
    (scenario.transactions, scenario.clock) = (10, true);
    record_bare(&scenario, directory.path(), &Options::for_simulation());
    let ours = fs::read(directory.path().join("n1/00000000.trace")).unwrap();
    assert_eq!(u32::from(ours[21]), BEHAVIOUR_REVISION);
    let theirs = with_revision(ours.clone(), 99);
    // The revision that it fell back from, and the part in which it diverged.
    let replay = |parts: &[&Vec<u8>], is_lost| {
        let trace = Trace::from_parts("t", parts.iter().copied().cloned());
        let report = trace
            .replay_with(Compare::Actions, &mut without(is_lost))
            .unwrap();
        (report.fell_back_from, report.divergence.map(|at| at.part))
    };
    let part = |number| Some(PathBuf::from(format!("t/0000000{number}.trace")));
    let notes: fn(&Action) -> bool = |action| matches!(action, Action::Note(_));
    let commits = |action: &Action| matches!(action, Action::Store(Record::Commit(_)));

    assert_eq!(replay(&[&theirs], |_| false), (None, None));
    assert_eq!(replay(&[&theirs], notes), (Some(99), None));
    assert_eq!(replay(&[&theirs], commits), (Some(99), part(0)));
    assert_eq!(replay(&[&ours], notes), (None, part(0)));
    assert_eq!(replay(&[&theirs, &ours], notes), (Some(99), part(1)));
}
