//! A run as lines of words. Nodes go by letter, and vertices and logs by digest.

use std::collections::BTreeSet;
use std::io::{self, Write};

use kith_conformance::{Behaviour, Scenario};
use kith_core::ordering::{Decision, Summary, Vertex};
use kith_core::trust::Formula;
use kith_core::{NodeId, NodeSet};

use crate::journal::{Act, Journal, Verb};

pub(crate) fn write_run(
    out: &mut impl Write,
    seed: u64,
    scenario: &Scenario,
    journal: &Journal,
) -> io::Result<()> {
    let (trust, params, members) = (&scenario.trust, &scenario.params, scenario.members());
    for node in trust.nodes().iter() {
        writeln!(out, "formula {}", formula(trust.formula(node)))?;
    }
    // To the model, a node that never speaks is a correct one that is slow.
    let is_liar = |&node: &NodeId| {
        (scenario.faulty.get(trust.name(node)))
            .is_some_and(|&fault| fault != Behaviour::Crash.into())
    };
    let correct = trust.nodes().iter().filter(|node| !is_liar(node)).collect();
    let list = match params.fast_lane {
        true => "fast_lane".to_owned(),
        false => params.fast_anchors.to_string(),
    };
    let sets = [trust.top_tier(), &correct, &members].map(word).join(" ");
    writeln!(out, "run {seed} {sets} {list} {}", params.horizon_rounds)?;
    for vertex in journal.vertices.values() {
        write_vertex(out, vertex)?;
    }
    let mut commits = Vec::from_iter(journal.commits.values());
    commits.sort_by_key(|summary| summary.index);
    for summary in commits {
        write_commit(out, summary)?;
    }
    write_acts(out, &members, journal)
}

/// Each act once, since messages are repeated, and reach several members.
fn write_acts(out: &mut impl Write, members: &NodeSet, journal: &Journal) -> io::Result<()> {
    let mut seen = BTreeSet::new();
    for &(node, act) in journal.acts.iter().flatten() {
        let subject = match act {
            Act::Does(verb, digest) => Some((Some(verb), digest)),
            Act::Commits(_, digest) => Some((None, digest)),
            _ => None,
        };
        if let Some((verb, digest)) = subject {
            let is_known =
                journal.vertices.contains_key(&digest) || journal.commits.contains_key(&digest);
            // Another's talk of what no member has stored can justify nothing.
            if !(is_known || members.contains(node)) || !seen.insert((node, verb, digest)) {
                continue;
            }
        }
        let words = match act {
            Act::Does(Verb::Propose, digest) => format!("proposes {digest}"),
            Act::Does(Verb::Echo, digest) => format!("echoes {digest}"),
            Act::Does(Verb::Ready, digest) => format!("readies {digest}"),
            Act::Does(Verb::Insert, digest) => format!("inserts {digest}"),
            Act::Commits(Decision::Shortcut, digest) => format!("commits shortcut {digest}"),
            Act::Commits(Decision::CaughtUp, digest) => format!("commits caught-up {digest}"),
            Act::Commits(Decision::Indirect, digest) => format!("commits walk-back {digest}"),
            Act::Commits(_, digest) => format!("commits direct {digest}"),
            Act::Forgets(stable) => format!("forgets {}", stable.0),
            Act::Opens(wave, leader) => format!("opens {} {}", wave.0, letter(leader)),
            Act::Rests => "rests".to_owned(),
            Act::Restarts => "restarts".to_owned(),
        };
        writeln!(out, "{} {words}", letter(node))?;
    }
    Ok(())
}

fn write_vertex(out: &mut impl Write, vertex: &Vertex) -> io::Result<()> {
    let (digest, slot) = (vertex.digest(), vertex.slot());
    let (round, author) = (slot.round.0, letter(slot.author));
    let (clock, strong) = (vertex.time_ms().unwrap_or(0), word(vertex.strong_edges()));
    write!(out, "vertex {digest} {clock} {round} {author}:{strong}")?;
    for (round, authors) in vertex.weak_edges() {
        write!(out, " {}:{}", round.0, word(authors))?;
    }
    writeln!(out)
}

fn write_commit(out: &mut impl Write, summary: &Summary) -> io::Result<()> {
    let (digest, time) = (summary.digest(), summary.time_ms.unwrap_or(0));
    match summary.index.0 {
        0 => write!(out, "log {digest} empty {time}")?,
        _ => write!(out, "log {digest} {} {time}", summary.previous)?,
    }
    for entry in &summary.entries {
        write!(out, " {}", entry.digest)?;
    }
    writeln!(out)
}

/// `2:ab:1 3:cdef:0` is two of a, b and one inner formula, which is three of the other four.
fn formula(outer: &Formula) -> String {
    let (nodes, inner) = (word(outer.nodes()), outer.inner());
    let mut words = vec![format!("{}:{nodes}:{}", outer.threshold(), inner.len())];
    words.extend(inner.iter().map(formula));
    words.join(" ")
}

fn letter(node: NodeId) -> char {
    ('a'..='z').nth(node.index()).expect("at most 26 nodes")
}

fn word(nodes: &NodeSet) -> String {
    nodes.iter().map(letter).collect()
}
