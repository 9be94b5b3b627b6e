//! What follows from a commit, and which commits a node can take.

use std::prelude::rust_2024::*;
use std::vec;

use super::anchors::open;
use super::catching_up::{history, short_horizon};
use super::script::{Script, slot, vertex};
use crate::ordering::{Alarm, Commit, Message, Progress};
use crate::{CommitIndex, Round};

/// With the anchors of rounds 1, 5 and 9 committed, and none of them stable.
fn after_three_commits() -> Script {
    let mut script = Script::new(short_horizon());
    (0..3).for_each(|wave| script.coin(wave, "bcd"));
    script.back_own = false;
    script.rounds(1..=10);
    assert_eq!(script.commits().len(), 3);
    script
}

#[test]
fn one_coin_can_settle_two_anchors_after_pruning() {
    let mut script = after_three_commits();
    script.agree("bc");
    script.rounds(11..=18);
    script.coin(4, "bcd");
    assert_eq!(script.anchors().len(), 3);
    script.coin(3, "bcd");
    assert_eq!(script.anchors()[3..], [slot('b', 13), slot('c', 17)]);
}

#[test]
fn only_the_commits_that_a_quorum_has_become_stable() {
    let mut script = after_three_commits();
    let progress = Progress {
        next: CommitIndex(1),
        digest: script.commits()[0].digest(),
        anchor: Round(1),
        ..script.progress
    };
    for peer in ['b', 'c'] {
        let votes = vec![];
        script.send(peer, Message::Votes { progress, votes });
    }
    assert_eq!(script.node.status().first_unstable, CommitIndex(1));
}

#[test]
fn a_lacking_vertex_is_given_up_once_it_is_under_the_floor() {
    let mut script = open(short_horizon().params(), "bbb");
    for round in [4, 5] {
        script.certify(&vertex('d', round, "abc", &[]));
    }
    script.round(1, "b c");
    (2..=10).for_each(|round| script.round(round, "b:abc c:abc"));
    script.agree("bc");
    assert_eq!(script.node.status().horizon, Round(5));
    assert!(script.node.lacking.keys().eq([&slot('d', 5)]));
}

#[test]
fn a_commit_is_refused_that_repeats_a_vertex_or_reaches_under_the_horizon() {
    let script = after_three_commits();
    let is_plausible = |author, round| {
        let vertices = vec![
            vertex(author, round, "bcd", &[]),
            vertex('b', 13, "bcd", &[]),
        ];
        let commit = Commit::new(CommitIndex(3), script.commits()[2].digest(), vertices);
        script.node.is_plausible(commit.unwrap().summary())
    };
    assert!(is_plausible('a', 5));
    assert!(!is_plausible('a', 4) && !is_plausible('b', 5));
}

#[test]
fn a_commit_ends_each_alarm_but_that_of_a_forgotten_vertex() {
    let forgotten = Alarm::ForgottenVertex(Round(9));
    let diverged = Alarm::Diverged(CommitIndex(0));
    for (alarm, after) in [(diverged, None), (forgotten, Some(forgotten))] {
        let mut script = Script::new(short_horizon());
        script.node.alarm = Some(alarm);
        script.coin(0, "bcd");
        script.rounds(1..=2);
        assert_eq!(script.commits(), history().0[..1]);
        assert_eq!(script.node.status().alarm, after);
    }
}
