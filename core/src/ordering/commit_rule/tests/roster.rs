//! A faulty node that keeps every front from its shortcut, and hides among those it misleads.

use std::prelude::rust_2024::*;

use crate::ordering::tests::script::{node, nodes, vertex};
use crate::ordering::{Commit, Roster, Vertex};
use crate::trust::Trust;
use crate::{CommitIndex, Digest, NodeSet};

/// Commits 1,000 fronts of four nodes. `omits` names whom an author leaves out, given the last
/// front. Returns how many fronts no quorum pointed at, and who has had a strike.
fn play(omits: impl Fn(char, &NodeSet) -> Option<char>) -> (usize, NodeSet) {
    let (trust, all) = (Trust::symmetric(4).unwrap(), nodes("abcd"));
    let mut roster = Roster::new(trust.top_tier());
    let (mut spoiled, mut struck) = (0, NodeSet::new());
    let (mut last_front, mut stragglers) = (NodeSet::new(), Vec::<Vertex>::new());
    for round in 1..=1000 {
        let layer = ('a'..='d').map(|author| {
            let omitted = omits(author, &last_front);
            let parents: String = ('a'..='d').filter(|&p| Some(p) != omitted).collect();
            vertex(author, round, &parents, &[])
        });
        let supports = |v: &Vertex| last_front.is_subset(v.strong_edges());
        spoiled += usize::from(layer.clone().filter(supports).count() < 3);
        let front = roster.front().clone();
        let (expected, rest): (Vec<_>, _) = layer.partition(|v| front.contains(v.slot().author));
        let vertices = [core::mem::replace(&mut stragglers, rest), expected].concat();
        let commit = Commit::new(CommitIndex(round - 1), Digest::derive("", &[]), vertices);
        for (culprit, _) in roster.advance(&commit.unwrap(), |_| &all, &trust) {
            struck.insert(culprit);
        }
        last_front = front;
    }
    (spoiled, struck)
}

#[test]
fn coming_late_to_one_node_and_leaving_out_another_earns_a_strike() {
    let (spoiled, struck) = play(|author, _| match author {
        'a' => Some('b'),
        'd' => Some('a'),
        _ => None,
    });
    assert!(spoiled <= 20, "{spoiled}");
    assert_eq!(struck, nodes("a"));
}

#[test]
fn it_does_not_help_to_get_the_misled_node_to_sit_out() {
    for (liar, misled) in [('a', 'd'), ('d', 'a')] {
        let (spoiled, _) = play(|author, front| match author {
            _ if author == misled => Some(liar),
            _ if author != liar => None,
            _ if front.contains(node(misled)) => Some(misled),
            _ => Some('b'),
        });
        assert!(spoiled <= 40, "{spoiled} with {liar}");
    }
}

#[test]
fn one_node_alone_frames_nobody() {
    let harm = play(|author, _| (author == 'a').then_some('b'));
    assert_eq!(harm, (0, NodeSet::new()));
}
