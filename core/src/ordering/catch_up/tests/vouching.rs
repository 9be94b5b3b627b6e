//! Asking for summaries, and whose word it takes.

use std::prelude::rust_2024::*;
use std::vec;

use super::{ask, commit, machine, vouch};
use crate::CommitIndex;
use crate::ordering::Message;
use crate::ordering::catch_up::{CatchUp, REFUSED_PAUSE_TICKS};
use crate::ordering::tests::script::node;

/// The first commit of each page of summaries that b is asked for.
fn pages(machine: &mut CatchUp, commits: u64) -> Vec<u64> {
    let page = |(peer, question)| match question {
        Message::AskSummaries(CommitIndex(first)) if peer == node('b') => Some(first),
        _ => None,
    };
    ask(machine, commits).into_iter().filter_map(page).collect()
}

#[test]
fn a_peer_vouches_once_for_each_commit_and_it_takes_a_kernel() {
    let (mut machine, truth, lie) = (machine(), commit(0, "b"), commit(0, "c"));
    vouch(&mut machine, "bb", &lie);
    vouch(&mut machine, "bc", &truth);
    assert_eq!(machine.vouched(), None);
    vouch(&mut machine, "d", &truth);
    assert_eq!(machine.vouched(), Some(truth.summary()));
    vouch(&mut machine, "d", &lie);
    assert_eq!(machine.vouched(), Some(truth.summary()));
}

#[test]
fn it_asks_for_four_pages_of_what_a_peer_has_and_has_not_said() {
    assert_eq!(pages(&mut machine(), 5000), [0, 256, 512, 768]);
    assert_eq!(pages(&mut machine(), 512), [0, 256]);

    let mut machine = machine();
    vouch(&mut machine, "b", &commit(0, "b"));
    vouch(&mut machine, "cd", &commit(1, "b"));
    assert_eq!(pages(&mut machine, 3), [2]);
}

#[test]
fn each_answer_and_each_new_link_leads_to_the_next_question_at_once() {
    let mut machine = machine();
    pages(&mut machine, 5000);
    assert_eq!(pages(&mut machine, 5000), []);
    vouch(&mut machine, "b", &commit(0, "b"));
    assert_eq!(pages(&mut machine, 5000), [1]);
    machine.upon_contact(node('b'), false);
    assert!(!machine.changed);
    machine.upon_contact(node('b'), true);
    assert_eq!(pages(&mut machine, 5000), [1, 257, 513, 769]);
}

#[test]
fn saying_what_it_keeps_buys_a_peer_no_pass_over_the_plan() {
    let mut machine = machine();
    ask(&mut machine, 1);
    machine.upon_first_kept(node('b'), CommitIndex(1));
    machine.upon_summaries(node('b'), vec![commit(7, "b").summary().clone()]);
    machine.upon_vertex(node('b'), &commit(7, "b").vertices()[0]);
    machine.advance(CommitIndex(0));
    machine.complete(|_| None);
    assert!(!machine.changed);
}

#[test]
fn after_a_refusal_it_believes_and_asks_nothing_for_a_while() {
    let mut machine = machine();
    vouch(&mut machine, "bc", &commit(0, "b"));
    machine.refuse();
    for _ in 0..REFUSED_PAUSE_TICKS {
        vouch(&mut machine, "bc", &commit(0, "b"));
        assert!(ask(&mut machine, 1).is_empty() && machine.vouched().is_none());
        machine.tick();
    }
    assert_eq!(pages(&mut machine, 1), [0]);
}
