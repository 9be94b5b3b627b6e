//! Who earns a strike, who sits out, and which rosters a log may hold.

use std::prelude::rust_2024::*;

use crate::ordering::tests::script::{node, nodes, vertex};
use crate::ordering::{Commit, Roster, Vertex};
use crate::trust::Trust;
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round, wire};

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

/// After a commit in round `last`. `sets` are the front, the last front and its omitters, and each
/// offender has its strikes and the round that it sits out until.
fn roster(last: u64, leader: char, sets: [&str; 3], offenders: &[(char, u8, u64)]) -> Roster {
    let offenders = Vec::from_iter(
        offenders
            .iter()
            .map(|&(letter, strikes, until)| (node(letter), strikes, until)),
    );
    let [front, last_front, omitters] = sets.map(nodes);
    wire::decode(&wire::encode(&(
        last,
        front,
        node(leader),
        last_front,
        omitters,
        offenders,
    )))
    .unwrap()
}

/// Commits these rounds of vertices, by `author:parents`, and returns the strikes. All four are alive.
fn advance(roster: &mut Roster, layers: &[(u64, &str)]) -> Vec<(char, u64)> {
    let vertices = layers.iter().flat_map(|&(round, layer)| {
        let rows = layer.split(' ').map(|row| row.split_once(':').unwrap());
        rows.map(move |(author, parents)| vertex(author.parse().unwrap(), round, parents, &[]))
    });
    let commit = Commit::new(CommitIndex(0), Digest([0; 32]), vertices.collect()).unwrap();
    let all = nodes("abcd");
    let struck = roster.advance(&commit, |_| &all, &Trust::symmetric(4).unwrap());
    let letter = |(culprit, until): (NodeId, Round)| ((b'a' + culprit.0 as u8) as char, until.0);
    struck.into_iter().map(letter).collect()
}

#[test]
fn a_log_holds_only_a_roster_that_commits_could_have_made() {
    let fits = |roster: Roster| roster.fits(&Trust::symmetric(4).unwrap(), Round(9));
    let sets = ["abc", "ab", "b"];
    assert!(fits(roster(9, 'a', sets, &[('a', 1, 0), ('d', 7, 0)])));
    for unsound in [
        roster(8, 'a', sets, &[]),
        roster(9, 'd', sets, &[]),
        roster(9, 'a', ["abe", "ab", "b"], &[]),
        roster(9, 'a', ["abc", "ab", "c"], &[]),
        roster(9, 'a', sets, &[('b', 1, 0), ('a', 1, 0)]),
        roster(9, 'a', sets, &[('a', 1, 0), ('a', 1, 0)]),
        roster(9, 'a', sets, &[('a', 0, 0)]),
        roster(9, 'a', sets, &[('e', 1, 0)]),
    ] {
        assert!(!fits(unsound.clone()), "{unsound:?}");
    }
}

#[test]
fn a_strike_is_forgiven_after_256_rounds_in_play_and_a_bench_ends_on_its_round() {
    for (before, after, front) in [
        ([('a', 2, 44), ('b', 1, 44)], &[('a', 1, 300)][..], "abcd"),
        (
            [('a', 2, 45), ('b', 1, 300)],
            &[('a', 2, 45), ('b', 1, 300)],
            "abcd",
        ),
        (
            [('a', 2, 45), ('b', 1, 301)],
            &[('a', 2, 45), ('b', 1, 301)],
            "acd",
        ),
        // A front needs a quorum, so the one that is due back sooner is in it.
        (
            [('a', 1, 302), ('b', 1, 301)],
            &[('a', 1, 302), ('b', 1, 301)],
            "bcd",
        ),
    ] {
        let mut moved = roster(299, 'c', ["c", "", ""], &before);
        advance(&mut moved, &[(300, "c:abcd")]);
        let leader = if after.len() == 1 { 'b' } else { 'c' };
        assert_eq!(moved, roster(300, leader, [front, "c", ""], after));
        assert_eq!(moved.sitting_out(), nodes("abcd").difference(&nodes(front)));
    }
    assert!(
        roster(300, 'c', ["c", "", ""], &[('a', 1, 300)])
            .sitting_out()
            .is_empty()
    );
}

#[test]
fn a_failed_front_costs_those_that_the_anchor_does_not_reach_and_a_leader_that_is_passed() {
    for (anchor, expected) in [(4, &[('d', 20)][..]), (5, &[('b', 21), ('d', 21)])] {
        let mut layers = Vec::from_iter((1..anchor).map(|round| (round, "a:abc b:abc c:abc")));
        layers.push((anchor, "a:abc"));
        assert_eq!(
            advance(&mut roster(0, 'b', ["abcd", "", ""], &[]), &layers),
            expected
        );
    }
}
