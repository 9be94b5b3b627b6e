//! What the members of one run have done and heard, in order.

use std::collections::BTreeMap;

use kith_core::ordering::{Decision, Summary, Vertex};
use kith_core::{CommitIndex, Digest, NodeId, Wave};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Verb {
    Propose,
    Echo,
    Ready,
    Insert,
}

#[derive(Clone, Copy)]
pub(crate) enum Act {
    Does(Verb, Digest),
    Commits(Decision, Digest),
    /// The commits before this one are stable.
    Forgets(CommitIndex),
    /// It has been flushed, and has committed all that it can.
    Rests,
    Opens(Wave, NodeId),
    Restarts,
}

#[derive(Default)]
pub(crate) struct Journal {
    /// `None` stands for an act that a crash undid before anyone could learn of it.
    pub(crate) acts: Vec<Option<(NodeId, Act)>>,
    /// The vertices and commits that some member has stored.
    pub(crate) vertices: BTreeMap<Digest, Vertex>,
    pub(crate) commits: BTreeMap<Digest, Summary>,
}

impl Journal {
    /// Returns the act's position.
    pub(crate) fn add(&mut self, node: NodeId, act: Act) -> usize {
        self.acts.push(Some((node, act)));
        self.acts.len() - 1
    }
}
