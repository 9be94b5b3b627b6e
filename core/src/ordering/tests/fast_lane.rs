//! The shortcut, the wait, waivers and the roster, in the whole machine.

use std::prelude::rust_2024::*;
use std::vec;

use super::script::{Script, config, four, node, nodes, slot, vertex};
use crate::ordering::{
    Action, Decision, Event, Message, Note, Orderer, Params, Progress, Record, RecoverError, Vote,
};
use crate::{CommitIndex, Micros, Round, Wave};

const ALL: &str = "b:abcd c:abcd d:abcd";

fn fast_lane(leaders: &str) -> Script {
    Script::new(config(&four(), &Params::fast_lane(), leaders))
}

fn receive(script: &mut Script, round: u64, authors: &str, parents: &str) {
    for author in authors.chars() {
        script.send(author, Message::Vertex(vertex(author, round, parents, &[])));
    }
}

fn wake_at(script: &Script) -> Option<u64> {
    script.actions.iter().rev().find_map(|action| match action {
        Action::WakeAt(at) => Some(at.0),
        _ => None,
    })
}

fn shares(script: &Script) -> Vec<Wave> {
    let wave = |(_, message): (_, &Message)| match message {
        Message::Coin { wave, .. } => Some(*wave),
        _ => None,
    };
    script.sent().filter_map(wave).collect()
}

fn sync(script: &mut Script, round: u64, anchor: u64) {
    let progress = Progress {
        round: Round(round),
        anchor: Round(anchor),
        ..script.progress
    };
    let (first, delivered) = (Round(0), vec![]);
    script.send(
        'd',
        Message::Sync {
            progress,
            first,
            delivered,
        },
    );
}

#[test]
fn a_front_commits_on_receipt_of_a_quorum_that_points_at_all_of_it() {
    let mut script = fast_lane("");
    script.step(Event::Submit("work".into()));
    script.back_own = false;
    script.round(1, "b c d");
    receive(&mut script, 2, "bc", "abcd");
    assert_eq!(script.anchors(), [], "its own vertex lacks d");
    let before = script.records();
    receive(&mut script, 2, "d", "abcd");
    assert!(script.has_noted(Note::Decided(slot('d', 1), Decision::Shortcut)));
    assert_eq!(script.commits()[0].vertices().len(), 4);

    // A crash between the last vertex and the commit does not lose the shortcut.
    let records = script.records().into_iter().take(before.len() + 1);
    let mut restarted = Orderer::recover(script.node.setup().clone(), records).unwrap();
    assert_eq!(restarted.status().next_commit, CommitIndex(0));
    assert!(
        restarted
            .step(Event::Flush)
            .contains(&Action::Commit(script.commits().remove(0)))
    );
}

#[test]
fn a_front_that_delivers_nothing_waits_for_the_direct_rule() {
    let mut script = fast_lane("");
    script.round(1, "b c d");
    receive(&mut script, 2, "bcd", "abcd");
    assert_eq!(script.anchors(), []);
    script.round(2, ALL);
    assert!(script.has_noted(Note::Decided(slot('d', 1), Decision::Direct)));
}

#[test]
fn a_node_waits_for_the_front_for_a_part_of_the_rounds_time() {
    for arrives in [true, false] {
        let mut script = fast_lane("");
        script.step(Event::Time(Micros(1_000_000)));
        script.step(Event::Submit("work".into()));
        script.step(Event::Time(Micros(1_100_000)));
        script.round(1, "b c");
        assert_eq!((script.own_round(), wake_at(&script)), (1, Some(1_140_000)));
        script.step(Event::Time(Micros(1_139_999)));
        assert_eq!(script.own_round(), 1);
        if arrives {
            script.round(1, "d");
        } else {
            script.step(Event::Time(Micros(1_140_000)));
        }
        let parents = if arrives { "abcd" } else { "abc" };
        assert_eq!(script.proposal(2).strong_edges(), &nodes(parents));
    }
}

#[test]
fn a_partition_does_not_count_as_the_rounds_time() {
    let mut script = fast_lane("");
    script.step(Event::Time(Micros(0)));
    script.step(Event::Submit("work".into()));
    script.step(Event::Time(Micros(10_000)));
    script.round(1, "b c d");
    script.step(Event::Time(Micros(60_000_000)));
    script.round(2, "b:abcd c:abcd");
    assert_eq!(wake_at(&script), Some(60_008_400));
}

#[test]
fn under_a_driver_that_only_ticks_the_wait_is_two_ticks() {
    let mut script = fast_lane("");
    script.ticks(1);
    script.step(Event::Submit("work".into()));
    script.round(1, "b c");
    script.ticks(1);
    assert_eq!(script.own_round(), 1);
    script.ticks(1);
    assert_eq!((script.own_round(), wake_at(&script)), (2, None));
}

#[test]
fn ticks_end_the_wait_when_the_drivers_clock_stands_or_runs_backwards() {
    for step in [0, 1000] {
        let mut script = fast_lane("");
        script.step(Event::Time(Micros(1_000_000)));
        script.step(Event::Submit("work".into()));
        script.round(1, "b c");
        assert_eq!(script.own_round(), 1);
        for tick in 1..=2 {
            script.step(Event::Time(Micros(1_000_000 - step * tick)));
            script.ticks(1);
        }
        assert_eq!(script.own_round(), 2);
    }
}

#[test]
fn the_round_of_a_restart_does_not_shorten_later_waits() {
    let mut script = fast_lane("");
    script.step(Event::Submit("work".into()));
    script.node = Orderer::recover(script.node.setup().clone(), script.records()).unwrap();
    script.step(Event::Time(Micros(0)));
    script.certify(&script.proposal(1));
    script.round(1, "b c d");
    script.step(Event::Time(Micros(100_000)));
    script.round(2, "b:abcd c:abcd");
    assert_eq!(wake_at(&script), Some(140_000));
}

/// Twenty rounds in which every front commits.
fn healthy() -> Script {
    let mut script = fast_lane("");
    script.round(1, "b c d");
    (2..=20).for_each(|round| script.round(round, ALL));
    assert_eq!(script.commits().len(), 19);
    script
}

#[test]
fn while_fronts_commit_there_is_no_gate_and_no_share() {
    let mut script = healthy();
    sync(&mut script, 15, 13);
    let is_gather = |record: &Record| {
        matches!(
            record,
            Record::Vote(Vote::Ack(_) | Vote::WaveReady(_) | Vote::Confirm(_))
        )
    };
    assert!(!script.records().iter().any(is_gather));
    assert_eq!(shares(&script), []);
    assert!(!script.node.status().fallen_back);
}

#[test]
fn a_peer_gets_the_shares_that_it_needs_of_waived_waves_and_no_later_one() {
    let mut script = healthy();
    sync(&mut script, 60, 10);
    assert_eq!(
        shares(&script),
        [4, 5, 6].map(Wave),
        "the wave of round 29 is not waived"
    );
}

/// Neither the front nor the leader, which is a, is ever certified. It stands at the first gate.
fn starved() -> Script {
    let mut script = fast_lane("bbc");
    script.back_own = false;
    script.rounds(1..=10);
    assert_eq!((script.own_round(), script.anchors()), (10, vec![]));
    script
}

#[test]
fn when_commits_stop_the_gate_and_the_coin_take_over() {
    let mut script = starved();
    script.rounds(11..=11);
    assert_eq!((script.own_round(), shares(&script)), (10, vec![]));
    assert!(script.node.status().fallen_back);
    script.vote("bcd", Vote::Confirm(Wave(2)));
    assert!(script.has_noted(Note::FellBack(Wave(2))));
    assert_eq!(shares(&script), [Wave(2)]);
    script.coin(2, "bc");
    assert_eq!(script.anchors(), [slot('c', 9), slot('d', 10)]);
    assert!(script.has_noted(Note::SitsOut(node('a'), Round(25))));
    assert!(!script.node.status().fallen_back);
}

#[test]
fn a_kernel_that_reports_a_waiver_counts_as_confirming_and_one_peer_does_not() {
    let mut script = starved();
    script.rounds(11..=11);
    let progress = Progress {
        anchor: Round(3),
        next: CommitIndex(1),
        ..script.progress
    };
    script.send(
        'b',
        Message::Votes {
            progress,
            votes: vec![],
        },
    );
    assert!(!script.has_voted(Vote::Confirm(Wave(2))));
    assert_eq!(script.own_round(), 10);
    script.send(
        'c',
        Message::Votes {
            progress,
            votes: vec![],
        },
    );
    assert!(script.has_voted(Vote::Confirm(Wave(2))));
    assert_eq!(script.own_round(), 11);
}

#[test]
fn a_spoiler_sits_out_for_twice_as_long_each_time_and_a_restart_remembers() {
    let mut script = fast_lane("");
    script.round(1, "b c d");
    for round in 2..=150 {
        // It is on time exactly when nobody expects it.
        let roster = script.node.roster().unwrap();
        let spoils = roster.front().contains(node('d')) && roster.round().0 + 4 > round;
        script.round(round, if spoils { "b:abc c:abc d:abc" } else { ALL });
        script.agree("bcd");
        let setup = script.node.setup().clone();
        for records in [script.node.snapshot(), script.records()]
            .into_iter()
            .filter(|_| round % 7 == 0)
        {
            let restarted = Orderer::recover(setup.clone(), records).unwrap();
            assert_eq!(restarted.roster(), script.node.roster());
        }
    }
    let mut anchor = Round(0);
    let benches = script.actions.iter().filter_map(|action| match action {
        Action::Note(Note::Decided(slot, _)) => {
            anchor = slot.round;
            None
        }
        Action::Note(Note::SitsOut(who, until)) => Some((*who, until.0 - anchor.0)),
        _ => None,
    });
    assert_eq!(
        benches.collect::<Vec<_>>(),
        [16, 32, 64, 128].map(|rounds| (node('d'), rounds))
    );
    assert_eq!(script.node.roster().unwrap().sitting_out(), nodes("d"));
}

#[test]
fn a_snapshot_without_its_roster_is_refused() {
    let script = healthy();
    let mut records = script.node.snapshot();
    records[1] = Record::Stable(CommitIndex(0));
    let recovered = Orderer::recover(script.node.setup().clone(), records);
    assert_eq!(recovered.unwrap_err(), RecoverError::Inconsistent(0));
}
