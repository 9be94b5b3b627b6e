//! Finding out that the peers no longer keep the next commit.

use std::prelude::rust_2024::*;
use std::vec;

use super::{ask, asked, commit, machine, vouch};
use crate::CommitIndex;
use crate::ordering::catch_up::{CatchUp, HOPELESS_TICKS, PROBE_TICKS};
use crate::ordering::tests::script::node;
use crate::ordering::{Alarm, Message};

/// The peers b, c and d have 500 commits, and keep them from these on.
fn keeping(first_kept: [u64; 3]) -> CatchUp {
    let mut machine = machine();
    ask(&mut machine, 500);
    for (peer, first) in ('b'..).zip(first_kept) {
        machine.upon_first_kept(node(peer), CommitIndex(first));
    }
    machine
}

/// The tick of the alarm, while these peers are heard and `happen` follows each tick.
fn alarm_at(mut machine: CatchUp, heard: &str, happen: impl Fn(&mut CatchUp)) -> Option<u32> {
    (1..=2 * HOPELESS_TICKS).find(|_| {
        machine.tick();
        for peer in heard.chars() {
            machine.upon_contact(node(peer), false);
        }
        happen(&mut machine);
        machine.behind_retention().is_some()
    })
}

#[test]
fn it_is_raised_soon_only_if_a_kernel_has_deleted_the_commit_and_none_keeps_it() {
    for (first_kept, heard, expected) in [
        ([9, 7, 0], "bcd", Some(PROBE_TICKS)),
        ([9, 0, 0], "bcd", Some(HOPELESS_TICKS)),
        ([9, 0, 0], "b", None),
        ([0, 0, 0], "bcd", None),
    ] {
        let found = alarm_at(keeping(first_kept), heard, |_| ());
        assert_eq!(found, expected, "{first_kept:?} {heard}");
    }
    let mut machine = keeping([9, 7, 0]);
    (0..PROBE_TICKS).for_each(|_| machine.tick());
    let (needed, first_kept) = (CommitIndex(0), CommitIndex(7));
    assert_eq!(
        machine.behind_retention(),
        Some(Alarm::BehindRetention { needed, first_kept })
    );
}

#[test]
fn a_vouched_commit_that_one_peer_keeps_may_still_come() {
    for (first_kept, expected) in [([9, 9, 0], HOPELESS_TICKS), ([9, 9, 9], PROBE_TICKS)] {
        let mut machine = keeping(first_kept);
        vouch(&mut machine, "bc", &commit(0, "b"));
        assert_eq!(alarm_at(machine, "bcd", |_| ()), Some(expected));
    }
}

#[test]
fn progress_puts_it_off_only_while_a_kernel_keeps_the_commits() {
    let trickle = |machine: &mut CatchUp| machine.advance(machine.next().next());
    assert_eq!(alarm_at(keeping([400, 0, 0]), "bcd", trickle), None);
    assert_eq!(
        alarm_at(keeping([400, 400, 0]), "bcd", trickle),
        Some(HOPELESS_TICKS)
    );
}

#[test]
fn those_ahead_are_asked_what_they_keep_upon_a_stall_and_while_a_kernel_fails() {
    let probes = |is_trickling: bool, failing: &str| {
        let mut machine = machine();
        let is_probed = |_: &u32| {
            for peer in failing.chars() {
                machine.upon_summaries(node(peer), vec![]);
            }
            machine.tick();
            ('b'..='d').for_each(|peer| machine.upon_contact(node(peer), false));
            let next = machine.next();
            let questions = machine.ask(|peer| next.plus((peer != node('d')).into()));
            let peers = asked(&questions, |q| matches!(q, Message::AskDigests(_)));
            assert!(["", "bc"].contains(&&*peers), "{peers}");
            if is_trickling {
                vouch(
                    &mut machine,
                    &"bc".replace(failing, ""),
                    &commit(next.0, "b"),
                );
                machine.advance(next.next());
            }
            !peers.is_empty()
        };
        Vec::from_iter((1..=40).filter(is_probed))
    };
    assert_eq!(probes(false, "bc"), [4, 20, 36]);
    assert_eq!(probes(true, "bc"), [16, 32]);
    assert_eq!(probes(true, "b"), []);
}

#[test]
fn one_peers_word_counts_late_and_only_while_a_kernel_answers() {
    for (heard_until, expected) in [(68, Some(HOPELESS_TICKS)), (67, None)] {
        let mut machine = keeping([9, 0, 0]);
        machine.tick();
        machine.ask(|peer| CommitIndex((peer == node('b')).into()));
        let answer = |machine: &mut CatchUp| {
            if machine.ticks <= heard_until {
                machine.upon_contact(node('c'), false);
            }
        };
        assert_eq!(
            alarm_at(machine, "b", answer).map(|ticks| ticks + 1),
            expected
        );
    }
}

#[test]
fn they_are_asked_again_soon_if_a_return_or_a_summary_brings_no_progress() {
    let probes = |at: u32, happen: fn(&mut CatchUp)| {
        let mut machine = machine();
        let is_probed = |&tick: &u32| {
            machine.tick();
            ('b'..='d').for_each(|peer| machine.upon_contact(node(peer), false));
            if tick >= at {
                happen(&mut machine);
            }
            let questions = ask(&mut machine, 500);
            !asked(&questions, |q| matches!(q, Message::AskDigests(_))).is_empty()
        };
        Vec::from_iter((1..=20).filter(is_probed))
    };
    let summary = |machine: &mut CatchUp| vouch(machine, "bc", &commit(0, "b"));
    assert_eq!(probes(4, summary), [4, 8, 20]);
    assert_eq!(probes(3, summary), [4, 20]);
    // A link that keeps coming back neither puts the question off, nor has it asked at each tick.
    let link = |machine: &mut CatchUp| machine.upon_contact(node('b'), true);
    assert_eq!(probes(5, link), [4, 9, 13, 17, 20]);
    let progress = |machine: &mut CatchUp| {
        ('b'..='d').for_each(|peer| machine.upon_contact(node(peer), true));
        machine.advance(machine.next().next());
    };
    assert_eq!(probes(5, progress), [4]);
}
