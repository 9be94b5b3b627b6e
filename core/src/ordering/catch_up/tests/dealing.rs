//! Which source is asked for which vertex.

use std::prelude::rust_2024::*;
use std::vec;

use super::{ask, asked, commit, machine, vouch};
use crate::CommitIndex;
use crate::ordering::catch_up::CatchUp;
use crate::ordering::limits::MAX_ASKED;
use crate::ordering::tests::script::{node, vertex};
use crate::ordering::{Commit, Message};

fn fetches(machine: &mut CatchUp) -> String {
    asked(&ask(machine, 1), |q| matches!(q, Message::AskCommitted(_)))
}

/// Each peer takes so many ticks to vouch for `commit`.
fn timed(commit: &Commit, ticks: [u32; 3]) -> CatchUp {
    let mut machine = machine();
    ask(&mut machine, 1);
    for tick in 0..=ticks.into_iter().max().unwrap() {
        if tick > 0 {
            machine.tick();
        }
        for (peer, _) in ["b", "c", "d"].iter().zip(ticks).filter(|p| p.1 == tick) {
            vouch(&mut machine, peer, commit);
        }
    }
    machine
}

#[test]
fn the_sources_that_are_about_as_fast_as_the_fastest_share_the_work() {
    let commit = commit(0, "bcd");
    assert_eq!(fetches(&mut timed(&commit, [1, 1, 1])), "bcd");
    assert_eq!(fetches(&mut timed(&commit, [3, 1, 1])), "bcd");
    assert_eq!(fetches(&mut timed(&commit, [4, 1, 1])), "cd");

    let mut machine = timed(&commit, [1, 1, 1]);
    machine.upon_first_kept(node('c'), CommitIndex(1));
    assert_eq!(fetches(&mut machine), "bd");
}

#[test]
fn an_overdue_vertex_is_asked_of_one_more_source_however_slow() {
    let commit = commit(0, "b");
    let mut machine = timed(&commit, [2, 0, 0]);
    let in_each_tick = [(); 5].map(|()| {
        let peers = fetches(&mut machine);
        machine.tick();
        peers
    });
    assert_eq!(in_each_tick, ["c", "", "d", "", "b"]);

    assert!(machine.lacks(&commit.vertices()[0]));
    assert!(!machine.upon_vertex(node('b'), &vertex('b', 1, "", &[b"mint"])));
    ask(&mut machine, 1);
    assert!(machine.upon_vertex(node('b'), &commit.vertices()[0]) && machine.changed);
    assert!(!machine.lacks(&commit.vertices()[0]));
    assert_eq!(machine.complete(|_| None), Some(commit));
}

#[test]
fn no_question_asks_for_more_than_one_answer_holds() {
    let answer_bytes = machine().config.answer_bytes() as u32;
    for (bytes, vertices, expected) in [
        (1, MAX_ASKED + 1, vec![MAX_ASKED, 1]),
        (answer_bytes / 2, 11, vec![2; 4]),
    ] {
        let (mut machine, mut summary) = (machine(), commit(0, "b").summary().clone());
        let first = summary.entries.remove(0);
        for round in 0..vertices {
            let mut entry = first;
            (entry.slot.round.0, entry.bytes) = (round as u64, bytes);
            summary.entries.push(entry);
        }
        for peer in ['c', 'd'] {
            machine.upon_summaries(node(peer), vec![summary.clone()]);
            machine.upon_first_kept(node(peer), CommitIndex(1));
        }
        let size = |(_, question)| match question {
            Message::AskCommitted(places) => Some(places.len()),
            _ => None,
        };
        let sizes = ask(&mut machine, 1).into_iter().filter_map(size);
        assert_eq!(Vec::from_iter(sizes), expected);
    }
}

#[test]
fn a_source_that_answers_at_once_with_nothing_does_not_idle_the_others() {
    let mut machine = machine();
    for _ in 0..8 {
        ask(&mut machine, 1);
        machine.upon_summaries(node('b'), vec![]);
        machine.tick();
    }
    vouch(&mut machine, "cd", &commit(0, "c"));
    assert_eq!(fetches(&mut machine), "c");
}
