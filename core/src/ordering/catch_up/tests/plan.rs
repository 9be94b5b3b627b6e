//! The bounds on what is fetched ahead.

use std::prelude::rust_2024::*;

use super::commit;
use crate::CommitIndex;
use crate::ordering::catch_up::plan::Plan;
use crate::ordering::limits::{MAX_PLANNED_COMMITS, MAX_PLANNED_ENTRIES};
use crate::ordering::tests::script::vertex;
use crate::ordering::{Entry, Summary};

fn listing(index: u64, entries: usize) -> Summary {
    let mut summary = commit(index, "b").summary().clone();
    summary.entries.resize(entries, summary.entries[0]);
    summary
}

fn lacking(plan: &mut Plan) -> Vec<u64> {
    plan.lacking().map(|lacking| lacking.place.0.0).collect()
}

#[test]
fn a_full_plan_has_a_place_for_the_next_commit_alone() {
    let mut plan = Plan::new(CommitIndex(1));
    let places = [0, 1, MAX_PLANNED_COMMITS, MAX_PLANNED_COMMITS + 1];
    assert_eq!(
        places.map(|index| plan.has_place_for(CommitIndex(index))),
        [false, true, true, false]
    );
    let room = |plan: &Plan, at| {
        (
            plan.wants(CommitIndex(at)),
            plan.has_place_for(CommitIndex(at)),
        )
    };
    let half = MAX_PLANNED_ENTRIES / 2;
    for (index, entries, expected) in [
        (2, half - 1, (true, true)),
        (3, 1, (false, true)),
        (4, half - 1, (false, true)),
        (5, 1, (false, false)),
    ] {
        plan.insert(listing(index, entries));
        assert_eq!((room(&plan, 1), room(&plan, 9)), ((true, true), expected));
    }
    plan.advance(CommitIndex(5));
    assert_eq!(
        (room(&plan, 5), room(&plan, 9)),
        ((true, false), (true, true))
    );
}

#[test]
fn the_first_gap_and_the_size_of_a_page_follow_the_summaries() {
    let mut plan = Plan::new(CommitIndex(0));
    assert_eq!(plan.commits_in_an_answer(16), 64);
    for (index, gap) in [(1, 0), (0, 2), (3, 2), (2, 4)] {
        plan.insert(listing(index, 31));
        assert_eq!(plan.first_gap(), CommitIndex(gap));
    }
    plan.advance(CommitIndex(1));
    assert_eq!(plan.commits_in_an_answer(16), 128);
}

#[test]
fn vertices_are_collected_within_a_window_that_moves_with_the_commits() {
    let mut plan = Plan::new(CommitIndex(0));
    (0..9).for_each(|index| plan.insert(listing(index, 1)));
    let window = 2 * listing(0, 1).entries[0].bytes as usize;
    assert!(plan.open(window, |_| None) && !plan.open(window, |_| None));
    assert_eq!(lacking(&mut plan), [0, 1]);
    for (next, expected) in [(1, [1, 2]), (5, [5, 6])] {
        plan.advance(CommitIndex(next));
        plan.open(window, |_| None);
        assert_eq!(lacking(&mut plan), expected);
    }
}

#[test]
fn a_held_vertex_is_not_fetched_unless_it_is_another() {
    let (mut plan, commit) = (Plan::new(CommitIndex(0)), commit(0, "bc"));
    let (b, c) = (&commit.vertices()[0], &commit.vertices()[1]);
    let other = vertex('c', 1, "", &[b"mint"]);
    plan.insert(commit.summary().clone());
    let held = |entry: &Entry| [b, &other].into_iter().find(|v| v.slot() == entry.slot);
    plan.open(usize::MAX, |entry| held(entry).cloned());
    assert_eq!([b, c, &other].map(|v| plan.lacks(v)), [false, true, false]);
    assert_eq!(plan.complete(), None);
    assert!(plan.accept(c));
    assert_eq!(plan.complete(), Some(commit));
}
