//! Three ways to weaken the shortcut, each with a DAG on which two members then disagree.
//!
//! In all of them a is faulty, and its small quorum meets the others' in a alone if need be. It
//! shows one member a second vertex that points at the whole front, and gets another certified.

use std::prelude::rust_2024::*;
use std::{format, vec};

use super::notation::{Anchor, Arrival, Fixture, Observer};
use crate::Round;
use crate::ordering::tests::script::{node, nodes, vertex};

/// The first commit of a member that is shown the other vertex, and that of one which is not.
fn first_commits<'a>(fixture: &'a Fixture, weaken: impl Fn(&mut Observer<'a>)) -> [Anchor; 2] {
    assert!(fixture.trust.clone().admit().is_ok());
    let is_early = |arrival: &Arrival| match arrival {
        Arrival::Certified(vertex) => vertex.slot().round == Round(1),
        _ => true,
    };
    let mut misled = vec![Arrival::Received(vertex('a', 2, "abcd", &[]))];
    misled.extend(fixture.arrivals.iter().filter(|a| is_early(a)).cloned());
    misled.extend(fixture.arrivals.iter().cloned());
    [('c', &misled), ('d', &fixture.arrivals)].map(|(member, arrivals)| {
        let mut observer = fixture.observer(member);
        weaken(&mut observer);
        observer.watch(arrivals).remove(0)
    })
}

fn front() -> Anchor {
    (Round(1), nodes("abcd"))
}

fn leader(round: u64) -> Anchor {
    (Round(round), nodes("a"))
}

#[test]
fn the_next_anchor_must_be_three_rounds_after_the_front() {
    let fixture = Fixture::parse(
        "needs: a:ab
         1: a b c d
         2: a:bcd b:bcd c:abcd d:abcd
         3: a:ab b:bcd c:bcd d:bcd
         4: a:ab b:abc c:abc d:abc",
    );
    assert_eq!(first_commits(&fixture, |_| ()), [front(), front()]);
    let weakened = first_commits(&fixture, |observer| observer.leader_is_early = true);
    assert_eq!(weakened, [front(), leader(3)]);
}

#[test]
fn the_shortcut_must_have_a_quorum_of_the_node_itself() {
    let fixture = Fixture::parse(
        "needs: a:ab
         1: a b c d
         2: a:bcd b:abcd c:bcd d:bcd
         3-5: a:acd c:acd d:acd",
    );
    assert_eq!(first_commits(&fixture, |_| ()), [leader(4), leader(4)]);
    let foreign = fixture.trust.formula(node('a'));
    let weakened = first_commits(&fixture, |observer| observer.shortcut_formula = foreign);
    assert_eq!(weakened, [front(), leader(4)]);
}

/// That a node which rejoins makes no such vertex is tested with the whole machine.
#[test]
fn a_members_vertex_two_rounds_after_the_front_must_not_rest_on_a_foreign_quorum() {
    let with_parents = |parents: &str| {
        Fixture::parse(&format!(
            "needs: a:ab
             1: a b c d
             2: a:bcd b:bcd c:abcd d:abcd
             3: a:ab b:{parents} c:bcd d:bcd
             4: a:ab b:bcd c:bcd d:bcd
             5: a:ab b:abc"
        ))
    };
    assert_eq!(
        first_commits(&with_parents("bcd"), |_| ()),
        [front(), front()]
    );
    assert_eq!(
        first_commits(&with_parents("ab"), |_| ()),
        [front(), leader(4)]
    );
}
