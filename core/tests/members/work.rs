//! What one message from a peer can make a node do.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use kith_core::ordering::{Action, Event, Message, Orderer, Params, Record, Setup, Vertex};
use kith_core::{Bytes, CommitIndex, Fault, NodeId, NodeSet, Round, Slot};

use crate::network::{Driver, Network, config};

const PEER: NodeId = NodeId(1);

fn setup() -> Setup {
    Setup::without_secret(config(Params::fixed_anchors()), NodeId(0)).unwrap()
}

fn vertex(round: u64, transactions: &[&[u8]]) -> Vertex {
    let strong: NodeSet = (0..3).map(NodeId).filter(|_| round > 1).collect();
    let slot = Slot::new(Round(round), PEER);
    Vertex::new(slot, strong, vec![], transactions.iter().copied())
}

fn from_peer(message: Message) -> Event {
    Event::Message {
        from: PEER,
        message,
    }
}

fn rule_calls(vertices: impl Iterator<Item = Vertex>) -> usize {
    let calls = Arc::new(AtomicUsize::new(0));
    let counter = calls.clone();
    let mut node = Orderer::new(setup().with_rule(move |transaction| {
        counter.fetch_add(1, Ordering::Relaxed);
        !transaction.starts_with(b"bad")
    }));
    for vertex in vertices {
        node.step(from_peer(Message::Vertex(vertex)));
        node.step(Event::Flush);
    }
    calls.load(Ordering::Relaxed)
}

#[test]
fn the_rule_runs_once_and_only_for_a_vertex_that_is_kept() {
    let many = [&b"good"[..]; 1000];
    let copies = |vertex| std::iter::repeat_n(vertex, 100);
    assert_eq!(rule_calls(copies(vertex(10_000, &many))), 0);
    assert_eq!(rule_calls(copies(vertex(1, &many))), 1000);
    let variants = |last: &'static str| {
        (0..100).map(move |i| {
            vertex(
                1,
                &[&many[..], &[format!("{last} {i}").as_bytes()]].concat(),
            )
        })
    };
    assert_eq!(rule_calls(variants("good")), 1001, "equivocations");
    assert_eq!(rule_calls(variants("bad")), 1001, "refused vertices");
}

#[test]
fn an_empty_vertex_buys_no_more_work_than_a_transaction() {
    let records = |prepare: &dyn Fn(&mut Network)| {
        let mut network = Network::new(Params::fixed_anchors(), Driver::TicksOnly, 1, 1);
        prepare(&mut network);
        network.run_until(2000);
        network.members[0].records
    };
    let transaction = records(&|network| network.load(1, 0..1, 1, 8));
    for round in [2, 3, 64] {
        let event = from_peer(Message::Vertex(vertex(round, &[])));
        let empty = records(&|network| network.schedule(0, 0, event.clone()));
        assert!(empty <= transaction, "{empty} against {transaction}");
    }
}

#[test]
fn questions_about_past_commits_are_rationed_by_the_tick() {
    let served = |question: Message| {
        let mut node = Orderer::new(setup());
        let mut actions = Vec::new();
        for _ in 0..10 {
            (0..100).for_each(|_| node.step_into(from_peer(question.clone()), &mut actions));
            node.step_into(Event::Tick, &mut actions);
        }
        actions.retain(|action| matches!(action, Action::Serve(_)));
        actions.len()
    };
    let first = CommitIndex(0);
    assert_eq!(served(Message::AskSummaries(first)), 8 + 10 * 4);
    assert_eq!(served(Message::AskDigests(first)), 8 + 10 * 4);
    assert_eq!(served(Message::AskCommitted(vec![(first, 0)])), 4 + 10 * 2);
}

#[test]
fn a_padded_encoding_is_refused_from_a_peer_and_still_opens_from_a_log() {
    let padded = Bytes::from_static(&[0, 1, 1, 0, 0x80, 0x80, 0x80, 0x80, 0x80, 0]);
    let question = Bytes::from_static(&[5, 0x80, 0]);
    assert_eq!(
        Message::decode(vec![5, 0].into()),
        Ok(Message::AskDigests(CommitIndex(0)))
    );
    for bytes in [padded.clone(), question] {
        assert!(Message::decode(bytes.clone()).is_err());
        let mut node = Orderer::new(setup());
        node.step(Event::Flush);
        let blame = Action::Blame {
            peer: PEER,
            fault: Fault::Malformed,
        };
        assert_eq!(node.step(Event::received(PEER, bytes)), [blame]);
    }
    let record = Record::Held(Vertex::decode(padded).unwrap());
    let mut stored = Vec::new();
    record.encode_into(&mut stored);
    assert_eq!(Record::decode(&stored), Ok(record));
}

/// Nodes of the first release commit such a vertex, and two sources may both send it.
#[test]
fn passing_on_another_authors_padded_vertex_is_no_fault() {
    let padded = Bytes::from_static(&[0, 1, 1, 0, 0x80, 0x80, 0x80, 0x80, 0x80, 0]);
    let mut node = Orderer::new(setup());
    node.step(Event::Flush);
    assert_eq!(node.step(Event::received(NodeId(2), padded)), []);
}
