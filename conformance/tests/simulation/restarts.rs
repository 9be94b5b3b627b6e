//! Crashes, on a disk that loses what was not synced.

use std::collections::BTreeMap;

use kith_core::NodeId;
use kith_core::ordering::{Action, Message, Params, Vote};

use crate::support::Bench;

/// No node has sent two vertices, or two echoes, for one slot, or emitted one commit twice.
fn assert_consistent(bench: &Bench) {
    let (mut backed, mut emitted) = (BTreeMap::new(), BTreeMap::new());
    for (node, action) in bench.cluster.observer().0.borrow().iter() {
        let mut back =
            |slot, digest| assert_eq!(*backed.entry((*node, slot)).or_insert(digest), digest);
        match action {
            Action::Send {
                message: Message::Vertex(vertex),
                ..
            } => back(vertex.slot(), vertex.digest()),
            Action::Send {
                message: Message::Votes { votes, .. },
                ..
            } => {
                for vote in votes {
                    if let Vote::Echo(slot, digest) = *vote {
                        back(slot, digest);
                    }
                }
            }
            Action::Commit(commit) => {
                assert!(emitted.insert(*node, commit.index()) < Some(commit.index()));
                assert_eq!(
                    bench.cluster.commits(*node)[commit.index().0 as usize],
                    *commit
                );
            }
            _ => {}
        }
    }
    bench.assert_settled();
}

#[test]
fn all_nodes_restart_in_the_middle_of_a_round_with_other_transactions_queued() {
    for delays in 1..40 {
        let mut bench = Bench::new("threshold-4", |_, options| options.seed = delays);
        bench.run(delays, &bench.all());
        for node in bench.all().iter() {
            bench.submit(node);
            bench.cluster.crash(node);
        }
        // What was in flight is lost with them.
        bench.rest(2);
        for node in bench.all().iter() {
            bench.cluster.restart(node).unwrap();
            bench.submit(node);
        }
        bench.rest(100);
        assert_consistent(&bench);
    }
}

#[test]
fn a_crash_after_any_action_changes_no_index_and_no_digest() {
    let victim = NodeId(1);
    let mut commits_before_the_last_crash = 0;
    for actions in 0.. {
        let mut bench = Bench::new("threshold-4", |params, options| {
            (params.fast_anchors, params.horizon_rounds) = (1, 4);
            (options.seed, options.snapshot_every_records) = (actions as u64, 60);
        });
        bench.cluster.crash_after_actions(victim, actions);
        bench.run(40, &bench.all());
        if bench.cluster.is_up(victim) {
            break;
        }
        commits_before_the_last_crash = bench.cluster.commits(victim).len();
        bench.cluster.restart(victim).unwrap();
        bench.rest(150);
        assert_consistent(&bench);
    }
    assert!(commits_before_the_last_crash >= 3);
}

#[test]
fn a_node_without_a_clock_recovers_from_a_crash_in_its_first_write() {
    for actions in 0..12 {
        let mut bench = Bench::new("threshold-4", |params, options| {
            (*params, options.clock) = (Params::fast_lane(), false);
        });
        bench.cluster.crash_after_actions(NodeId(1), actions);
        bench.run(2, &bench.all());
        bench.cluster.restart(NodeId(1)).unwrap();
        bench.rest(100);
        assert_consistent(&bench);
    }
}
