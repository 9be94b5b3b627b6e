//! Each place where the paper's pseudocode is wrong. Every test fails under the printed rule.

use std::prelude::rust_2024::*;

use super::script::{Script, config, node, nodes, params, slot, vertex};
use crate::ordering::{Decision, Event, Message, Note, Vote};
use crate::trust::{Formula, Trust};
use crate::{Fault, Round, Wave};

#[test]
fn early_confirms_of_the_next_wave_are_not_wiped() {
    let mut script = Script::paper("");
    script.vote("bcd", Vote::Confirm(Wave(1)));
    script.rounds(1..=2);
    assert_eq!(script.own_round(), 2);
    script.vote("bcd", Vote::Confirm(Wave(0)));
    script.rounds(3..=6);
    assert_eq!(script.own_round(), 6);
    script.round(7, "b:bcd");
    assert_eq!(script.own_round(), 7);
}

#[test]
fn late_confirms_of_the_last_wave_do_not_open_the_next() {
    let mut script = Script::paper("");
    script.vote("bc", Vote::Confirm(Wave(0)));
    script.rounds(1..=7);
    script.vote("bcd", Vote::Confirm(Wave(0)));
    assert_eq!(script.own_round(), 6);
}

#[test]
fn a_second_vertex_is_acknowledged_only_once_it_is_in_the_dag() {
    let mut script = Script::paper("");
    script.round(1, "b c");
    script.round(2, "b:bcd");
    assert!(!script.has_voted(Vote::Ack(slot('b', 2))));
    script.round(1, "d");
    assert!(script.has_voted(Vote::Ack(slot('b', 2))));
}

#[test]
fn the_third_vertex_covers_all_acknowledgements_and_ends_them() {
    let mut script = Script::paper("");
    script.step(Event::Submit("work".into()));
    script.round(1, "b c d");
    script.round(2, "b:bcd c:bcd");
    script.vote("bc", Vote::Confirm(Wave(0)));
    assert_eq!(*script.proposal(3).strong_edges(), nodes("abc"));
    script.round(2, "d:bcd");
    let acked = "abcd"
        .chars()
        .filter(|&author| script.has_voted(Vote::Ack(slot(author, 2))));
    assert_eq!(acked.collect::<String>(), "abc");
}

#[test]
fn one_quorum_passes_one_round() {
    let mut script = Script::paper("");
    script.vote("bcd", Vote::Confirm(Wave(0)));
    script.step(Event::Submit("work".into()));
    script.round(1, "b c d");
    assert_eq!(script.own_round(), 2);
    script.round(2, "b:bcd c:bcd");
    assert_eq!(script.own_round(), 3);
}

#[test]
fn round_one_has_no_edges() {
    let mut script = Script::paper("");
    script.round(1, "b c");
    script.round(2, "b:abc");
    assert!(script.proposal(1).strong_edges().is_empty());
    assert_eq!(*script.proposal(2).strong_edges(), nodes("abc"));
    script.send('d', Message::Vertex(vertex('d', 1, "abc", &[])));
    assert_eq!(script.blamed(), [(node('d'), Fault::InvalidEdges)]);
}

#[test]
fn a_node_without_transactions_rests_until_a_peer_needs_it() {
    let mut script = Script::paper("");
    script.ticks(10);
    assert_eq!(script.own_round(), 0);
    script.round(1, "b c d");
    assert_eq!(
        (script.own_round(), script.proposal(1).transaction_count()),
        (1, 0)
    );
    script.ticks(10);
    assert_eq!(script.own_round(), 1);
}

#[test]
fn a_node_without_transactions_proposes_while_those_of_others_are_unordered() {
    let mut script = Script::paper("");
    script.deliver(&vertex('b', 1, "", &[b"work"]));
    script.round(1, "c");
    assert_eq!(
        (script.own_round(), script.proposal(2).transaction_count()),
        (2, 0)
    );
}

#[test]
fn the_commit_rule_is_tried_again_when_support_arrives() {
    let mut script = Script::paper("d");
    script.vote("bcd", Vote::Confirm(Wave(0)));
    script.coin(0, "bcd");
    script.round(1, "b c");
    script.round(2, "b:abc c:abc");
    script.round(3, "b:abc c:abc");
    script.round(1, "d");
    script.round(2, "d:bcd");
    script.round(3, "d:bcd");
    // The first quorum of round 4 holds b, which has no path to the leader.
    script.round(4, "b:abc c:bcd");
    assert_eq!(*script.proposal(4).strong_edges(), nodes("abcd"));
    assert_eq!(script.anchors(), []);
    script.round(4, "d:bcd");
    assert_eq!(script.anchors(), [slot('d', 1)]);
}

#[test]
fn the_quorum_of_any_node_commits() {
    let strict = Formula::of(4, nodes("bcde").iter()).unwrap();
    let lenient = Formula::of(3, nodes("bcde").iter()).unwrap();
    let formulas = [strict].into_iter().chain(std::iter::repeat_n(lenient, 4));
    let trust = Trust::new(('a'..).zip(formulas)).unwrap().admit().unwrap();
    let mut script = Script::new(config(&trust, &params(0), "d"));
    script.coin(0, "bcde");
    // Without a vertex of e, a never has a quorum of its own.
    script.rounds(1..=2);
    assert_eq!(
        (script.own_round(), script.anchors()),
        (1, [slot('d', 1)].into())
    );
}

#[test]
fn paths_lead_from_the_later_leader_to_the_earlier() {
    for (reaches, anchors) in [
        (true, &[slot('d', 1), slot('b', 5)][..]),
        (false, &[slot('b', 5)]),
    ] {
        let mut script = Script::paper("db");
        script.round(1, "b c");
        script.round(2, "b:abc c:abc");
        script.vote("bcd", Vote::Confirm(Wave(0)));
        script.round(3, "b:abc c:abc");
        script.round(4, "b:abc c:abc");
        // Only d's own chain supports the first leader.
        script.round(1, "d");
        (2..=4).for_each(|round| script.round(round, "d:bcd"));
        script.round(
            5,
            if reaches {
                "b:bcd c:abc d:abc"
            } else {
                "b:abc c:abc d:bcd"
            },
        );
        script.round(6, "b:bcd c:bcd d:bcd");
        script.coin(1, "bcd");
        assert_eq!(
            script.anchors(),
            [],
            "the walk waits for the coin of the first wave"
        );
        script.coin(0, "bcd");
        assert_eq!(script.anchors(), anchors);
        assert_eq!(
            script.has_noted(Note::Decided(slot('d', 1), Decision::Indirect)),
            reaches
        );
        assert_eq!(script.has_noted(Note::Skipped(Round(1))), !reaches);
    }
}

#[test]
fn the_coin_is_released_with_the_third_vertex() {
    let mut script = Script::paper("");
    let released = |script: &Script| {
        script
            .sent()
            .any(|(_, m)| matches!(m, Message::Coin { .. }))
    };
    script.step(Event::Submit("work".into()));
    script.rounds(1..=2);
    script.vote("bcd", Vote::Ack(slot('a', 2)));
    script.vote("bcd", Vote::WaveReady(Wave(0)));
    script.vote("b", Vote::Confirm(Wave(0)));
    let progress = script.progress;
    script.send(
        'b',
        Message::Sync {
            progress,
            first: Round(0),
            delivered: Vec::new(),
        },
    );
    assert!(script.has_voted(Vote::Confirm(Wave(0))) && !released(&script));
    script.vote("c", Vote::Confirm(Wave(0)));
    assert!(script.own_round() == 3 && released(&script));
}
