//! The machine alone, against sources that play with its bookkeeping.

mod alarm;
mod dealing;
mod plan;
mod source;
mod vouching;

use std::ops::Range;
use std::prelude::rust_2024::*;
use std::vec;

use super::{CatchUp, Outgoing};
use crate::ordering::tests::script::{node, params, vertex};
use crate::ordering::{Commit, Config, Message, Setup};
use crate::trust::Trust;
use crate::{CommitIndex, Digest};

/// Node a of four, which has no commit.
fn machine() -> CatchUp {
    let trust = Trust::symmetric(4).unwrap().admit().unwrap();
    let config = Config::with_predictable_coin_for_simulation(trust, params(0)).unwrap();
    let setup = Setup::without_secret(config, node('a')).unwrap();
    CatchUp::new(&setup.config, &setup.view, CommitIndex(0))
}

/// With an empty vertex of each of these authors, in a round of its own.
fn commit(index: u64, authors: &str) -> Commit {
    let vertices = authors.chars().map(|a| vertex(a, index + 1, "", &[]));
    Commit::new(CommitIndex(index), Digest([0; 32]), vertices.collect()).unwrap()
}

fn page(indices: Range<u64>) -> Range<CommitIndex> {
    CommitIndex(indices.start)..CommitIndex(indices.end)
}

fn vouch(machine: &mut CatchUp, peers: &str, commit: &Commit) {
    for peer in peers.chars() {
        machine.upon_summaries(node(peer), vec![commit.summary().clone()]);
    }
}

/// What it asks of peers that all have this many commits.
fn ask(machine: &mut CatchUp, commits: u64) -> Vec<Outgoing> {
    machine.complete(|_| None);
    machine.ask(|_| CommitIndex(commits))
}

/// The peer of each of these questions that is of a kind.
fn asked(questions: &[Outgoing], is_meant: fn(&Message) -> bool) -> String {
    let meant = questions.iter().filter(|(_, question)| is_meant(question));
    meant
        .map(|(peer, _)| (b'a' + peer.0 as u8) as char)
        .collect()
}
