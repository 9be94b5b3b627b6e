//! Whom a node believes about commits that it has missed.

use std::prelude::rust_2024::*;
use std::vec;

use super::script::{Script, config, four, node, nodes, params, vertex};
use crate::ordering::{
    Action, Alarm, Commit, Config, Event, Message, Note, Orderer, Params, Progress, Setup, Vertex,
    Vote,
};
use crate::trust::{Formula, Trust};
use crate::{CommitIndex, Digest, Round, Wave};

pub(super) fn short_horizon() -> Config {
    config(
        &four(),
        &Params {
            horizon_rounds: 4,
            ..params(0)
        },
        "bcdbc",
    )
}

/// Five commits among b, c and d, and how they report them.
pub(super) fn history() -> (Vec<Commit>, Progress) {
    let mut script = Script::new(short_horizon());
    script.back_own = false;
    (0..5).for_each(|wave| script.coin(wave, "bcd"));
    script.rounds(1..=18);
    let progress = script.node.progress();
    (
        script.commits(),
        Progress {
            stable: progress.next,
            ..progress
        },
    )
}

/// Lets each peer answer from its own archive, for a few seconds.
pub(super) fn serve(script: &mut Script, progress: Progress, archives: &[(char, &[Commit])]) {
    for &(peer, _) in archives {
        script.send(
            peer,
            Message::Votes {
                progress,
                votes: vec![],
            },
        );
    }
    let mut seen = 0;
    for _ in 0..60 {
        script.ticks(1);
        while let Some(action) = script.actions.get(seen).cloned() {
            seen += 1;
            let Action::Send { to, message } = action else {
                continue;
            };
            for &(peer, archive) in archives.iter().filter(|(peer, _)| to.contains(node(*peer))) {
                let setup = Setup::without_secret(script.node.setup().config().clone(), node(peer))
                    .unwrap();
                let event = Event::Message {
                    from: node('a'),
                    message: message.clone(),
                };
                if let Some(Action::Serve(request)) = Script::with(setup).node.step(event).pop() {
                    let Ok(answer) = request.answer(archive);
                    answer
                        .into_iter()
                        .for_each(|message| script.send(peer, message));
                }
            }
        }
    }
}

fn single_commit(anchor: Vertex, previous: Digest) -> Vec<Commit> {
    vec![Commit::new(CommitIndex(0), previous, vec![anchor]).unwrap()]
}

#[test]
fn a_kernel_is_believed_and_the_node_rejoins_without_skipping_a_round() {
    let ((commits, progress), mut script) = (history(), Script::new(short_horizon()));
    serve(&mut script, progress, &[('b', &commits), ('c', &commits)]);
    assert_eq!((commits.len(), script.commits()), (5, commits));
    assert!(script.has_noted(Note::Rejoined(Round(17))));
    let own: Vec<_> = script
        .records()
        .iter()
        .filter_map(|r| r.vertex().map(Vertex::slot))
        .collect();
    let rounds = own
        .iter()
        .filter(|slot| slot.author == node('a'))
        .map(|slot| slot.round.0);
    // It waits until its anchor, 13, is within reach, and fills the rounds above its floor.
    assert_eq!(rounds.collect::<Vec<_>>(), [10, 11, 12, 13, 14, 15, 16, 17]);
}

/// The vertex in the anchor's round would lie two rounds after a front, on a quorum that is not
/// this node's, and need not reach it.
#[test]
fn in_the_fast_lane_it_rejoins_a_round_short_of_the_anchor_unless_it_has_its_own_quorum() {
    let [own, small] =
        [(3, "abcd"), (2, "cd")].map(|(k, of)| Formula::of(k, nodes(of).iter()).unwrap());
    let trust = Trust::new([
        ("a", own.clone()),
        ("b", own.clone()),
        ("c", own),
        ("d", small),
    ]);
    let params = Params {
        horizon_rounds: 4,
        ..Params::fast_lane()
    };
    let config = config(&trust.unwrap().admit().unwrap(), &params, "");
    let (mut commits, mut previous) = (Vec::new(), config.digest());
    for round in 1..=11 {
        let parents = if round == 1 { "" } else { "cd" };
        let front = ['c', 'd'].map(|author| vertex(author, round, parents, &[]));
        commits.push(Commit::new(CommitIndex(round - 1), previous, front.into()).unwrap());
        previous = commits[commits.len() - 1].digest();
    }
    let mut script = Script::new(config);
    script.back_own = false;
    let progress = Progress {
        anchor: Round(100),
        next: CommitIndex(11),
        stable: CommitIndex(11),
        ..script.progress
    };
    serve(&mut script, progress, &[('b', &commits), ('c', &commits)]);
    assert_eq!(script.commits(), commits);
    // Which anchor it rejoins at depends on the order in which the vertices were dealt.
    let (round, mut anchor, mut rejoined_at) = (script.own_round(), 0, None);
    for action in &script.actions {
        match action {
            Action::Commit(commit) => anchor = commit.anchor().round.0,
            Action::Note(Note::Rejoined(_)) => rejoined_at = Some(anchor),
            _ => {}
        }
    }
    assert_eq!(rejoined_at, Some(round + 1));
    script.deliver(&vertex('b', round, "cd", &[]));
    assert_eq!(script.proposal(round + 1).strong_edges(), &nodes("bcd"));
}

#[test]
fn a_node_that_caught_up_past_a_wave_still_serves_it() {
    let ((commits, progress), mut script) = (history(), Script::new(short_horizon()));
    serve(&mut script, progress, &[('b', &commits), ('c', &commits)]);
    let slow = Progress {
        round: Round(18),
        anchor: Round(13),
        ..script.progress
    };
    script.send(
        'd',
        Message::Sync {
            progress: slow,
            first: Round(13),
            delivered: vec![],
        },
    );
    let anchor = commits[4].vertices().last().unwrap();
    assert!(script.has_voted(Vote::Confirm(Wave(4))));
    assert!(script.has_voted(Vote::Ready(anchor.slot(), anchor.digest())));
    let to_d = script.sent().filter(|(to, _)| to.iter().eq([node('d')]));
    assert_eq!(
        to_d.filter(|(_, m)| matches!(m, Message::Coin { wave: Wave(4), .. }))
            .count(),
        1
    );
}

#[test]
fn one_peer_is_not_believed() {
    let ((commits, progress), mut script) = (history(), Script::new(short_horizon()));
    serve(&mut script, progress, &[('b', &commits), ('c', &[])]);
    assert_eq!(script.commits(), []);
}

#[test]
fn a_liar_among_the_peers_changes_nothing() {
    let ((commits, progress), mut script) = (history(), Script::new(short_horizon()));
    let lie = single_commit(vertex('b', 1, "", &[b"mint"]), short_horizon().digest());
    serve(
        &mut script,
        progress,
        &[('b', &lie), ('c', &commits), ('d', &commits)],
    );
    assert_eq!(script.commits(), commits);
}

/// A lying kernel can take a node far ahead without giving it a quorum to rejoin on.
#[test]
fn a_node_that_has_never_proposed_does_not_start_under_its_floor() {
    let (mut commits, mut previous) = (Vec::new(), short_horizon().digest());
    for (index, round) in (0..).zip([5, 9, 13]) {
        let anchor = vertex('b', round, "bcd", &[]);
        let commit = Commit::new(CommitIndex(index), previous, vec![anchor]).unwrap();
        previous = commit.digest();
        commits.push(commit);
    }
    let mut script = Script::new(short_horizon());
    let progress = Progress {
        anchor: Round(100),
        next: CommitIndex(100),
        stable: CommitIndex(100),
        ..script.progress
    };
    serve(&mut script, progress, &[('b', &commits), ('c', &commits)]);
    assert_eq!(script.commits(), commits);

    // After a restart it no longer knows that its peers are ahead.
    let setup = script.node.setup().clone();
    script.node = Orderer::recover(setup.clone(), script.records()).unwrap();
    script.step(Event::Submit("work".into()));
    assert_eq!(script.own_round(), 0);
    assert!(Orderer::recover(setup, script.records()).is_ok());
}

#[test]
fn a_vouched_vertex_that_the_rule_refuses_raises_an_alarm() {
    let anchor = vertex('b', 1, "", &[b"junk"]);
    let alarm = Alarm::RefusedVertex(anchor.slot());
    let commits = single_commit(anchor.clone(), short_horizon().digest());
    let setup = Setup::without_secret(short_horizon(), node('a')).unwrap();
    let mut script = Script::with(setup.with_rule(|transaction| transaction != b"junk"));
    script.send('b', Message::Vertex(anchor));
    assert_eq!(script.node.status().alarm, None, "one peer cannot raise it");
    serve(
        &mut script,
        history().1,
        &[('b', &commits), ('c', &commits)],
    );
    assert_eq!(
        (script.node.status().alarm, script.commits()),
        (Some(alarm), vec![])
    );
}

#[test]
fn what_a_node_cannot_mend_raises_one_alarm() {
    let (commits, progress) = history();
    let other_past = single_commit(vertex('b', 1, "", &[]), commits[0].digest());
    let own_vertex = single_commit(vertex('a', 1, "", &[b"lost"]), short_horizon().digest());
    let behind = Alarm::BehindRetention {
        needed: CommitIndex(0),
        first_kept: CommitIndex(2),
    };
    let cases = [
        (&commits[2..], behind),
        (&other_past, Alarm::Diverged(CommitIndex(0))),
        (&own_vertex, Alarm::ForgottenVertex(Round(1))),
    ];
    for (archive, alarm) in cases {
        let mut script = Script::new(short_horizon());
        serve(&mut script, progress, &[('b', archive), ('c', archive)]);
        let alarms = script
            .actions
            .iter()
            .filter(|action| matches!(action, Action::Alarm(_)));
        assert_eq!(alarms.collect::<Vec<_>>(), [&Action::Alarm(alarm)]);
        assert_eq!(
            (script.node.status().alarm, script.commits()),
            (Some(alarm), vec![])
        );
    }
}

#[test]
fn a_node_that_has_forgotten_a_vertex_does_not_make_another() {
    let commits = single_commit(vertex('a', 1, "", &[b"lost"]), short_horizon().digest());
    let mut script = Script::new(short_horizon());
    let progress = Progress {
        anchor: Round(1),
        next: CommitIndex(1),
        ..script.progress
    };
    serve(&mut script, progress, &[('b', &commits), ('c', &commits)]);
    for records in [script.records(), script.node.snapshot()] {
        script.step(Event::Submit("work".into()));
        assert_eq!(script.own_round(), 0);
        script.node = Orderer::recover(script.node.setup().clone(), records).unwrap();
        assert!(
            script
                .node
                .step(Event::Flush)
                .contains(&Action::Alarm(Alarm::ForgottenVertex(Round(1))))
        );
    }
}
