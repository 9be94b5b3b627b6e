//! What a run has shown.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::ordering::{Action, Commit, Decision, Event, Note, Orderer, Record};
use kith_core::{Bytes, Fault, NodeId, NodeSet};
use kith_memory::{Moment, Observer, Time};

use super::Latency;
use crate::Violation;
use crate::invariants::{Invariants, Roles, Seen};

/// The result of a [`Scenario`](super::Scenario).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The nodes that the promises were checked for.
    pub members: NodeSet,
    /// The invariants that were broken. Empty in a good run.
    pub violations: Vec<Violation>,
    /// How many of the members' transactions every member has delivered.
    pub committed: usize,
    /// The mean time from submission to commit over those transactions and the members, in message
    /// delays. `None` if nothing was committed.
    pub mean_latency_delays: Option<f64>,
    /// The same times in full. [`Scenario::message_delay`](super::Scenario::message_delay) relates
    /// the two units.
    pub latency: Latency,
    /// The waves that the first member has decided.
    pub waves: u64,
    /// Those of them whose leader it committed.
    pub waves_committed: u64,
    /// The hard cases that occurred.
    pub coverage: Coverage,
    /// The commits of each correct node.
    pub commits: BTreeMap<NodeId, Vec<Commit>>,
}

/// How often the hard cases occurred at members.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coverage {
    /// Anchors committed on their own support.
    pub direct_commits: u64,
    /// Anchors committed by walking back from a later one.
    pub indirect_commits: u64,
    /// Commits adopted on the word of a kernel.
    pub caught_up_commits: u64,
    /// Anchors never committed.
    pub skipped_anchors: u64,
    /// Vertices that came from another node than their author.
    pub fetched_vertices: u64,
    /// Vertices whose transactions were proposed again.
    pub requeued_vertices: u64,
    /// Returns from under the horizon.
    pub rejoins: u64,
    /// Restarts of any correct node.
    pub restarts: u64,
    /// Correct nodes that were promised nothing.
    pub naive_nodes: u64,
    /// Who was blamed for what.
    pub blamed: BTreeSet<(NodeId, Fault)>,
}

impl Coverage {
    /// Each count with its name.
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
        [
            ("direct_commits", self.direct_commits),
            ("indirect_commits", self.indirect_commits),
            ("caught_up_commits", self.caught_up_commits),
            ("skipped_anchors", self.skipped_anchors),
            ("fetched_vertices", self.fetched_vertices),
            ("requeued_vertices", self.requeued_vertices),
            ("rejoins", self.rejoins),
            ("restarts", self.restarts),
            ("naive_nodes", self.naive_nodes),
        ]
        .into_iter()
    }

    fn count(&mut self, action: &Action) {
        let counter = match action {
            Action::Note(Note::Decided(_, Decision::Direct)) => &mut self.direct_commits,
            Action::Note(Note::Decided(_, Decision::Indirect)) => &mut self.indirect_commits,
            Action::Note(Note::Decided(_, Decision::CaughtUp)) => &mut self.caught_up_commits,
            Action::Note(Note::Skipped(_)) => &mut self.skipped_anchors,
            Action::Note(Note::Fetched(_)) => &mut self.fetched_vertices,
            Action::Note(Note::Requeued(_)) => &mut self.requeued_vertices,
            Action::Note(Note::Rejoined(_)) => &mut self.rejoins,
            &Action::Blame { peer, fault } => {
                self.blamed.insert((peer, fault));
                return;
            }
            _ => return,
        };
        *counter += 1;
    }
}

/// Feeds the invariants, and keeps the figures.
pub(super) struct Watcher {
    members: NodeSet,
    pub(super) invariants: Invariants,
    pub(super) coverage: Coverage,
    /// How many transactions the members have stored.
    pub(super) accepted: usize,
    /// When the transaction that is being submitted was due.
    pub(super) due: Moment,
    pending: BTreeMap<Bytes, Pending>,
    pub(super) delivered_by_all: usize,
    pub(super) latency: Latency,
    now: Moment,
    /// When a member last delivered one of them.
    pub(super) last_delivery: Moment,
}

/// A member's transaction that some members have yet to deliver.
struct Pending {
    author: NodeId,
    due: Moment,
    members_left: usize,
}

impl Watcher {
    pub(super) fn new(roles: Roles) -> Self {
        let naive_nodes = roles.correct.difference(&roles.members).len() as u64;
        Self {
            members: roles.members.clone(),
            invariants: Invariants::new(roles),
            coverage: Coverage {
                naive_nodes,
                ..Coverage::default()
            },
            accepted: 0,
            pending: BTreeMap::new(),
            delivered_by_all: 0,
            due: Moment(0),
            latency: Latency::default(),
            now: Moment(0),
            last_delivery: Moment(0),
        }
    }
}

impl Observer for Watcher {
    fn advanced(&mut self, now: Moment) {
        self.now = now;
    }

    fn event(&mut self, node: NodeId, event: &Event) {
        self.invariants.observe(node, Seen::Event(event));
    }

    fn action(&mut self, node: NodeId, action: &Action) {
        self.invariants.observe(node, Seen::Action(action));
        if self.members.contains(node) {
            self.coverage.count(action);
        }
    }

    fn durable(&mut self, node: NodeId, record: &Record) {
        self.invariants.observe(node, Seen::Durable(record));
        if let Record::Transaction(bytes) = record
            && self.members.contains(node)
        {
            self.accepted += 1;
            let pending = Pending {
                author: node,
                due: self.due,
                members_left: self.members.len(),
            };
            self.pending.insert(bytes.clone(), pending);
        }
    }

    fn committed(&mut self, _now: Time, node: NodeId, commit: &Commit) {
        self.invariants.observe(node, Seen::Committed(commit));
        for transaction in commit
            .transactions()
            .filter(|_| self.members.contains(node))
        {
            let Some(pending) = self.pending.get_mut(transaction.bytes) else {
                continue;
            };
            self.latency.add(pending.author, self.now - pending.due);
            self.last_delivery = self.now;
            pending.members_left -= 1;
            if pending.members_left == 0 {
                self.pending.remove(transaction.bytes);
                self.delivered_by_all += 1;
            }
        }
    }

    fn ticked(&mut self, node: NodeId, orderer: &Orderer) {
        self.invariants.observe(node, Seen::Ticked(orderer));
    }
}
