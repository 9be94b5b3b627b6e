//! The machine alone, against sources that play with its bookkeeping.

use std::prelude::rust_2024::*;
use std::vec;

use super::{CatchUp, HOPELESS_TICKS, Outgoing};
use crate::CommitIndex;
use crate::ordering::tests::script::{node, params, vertex};
use crate::ordering::{Commit, Config, Message, Setup};
use crate::trust::Trust;

fn machine() -> CatchUp {
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    let config = Config::with_predictable_coin_for_simulation(trust, params(0)).unwrap();
    let setup = Setup::without_secret(config, node('a')).unwrap();
    CatchUp::new(&setup.config, &setup.view, CommitIndex(0))
}

fn ask(machine: &mut CatchUp) -> Vec<Outgoing> {
    machine.complete(|_| None);
    machine.ask(|_| CommitIndex(1))
}

#[test]
fn a_source_that_answers_at_once_with_nothing_does_not_idle_the_others() {
    let mut machine = machine();
    for _ in 0..8 {
        ask(&mut machine);
        machine.upon_summaries(node('b'), vec![]);
        machine.tick();
    }
    let vertices = vec![vertex('c', 1, "", &[])];
    let commit = Commit::new(CommitIndex(0), machine.config.digest(), vertices).unwrap();
    for peer in ['c', 'd'] {
        machine.upon_summaries(node(peer), vec![commit.summary().clone()]);
    }
    let questions = ask(&mut machine);
    let fetches = |(_, question): &Outgoing| matches!(question, Message::AskCommitted(_));
    assert!(questions.iter().any(fetches), "{questions:?}");
}

#[test]
fn saying_what_it_keeps_buys_a_peer_no_pass_over_the_plan() {
    let mut machine = machine();
    ask(&mut machine);
    machine.upon_first_kept(node('b'), CommitIndex(1));
    assert!(!machine.changed);
}

#[test]
fn one_peers_word_and_an_outage_raise_no_alarm() {
    for is_cut_off in [true, false] {
        let mut machine = machine();
        ask(&mut machine);
        for (peer, first_kept) in [('b', 1), ('c', 0), ('d', 0)] {
            machine.upon_first_kept(node(peer), CommitIndex(first_kept));
        }
        for _ in 0..HOPELESS_TICKS {
            machine.tick();
            for peer in if is_cut_off { "b" } else { "bcd" }.chars() {
                machine.upon_contact(node(peer), false);
            }
        }
        assert_eq!(machine.behind_retention().is_none(), is_cut_off);
    }
}
