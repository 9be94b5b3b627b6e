//! Fixed anchors, weak edges and the horizon.

use std::prelude::rust_2024::*;
use std::vec;

use super::script::{Script, config, four, nodes, params, slot, vertex};
use crate::ordering::{Anchor, Event, Message, Note, Orderer, Params, Record, Vertex, Vote};
use crate::trust::Trust;
use crate::{Round, Wave};

/// Lets every wave through, so that only the DAG decides.
pub(super) fn open(params: &Params, leaders: &str) -> Script {
    let mut script = Script::new(config(&four(), params, leaders));
    for wave in 0..leaders.len() as u64 {
        script.vote("bcd", Vote::Confirm(Wave(wave)));
        script.coin(wave, "bcd");
    }
    script
}

#[test]
fn a_wave_is_followed_by_k_pairs() {
    let schedule = config(&four(), &params(2), "").schedule();
    let anchors: Vec<_> = (0..=13)
        .filter_map(|r| Some((r, schedule.anchor_at(Round(r))?)))
        .collect();
    let (coin, fixed) = (|wave| Anchor::Coin(Wave(wave)), Anchor::Fixed);
    assert_eq!(
        anchors,
        [
            (1, coin(0)),
            (5, fixed(0)),
            (7, fixed(1)),
            (9, coin(1)),
            (13, fixed(2))
        ]
    );
}

#[test]
fn a_node_that_the_history_shows_dead_loses_its_turn() {
    let mut script = open(&params(6), "b");
    script.back_own = false;
    script.rounds(1..=16);
    // The first turn of a is skipped. By its second, in round 13, another stands in.
    let expected = [
        ('b', 1),
        ('b', 7),
        ('c', 9),
        ('d', 11),
        ('c', 13),
        ('b', 15),
    ];
    assert_eq!(
        script.anchors(),
        expected.map(|(author, round)| slot(author, round))
    );
}

#[test]
fn one_dag_gives_the_same_commits_in_every_order_of_arrival() {
    for seed in 0..20 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let trust = Trust::symmetric(7).unwrap().admit().unwrap();
        let config = config(&trust, &params(rng.u32(..3)), "");
        let mut dag = Vec::new();
        for (round, author) in (1..=24).flat_map(|round| "bcdefg".chars().map(move |a| (round, a)))
        {
            // Leaving out the same node often is what makes anchors fail.
            let shunned = if rng.bool() {
                b'b' + (round % 6) as u8
            } else {
                rng.u8(b'b'..=b'g')
            };
            let parents = "bcdefg".replace(shunned as char, "");
            dag.push(vertex(
                author,
                round,
                if round == 1 { "" } else { &parents },
                &[],
            ));
        }
        let mut run = || {
            let mut script = Script::new(config.clone());
            script.back_own = false;
            rng.shuffle(&mut dag);
            dag.iter().for_each(|vertex| script.deliver(vertex));
            (0..6).rev().for_each(|wave| script.coin(wave, "bcdefg"));
            script.commits()
        };
        let first = run();
        assert!(first.len() >= 3, "seed {seed}");
        (0..3).for_each(|_| assert_eq!(run(), first, "seed {seed}"));
    }
}

#[test]
fn a_straggler_gets_a_weak_edge_and_is_committed_through_it() {
    let mut script = open(&params(0), "ba");
    script.round(1, "b c");
    (2..=3).for_each(|round| script.round(round, "b:abc c:abc"));
    script.deliver(&vertex('d', 1, "", &[b"late"]));
    assert_eq!(script.proposal(4).weak_edges(), [(Round(1), nodes("d"))]);
    (4..=6).for_each(|round| script.round(round, "b:abc c:abc"));
    assert_eq!(script.proposal(5).weak_edges(), []);
    assert_eq!(
        script.commits()[1]
            .transactions()
            .map(|t| t.bytes)
            .collect::<Vec<_>>(),
        [b"late"]
    );
}

#[test]
fn transactions_that_fall_under_the_horizon_are_proposed_again() {
    let mut script = open(
        &Params {
            horizon_rounds: 4,
            ..params(0)
        },
        "bbb",
    );
    script.back_own = false;
    script.step(Event::Submit("first".into()));
    script.rounds(1..=9);
    assert!(
        !script.has_noted(Note::Requeued(Round(1))),
        "round 1 is at the horizon"
    );
    script.rounds(10..=10);
    assert!(script.has_noted(Note::Requeued(Round(1))));
    let carries = |&round: &u64| script.proposal(round).transactions().eq([b"first"]);
    assert_eq!(
        (1..=script.own_round()).filter(carries).collect::<Vec<_>>(),
        [1, 11]
    );
}

#[test]
fn nothing_is_pruned_before_a_quorum_has_committed_it() {
    let mut script = open(
        &Params {
            horizon_rounds: 4,
            ..params(0)
        },
        "bbbb",
    );
    script.rounds(1..=14);
    assert_eq!(
        (
            script.node.status().horizon,
            script.node.status().open_rounds
        ),
        (Round(9), 15)
    );
    script.agree("b");
    assert_eq!(script.node.status().open_rounds, 15);
    script.agree("c");
    assert_eq!(script.node.status().open_rounds, 6);
}

#[test]
fn commits_that_no_quorum_reports_do_not_pile_up() {
    let mut script = open(
        &Params {
            max_undecided_waves: 2,
            ..params(0)
        },
        "bcdb",
    );
    script.back_own = false;
    script.rounds(1..=14);
    assert_eq!(script.anchors(), [slot('b', 1), slot('c', 5)]);
    script.agree("bc");
    assert_eq!(script.anchors().len(), 4);
    assert!(Orderer::recover(script.node.setup().clone(), script.records()).is_ok());
}

#[test]
fn a_made_up_edge_holds_a_vertex_back_only_until_a_stable_commit_has_passed_it() {
    let mut script = open(
        &Params {
            horizon_rounds: 4,
            ..params(0)
        },
        "bbb",
    );
    script.round(1, "b c");
    (2..=4).for_each(|round| script.round(round, "b:abc c:abc"));
    let ghost = Vertex::new(
        slot('d', 5),
        nodes("abc"),
        vec![(Round(1), nodes("d"))],
        [].into_iter(),
    );
    script.deliver(&ghost);
    let inserted = |script: &Script| script.records().contains(&Record::Inserted(ghost.slot()));
    (5..=9).for_each(|round| script.round(round, "b:abc c:abc"));
    assert!(!inserted(&script));
    script.round(10, "b:abc c:abc");
    // If a linked to it now, peers that need a in order to make this commit would wait for ever.
    assert!(script.node.status().horizon > Round(1) && !inserted(&script));
    script.agree("bc");
    assert!(inserted(&script));
}

#[test]
fn a_vertex_that_the_whole_top_tier_has_echoed_needs_no_ready() {
    let mut script = Script::paper("");
    let first = vertex('b', 1, "", &[]);
    let inserted = |script: &Script| script.records().contains(&Record::Inserted(first.slot()));
    script.send('b', Message::Vertex(first.clone()));
    script.vote("bc", Vote::Echo(first.slot(), first.digest()));
    assert!(script.has_voted(Vote::Ready(first.slot(), first.digest())) && !inserted(&script));
    script.vote("d", Vote::Echo(first.slot(), first.digest()));
    assert!(inserted(&script));
}
