//! When a node begins and ends catching up, and what it adopts meanwhile.

use std::prelude::rust_2024::*;
use std::vec;

use super::catching_up::{history, serve, short_horizon};
use super::script::{Script, config, four, nodes, params, vertex};
use crate::ordering::{
    Action, Alarm, Barrier, Commit, Event, Message, Params, Progress, Record, Vote,
};
use crate::trust::{Formula, Trust};
use crate::{CommitIndex, Digest, Round, Wave};

/// A new node, whose `peers` say that they have so many commits, so many stable ones, and this anchor.
fn told(peers: &str, progress: [u64; 3]) -> Script {
    tell(Script::new(short_horizon()), peers, progress)
}

fn tell(mut script: Script, peers: &str, [next, stable, anchor]: [u64; 3]) -> Script {
    script.back_own = false;
    let progress = Progress {
        next: CommitIndex(next),
        stable: CommitIndex(stable),
        anchor: Round(anchor),
        ..script.progress
    };
    for peer in peers.chars() {
        script.send(
            peer,
            Message::Votes {
                progress,
                votes: vec![],
            },
        );
    }
    script
}

#[test]
fn it_begins_at_once_if_a_kernel_is_far_ahead_and_after_four_ticks_if_one_is_near() {
    for (peers, anchor, expected) in [("bc", 33, Some(0)), ("bc", 32, Some(4)), ("b", 33, None)] {
        let mut script = told(peers, [5, 0, anchor]);
        let has_begun = |_: &u32| {
            let has_begun = script.node.status().catching_up;
            script.ticks(1);
            has_begun
        };
        assert_eq!((0..40).find(has_begun), expected);
    }
}

#[test]
fn it_begins_at_once_if_a_kernel_has_passed_a_wave_whose_coin_needs_its_own_share() {
    for (trusted, sharers, next, anchor, begins) in [
        ("abc", "bc", 1, 5, true),
        ("abcd", "bc", 1, 5, false),
        ("abc", "", 1, 5, false),
        ("abc", "bc", 1, 0, false),
        ("abc", "bc", 0, 5, false),
    ] {
        let formula =
            |name| Formula::of(3, nodes(if name == "a" { trusted } else { "abcd" }).iter());
        let trust = Trust::new(["a", "b", "c", "d"].map(|name| (name, formula(name).unwrap())));
        let mut script = Script::new(config(&trust.unwrap().admit().unwrap(), &params(0), "b"));
        script.vote("b", Vote::WaveReady(Wave(0)));
        script.coin(0, sharers);
        let status = tell(script, "bc", [next, 0, anchor]).node.status();
        assert_eq!(
            status.catching_up, begins,
            "{trusted} {sharers} {next} {anchor}"
        );
    }
}

#[test]
fn a_commit_from_the_dag_ends_it_only_if_the_rest_is_neither_far_nor_overdue() {
    for (anchor, ticks, goes_on) in [(17, 4, false), (99, 4, true), (17, 16, true)] {
        let mut script = told("bc", [5, 0, anchor]);
        script.ticks(ticks);
        script.coin(0, "bcd");
        assert!(script.node.status().catching_up);
        script.rounds(1..=4);
        assert_eq!(
            (script.commits().len(), script.node.status().catching_up),
            (1, goes_on)
        );
    }
}

#[test]
fn it_goes_on_proposing_for_peers_whose_commits_are_not_stable_without_it() {
    for (stable, own_round) in [(0, 1), (1, 0)] {
        let mut script = told("bc", [5, stable, 99]);
        script.step(Event::Submit("work".into()));
        assert_eq!(script.own_round(), own_round);
    }
}

#[test]
fn an_answer_about_more_than_256_commits_is_blamed() {
    let summary = history().0[0].summary().clone();
    for (commits, blames) in [(256, 0), (257, 2)] {
        let (mut script, first) = (told("", [0; 3]), CommitIndex(0));
        let digests = vec![Digest([0; 32]); commits];
        script.send(
            'b',
            Message::Digests {
                first_kept: first,
                first,
                digests,
            },
        );
        script.send('c', Message::Summaries(vec![summary.clone(); commits]));
        assert_eq!(script.blamed().len(), blames);
    }
}

#[test]
fn vouched_commits_that_are_not_stable_do_not_pile_up() {
    let config = config(
        &four(),
        &Params {
            max_undecided_waves: 2,
            ..params(0)
        },
        "",
    );
    let commit = |index, previous, round| {
        Commit::new(
            CommitIndex(index),
            previous,
            vec![vertex('b', round, "bcd", &[])],
        )
        .unwrap()
    };
    let first = commit(0, config.digest(), 5);
    let commits = [first.clone(), commit(1, first.digest(), 9)];
    let mut script = Script::new(config);
    let progress = Progress {
        anchor: Round(9),
        next: CommitIndex(2),
        ..script.progress
    };
    serve(&mut script, progress, &[('b', &commits), ('c', &commits)]);
    assert_eq!(script.commits(), [first]);
}

#[test]
fn a_proven_commit_is_stable_at_once_and_none_follows_the_end_of_an_epoch() {
    let ((commits, _), mut script) = (history(), told("", [0; 3]));
    assert!(
        script
            .node
            .adopt_proven(commits[0].clone(), &mut script.actions)
    );
    assert_eq!(script.node.status().first_unstable, CommitIndex(1));
    let stable = Record::Stable(CommitIndex(1));
    assert!(
        script
            .records()
            .iter()
            .filter(|r| matches!(r, Record::Stable(_)))
            .eq([&stable])
    );
    script.node.set_barrier(Barrier::Closed);
    assert!(
        !script
            .node
            .adopt_proven(commits[1].clone(), &mut script.actions)
    );
    assert_eq!(
        script.actions.last(),
        Some(&Action::Alarm(Alarm::Diverged(CommitIndex(1))))
    );
}

#[test]
fn a_vertex_that_the_node_holds_need_not_come_again() {
    let (first, mut script) = (history().0.remove(0), told("bc", [5, 0, 99]));
    script.send('b', Message::Vertex(first.vertices()[0].clone()));
    for peer in ['b', 'c'] {
        script.send(peer, Message::Summaries(vec![first.summary().clone()]));
    }
    assert_eq!(script.commits(), [first]);
}
