//! The time of a commit, and the application's rule away from the machine.

use std::prelude::rust_2024::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::vec;

use super::script::{Script, config, four, node, nodes, params, slot, vertex};
use crate::epochs::{Card, Epoch};
use crate::ordering::{Commit, Event, Message, Orderer, Params, Record, Setup, Vertex, Vote};
use crate::proof::SigningKey;
use crate::{Fault, NodeId};

const DAY: u64 = 86_400_000;
const NOON: u64 = 20_000 * DAY + DAY / 2;

fn dated(author: char, round: u64, time_ms: u64) -> Vertex {
    let parents = nodes(if round == 1 { "" } else { "abcd" });
    Vertex::with_notices(
        slot(author, round),
        parents,
        vec![],
        Some(time_ms),
        vec![],
        [].into_iter(),
    )
}

/// Each round has the clocks of a, b, c and d.
fn run(rounds: &[[u64; 4]]) -> Script {
    let mut script = Script::new(config(&four(), &Params::fast_lane(), ""));
    for (round, clocks) in (1..).zip(rounds) {
        script.step(Event::Date(clocks[0]));
        for (author, &clock) in ('b'..).zip(&clocks[1..]) {
            script.deliver(&dated(author, round, clock));
        }
    }
    script
}

fn times(script: &Script) -> Vec<u64> {
    script
        .commits()
        .iter()
        .map(|commit| commit.time_ms().unwrap())
        .collect()
}

#[test]
fn one_clock_neither_pushes_the_time_ahead_nor_holds_it_back() {
    for (wrong, expected) in [(NOON + DAY, 2), (u64::MAX, 2), (NOON - DAY, 1), (0, 1)] {
        let rounds = [0, 10, 20].map(|t| [NOON + t + 1, NOON + t + 2, NOON + t + 3, wrong]);
        assert_eq!(
            times(&run(&rounds)),
            [NOON + expected, NOON + 10 + expected]
        );
    }
}

#[test]
fn it_never_goes_back_and_survives_every_encoding_and_a_restart() {
    let mut script = run(&[[NOON; 4], [NOON - 5; 4], [NOON + 5; 4], [NOON + 9; 4]]);
    assert_eq!(times(&script), [NOON, NOON, NOON + 5]);
    let commit = script.commits().remove(2);
    let untimed = Commit::new(
        commit.index(),
        commit.summary().previous,
        commit.vertices().to_vec(),
    );
    assert_ne!(
        untimed.unwrap().digest(),
        commit.digest(),
        "the digest covers it"
    );
    assert_eq!(
        crate::wire::decode(&crate::wire::encode(&commit)).as_ref(),
        Ok(&commit)
    );
    let messages = [
        Message::Summaries(vec![commit.summary().clone()]),
        Message::Vertex(dated('b', 1, NOON)),
    ];
    for message in messages {
        assert_eq!(Message::decode(message.encode()), Ok(message));
    }
    script.agree("bcd");
    for records in [script.records(), script.node.snapshot()] {
        let stored = records
            .iter()
            .map(|record| Record::decode(&crate::wire::encode(record)).unwrap());
        let restarted = Orderer::recover(script.node.setup().clone(), stored).unwrap();
        assert_eq!(restarted.dates, script.node.dates);
    }
}

#[test]
fn a_network_of_the_first_release_has_no_time() {
    let mut script = Script::paper("");
    script.step(Event::Date(NOON));
    script.step(Event::Submit("work".into()));
    assert_eq!(script.proposal(1), vertex('a', 1, "", &[b"work"]));
    script.send('b', Message::Vertex(dated('b', 1, NOON)));
    assert_eq!(script.blamed(), [(node('b'), Fault::Malformed)]);
}

#[test]
fn a_vertex_that_was_judged_beforehand_does_not_meet_the_rule_again() {
    let calls = Arc::new(AtomicUsize::new(0));
    let with_rule = || {
        let calls = calls.clone();
        let setup = Setup::without_secret(config(&four(), &Params::fast_lane(), ""), node('a'));
        setup.unwrap().with_batch_rule(move |transactions| {
            calls.fetch_add(1, Ordering::Relaxed);
            !transactions.contains(&&b"bad"[..])
        })
    };
    let (setup, mut script) = (with_rule(), Script::with(with_rule()));
    let good = |author| vertex(author, 1, "", &[b"one", b"two"]);
    assert!(script.node.would_judge(node('b'), &good('b')));
    assert!(
        !script.node.would_judge(node('c'), &good('b')),
        "it is only relayed"
    );
    assert!(
        !script
            .node
            .would_judge(node('b'), &vertex('b', 999, "abc", &[b"far"]))
    );

    let judged =
        [good('b'), vertex('c', 1, "", &[b"one", b"bad"])].map(|v| script.node.setup().judge(v));
    for vertex in judged {
        script.step(Event::Message {
            from: vertex.slot().author,
            message: Message::Vertex(vertex),
        });
    }
    assert_eq!(calls.load(Ordering::Relaxed), 2);
    assert!(script.has_voted(Vote::Echo(slot('b', 1), good('b').digest())));
    assert_eq!(script.blamed(), [(node('c'), Fault::RefusedTransaction)]);
    assert!(
        !script.node.would_judge(node('b'), &good('b')),
        "it is held already"
    );

    // The verdict of another node's rule counts for nothing here.
    let foreign = setup.judge(good('d'));
    assert!(script.node.would_judge(node('d'), &foreign));
    script.send('d', Message::Vertex(foreign));
    assert_eq!(calls.load(Ordering::Relaxed), 4);
}

#[test]
fn after_a_rest_no_transaction_goes_into_a_vertex_that_could_be_an_anchor_by_itself() {
    let trust = four();
    let keys = [1, 2, 3, 4].map(|seed| SigningKey::from_seed(&[seed; 32]));
    let cards =
        [0, 1, 2, 3].map(|n| Card::new(trust.name(NodeId(n)), "a:1", &keys[usize::from(n)]));
    for (params, loaded_round) in [(params(6), 2), (Params::fast_lane(), 1)] {
        let epoch = Epoch::with_predictable_coin_for_simulation(&trust, &cards, params);
        let mut script = Script::new(epoch.unwrap().config().clone());
        script.step(Event::Date(NOON));
        script.step(Event::Submit("work".into()));
        ('b'..='d').for_each(|author| script.deliver(&dated(author, 1, NOON)));
        assert_eq!(script.proposal(loaded_round).transaction_count(), 1);
    }
}
