//! Starting again from records.

use std::prelude::rust_2024::*;

use super::script::{Script, config, four, node, params, slot, vertex};
use crate::ordering::{Event, Message, Orderer, Params, Record, RecoverError, Setup, Vote};
use crate::{Fault, Wave};

/// A run with commits, pruning, a requeued vertex and a queue.
fn busy() -> Script {
    let mut script = Script::new(config(
        &four(),
        &Params {
            horizon_rounds: 4,
            ..params(1)
        },
        "bc",
    ));
    for round in 1..=17 {
        script.back_own = round > 3;
        script.step(Event::Submit(std::vec![round as u8].into()));
        script.rounds(round..=round);
        script.vote("bc", Vote::Confirm(Wave(round / 6)));
        script.coin(round / 6, "bcd");
        script.agree("bc");
    }
    script
        .node
        .step_into(Event::Submit("waiting".into()), &mut script.actions);
    script
}

fn recover(script: &Script, records: &[Record]) -> Result<Orderer, RecoverError> {
    Orderer::recover(script.node.setup().clone(), records.iter().cloned())
}

#[test]
fn the_log_and_a_snapshot_both_give_the_state_back() {
    let script = busy();
    let snapshot = script.node.snapshot();
    assert!(script.commits().len() >= 3 && snapshot.len() < script.records().len());
    assert_eq!(
        recover(&script, &script.records()).unwrap().snapshot(),
        snapshot
    );
    assert_eq!(recover(&script, &snapshot).unwrap().snapshot(), snapshot);
    assert_eq!(
        recover(&script, &[script.records(), snapshot.clone()].concat())
            .unwrap()
            .snapshot(),
        snapshot
    );
}

#[test]
fn every_prefix_of_the_log_recovers() {
    let script = busy();
    let records = script.records();
    for end in 1..=records.len() {
        let mut node = recover(&script, &records[..end]).unwrap();
        let commits = records[..end]
            .iter()
            .filter(|record| matches!(record, Record::Commit(_)));
        assert_eq!(node.status().next_commit.0, commits.count() as u64);
        node.step(Event::Tick);
        assert_eq!(
            recover(&script, &node.snapshot()).unwrap().snapshot(),
            node.snapshot()
        );
    }
}

#[test]
fn the_commits_in_the_log_come_back() {
    let (script, mut commits) = (busy(), Vec::new());
    Orderer::recover_with_commits(script.node.setup().clone(), script.records(), |c| {
        commits.push(c)
    })
    .unwrap();
    assert_eq!(commits, script.commits());
}

#[test]
fn a_snapshot_that_is_cut_short_is_refused() {
    let script = busy();
    let (records, snapshot) = (script.records(), script.node.snapshot());
    for end in 1..snapshot.len() {
        let torn = recover(&script, &[&records, &snapshot[..end]].concat());
        assert_eq!(
            torn.err(),
            Some(RecoverError::TornSnapshot(records.len() as u64))
        );
    }
}

#[test]
fn an_echo_outlives_a_restart() {
    let mut script = Script::paper("");
    script.send('b', Message::Vertex(vertex('b', 1, "", &[b"first"])));
    script.node = recover(&script, &script.records()).unwrap();
    script.send('b', Message::Vertex(vertex('b', 1, "", &[b"second"])));
    assert_eq!(script.blamed(), [(node('b'), Fault::Equivocation)]);
}

#[test]
fn a_log_that_is_not_this_nodes_is_refused() {
    let script = busy();
    let records = script.records();
    assert_eq!(
        recover(&script, &[]).err(),
        Some(RecoverError::NoCheckpoint)
    );
    assert_eq!(
        recover(&script, &records[1..]).err(),
        Some(RecoverError::NoCheckpoint)
    );
    assert_eq!(
        recover(&Script::paper(""), &records).err(),
        Some(RecoverError::WrongConfig)
    );
    let other = Setup::without_secret(script.node.setup().config().clone(), node('b')).unwrap();
    assert_eq!(
        Orderer::recover(other, records.clone()).err(),
        Some(RecoverError::WrongNode)
    );
    for stray in [
        Record::Inserted(slot('b', 1)),
        Record::Held(vertex('b', u64::MAX, "abc", &[])),
    ] {
        let log = [records[0].clone(), stray];
        assert_eq!(
            recover(&script, &log).err(),
            Some(RecoverError::Inconsistent(1))
        );
    }
}
