//! How long one source is waited for, and how much it is asked.

use std::prelude::rust_2024::*;

use super::page;
use crate::ordering::Vertex;
use crate::ordering::catch_up::source::Source;
use crate::ordering::tests::script::vertex;
use crate::{CommitIndex, Digest};

fn ask_for(source: &mut Source, vertices: &[Vertex]) {
    source.ask_for_vertices(vertices.iter().map(|v| (v.slot(), v.digest())).collect());
}

fn answer_after(source: &mut Source, ticks: u32) {
    source.ask_for_summaries(page(0..1));
    (0..ticks).for_each(|_| source.tick());
    assert!(source.answered_summaries(Some(CommitIndex(0))));
}

/// How long it takes until there is room for a question again, if all the room is used by `ask`.
fn patience(source: &mut Source, is_heard: bool, ask: fn(&mut Source)) -> usize {
    source.heard(false);
    while source.has_room() {
        ask(source);
    }
    let has_room = |_: &usize| {
        source.tick();
        is_heard.then(|| source.heard(false));
        source.has_room()
    };
    (1..1000).find(has_room).unwrap()
}

#[test]
fn claims_go_with_their_commits() {
    let mut source = Source::default();
    let indices = [1, 2, 3].map(CommitIndex);
    for index in indices {
        source.note_claim(index, Digest([0; 32]));
    }
    source.advance(CommitIndex(2));
    assert_eq!(
        indices.map(|i| source.claim(i).is_some()),
        [false, true, true]
    );
}

#[test]
fn summaries_close_the_question_that_they_begin() {
    let mut source = Source::default();
    source.ask_for_summaries(page(0..5));
    source.ask_for_summaries(page(5..9));
    let until =
        |source: &Source| [4, 5, 9].map(|i| source.asked_until(CommitIndex(i)).map(|u| u.0));
    assert!(!source.answered_summaries(Some(CommitIndex(4))));
    assert_eq!(
        (until(&source), source.room()),
        ([Some(5), Some(9), None], 2)
    );
    assert!(source.answered_summaries(Some(CommitIndex(5))));
    assert_eq!((until(&source), source.room()), ([Some(5), None, None], 3));
}

#[test]
fn the_last_of_its_vertices_closes_a_question_and_times_the_source() {
    let (mut source, owed) = (Source::default(), ['b', 'c'].map(|a| vertex(a, 1, "", &[])));
    ask_for(&mut source, &owed);
    assert!(!source.answered_vertex(&vertex('c', 1, "", &[b"mint"])));
    assert!(!source.answered_vertex(&owed[0]));
    assert_eq!(
        owed.each_ref().map(|v| source.owes(v.slot())),
        [false, true]
    );
    (0..3).for_each(|_| source.tick());
    assert!(source.answered_vertex(&owed[1]));
    answer_after(&mut source, 0);
    assert_eq!(source.slowness(), 3);
}

#[test]
fn each_empty_answer_doubles_a_pause_until_one_is_useful() {
    let mut source = Source::default();
    let pause = |source: &mut Source| {
        source.ask_for_summaries(page(0..1));
        assert!(source.answered_summaries(None) && source.is_failing());
        let is_over = |_: &u32| {
            source.tick();
            source.has_room()
        };
        (1..100).find(is_over).unwrap()
    };
    assert_eq!([(); 6].map(|()| pause(&mut source)), [1, 2, 4, 8, 16, 16]);
    answer_after(&mut source, 0);
    assert!(!source.is_failing());
    assert_eq!(pause(&mut source), 1);
}

#[test]
fn one_that_loses_a_question_earns_each_further_one_back_with_four_answers() {
    let mut source = Source::default();
    patience(&mut source, false, |s| s.ask_for_summaries(page(0..1)));
    let rooms = [(); 13].map(|()| {
        let room = source.room();
        answer_after(&mut source, 0);
        room
    });
    assert_eq!(rooms, [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4]);
}

#[test]
fn patience_grows_only_with_one_that_is_heard() {
    let summaries: fn(&mut Source) = |source| source.ask_for_summaries(page(0..1));
    let vertices: fn(&mut Source) = |source| ask_for(source, &[vertex('b', 1, "", &[])]);
    for (ask, is_heard, expected) in [
        (summaries, true, [10, 14, 18, 22]),
        (vertices, true, [10, 28, 68, 128]),
        (summaries, false, [10; 4]),
        (vertices, false, [10; 4]),
    ] {
        let mut source = Source::default();
        assert_eq!(
            [(); 4].map(|()| patience(&mut source, is_heard, ask)),
            expected
        );
    }
}

#[test]
fn only_an_unused_source_looks_faster_with_time() {
    for (is_asked, expected) in [(false, 7), (true, 9)] {
        let mut source = Source::default();
        answer_after(&mut source, 9);
        is_asked.then(|| source.ask_for_summaries(page(0..1)));
        (0..8).for_each(|_| source.tick());
        assert_eq!(source.slowness(), expected);
    }
}

#[test]
fn the_end_of_an_outage_wipes_its_delays_and_keeps_its_word() {
    for (ticks, new_link, is_back) in [(10, false, false), (11, false, true), (10, true, true)] {
        let mut source = Source::default();
        (source.first_kept, source.next) = (Some(CommitIndex(1)), CommitIndex(2));
        source.note_claim(CommitIndex(1), Digest([0; 32]));
        source.ask_for_summaries(page(0..1));
        (0..ticks).for_each(|_| source.tick());
        assert!(source.is_heard_within(ticks) && !source.is_heard_within(ticks - 1));
        assert_eq!(
            (source.heard(new_link), source.is_failing()),
            (is_back, !is_back)
        );
        assert_eq!(
            [0, 1, 2].map(|i| source.has(CommitIndex(i))),
            [false, true, false]
        );
        assert!(source.claim(CommitIndex(1)).is_some());
    }
}
