//! When a node makes a vertex, and which of them carry its transactions.

use std::prelude::rust_2024::*;
use std::vec;

use super::anchors::open;
use super::catching_up::short_horizon;
use super::script::{Script, config, nodes, params, vertex};
use crate::Micros;
use crate::ordering::{Barrier, Event, Message, Params};
use crate::trust::{Formula, Trust};

fn loaded_rounds(script: &Script) -> Vec<u64> {
    let is_loaded = |&round: &u64| script.proposal(round).transaction_count() > 0;
    (1..=script.own_round()).filter(is_loaded).collect()
}

#[test]
fn an_uncertified_vertex_wakes_a_node_for_one_round() {
    let mut script = Script::paper("");
    script.send('b', Message::Vertex(vertex('b', 1, "", &[])));
    assert_eq!(script.own_round(), 1);
}

#[test]
fn a_node_that_hurries_through_old_rounds_keeps_its_transactions_for_the_last() {
    let mut script = open(&params(0), "b");
    script.back_own = false;
    script.round(1, "b c");
    script.rounds(2..=4);
    script.step(Event::Submit("work".into()));
    script.round(1, "d");
    assert_eq!(loaded_rounds(&script), [4]);
}

#[test]
fn it_proposes_no_further_than_its_undecided_waves_allow() {
    let params = Params {
        max_undecided_waves: 2,
        ..params(0)
    };
    let mut script = open(&params, "bbb");
    script.rounds(1..=12);
    assert_eq!(script.own_round(), 8);
}

#[test]
fn after_the_end_of_an_epoch_its_vertices_are_empty() {
    let mut script = Script::paper("");
    script.node.set_barrier(Barrier::Closed);
    script.step(Event::Submit("work".into()));
    script.rounds(1..=1);
    assert_eq!((script.own_round(), loaded_rounds(&script)), (1, vec![]));
}

#[test]
fn while_it_holds_transactions_back_for_a_slow_peer_it_still_makes_the_rounds() {
    let mut script = open(&params(1), "bbbb");
    script.step(Event::Time(Micros(0)));
    script.round(1, "b c");
    for round in 2..=20 {
        for _ in 0..7 {
            script.step(Event::Submit(vec![0; 128 << 10].into()));
        }
        script.round(round, "b:abc c:abc");
        script.agree("bc");
    }
    assert_eq!(script.own_round(), 20);
    assert!(loaded_rounds(&script).iter().all(|&round| round < 16));
}

/// The peers have gone through ten rounds without e, whom the node's only quorum needs.
fn left_behind() -> Script {
    let formula = |name| match name {
        "a" => Formula::of(4, nodes("bcde").iter()),
        _ => Formula::of(3, nodes("abcd").iter()),
    };
    let trust = Trust::new(["a", "b", "c", "d", "e"].map(|name| (name, formula(name).unwrap())));
    let trust = trust.unwrap().admit().unwrap();
    let mut script = Script::new(config(&trust, short_horizon().params(), "bbbb"));
    script.back_own = false;
    (0..4).for_each(|wave| script.coin(wave, "bcde"));
    script.rounds(1..=10);
    script
}

#[test]
fn it_leans_on_the_quorums_of_others_only_from_under_the_floor() {
    let mut script = left_behind();
    assert_eq!(script.own_round(), 1);
    script.agree("bcde");
    assert_eq!(script.own_round(), 9);
    script.rounds(11..=14);
    assert_eq!((script.commits().len(), script.own_round()), (4, 9));
}

#[test]
fn of_the_vertices_with_which_it_rejoins_only_the_last_carries_transactions() {
    let mut script = left_behind();
    script.step(Event::Submit("work".into()));
    script.agree("bcde");
    assert_eq!(script.proposal(8).transaction_count(), 0);
    assert_eq!(script.proposal(9).transaction_count(), 1);
}

#[test]
fn a_late_starter_that_is_not_under_the_floor_begins_with_round_one() {
    let mut peer = open(&params(0), "bb");
    peer.back_own = false;
    peer.rounds(1..=6);
    let mut script = Script::new(peer.node.setup().config().clone());
    for commit in peer.commits() {
        assert!(script.node.adopt_proven(commit, &mut script.actions));
    }
    script.step(Event::Flush);
    assert_eq!(script.proposal(1).strong_edges(), &nodes(""));
}
