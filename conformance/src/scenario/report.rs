//! What a run has shown.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Index;

use kith_core::ordering::{Commit, Message, Vote};
use kith_core::replica::Packet;
use kith_core::{Fault, NodeId, NodeSet, epochs};

use super::Latency;
use crate::{Step, Violation};

/// The result of a [`Scenario`](super::Scenario). Its nodes are positions among the founders.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// The founders that the promises were checked for. Without any, nothing was run.
    pub members: NodeSet,
    /// The invariant that was broken first. Empty in a good run.
    pub violations: Vec<Violation>,
    /// In a run without steps, how many of the members' transactions every member has delivered.
    pub committed: usize,
    /// The mean time from submission to commit over those transactions and the members, in message
    /// delays. `None` if nothing was committed.
    pub mean_latency_delays: Option<f64>,
    /// The same times in full. [`message_delay`](super::Scenario::message_delay) relates the two units.
    pub latency: Latency,
    /// The waves that the first member has decided. In the fast lane, only those that it needed.
    pub waves: u64,
    /// Those of them whose leader it committed.
    pub waves_committed: u64,
    /// The fronts that the first member has committed.
    pub fronts_committed: u64,
    /// The fast lane's leaders that it has committed, each in place of a front.
    pub leaders_committed: u64,
    /// How many epochs have ended.
    pub epochs: u64,
    /// The hard cases that occurred.
    pub coverage: Coverage,
    /// What the operators did, and each epoch's nodes, a line for each.
    pub story: Vec<String>,
    /// The commits of each correct founder.
    pub commits: BTreeMap<NodeId, Vec<Commit>>,
}

/// The hard cases that are neither a step nor a kind of packet.
const CASES: &str = "
    blamed_dealers caught_up_commits cheats coin_shares declined_changes direct_commits distant_members
    epochs fall_backs false_signatures fast_lane faulty_voters fetched_vertices forwarded_transactions
    genesis_without_coin indirect_commits joint_coins_opened joint_keys late_consents late_starts
    lies_to_followers long_absences naive_nodes outages pruned_rounds published_shares
    races_with_one_winner rejoins released_genesis requeued_vertices restarts restarts_in_a_change
    retention_alarms returned_left returned_too_large returned_uncertain shortcuts sit_outs
    skipped_anchors slow_liars stuck_nodes timed_transactions transactions_carried_over";

const VOTES: [&str; 5] = [
    "vote_echo",
    "vote_ready",
    "vote_ack",
    "vote_wave_ready",
    "vote_confirm",
];

/// How often each hard case occurred, such as `coverage["shortcuts"]`. An unknown name panics.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Coverage {
    cases: BTreeMap<&'static str, u64>,
    /// How many packets of each [kind](Packet::kind) the correct nodes have sent, and how many votes
    /// of each kind were in them.
    pub sent: BTreeMap<&'static str, u64>,
    /// Whom a member saw made to sit out in epoch 0.
    pub sat_out: NodeSet,
    /// Whom a member blamed in epoch 0, and for what.
    pub blamed: BTreeSet<(NodeId, Fault)>,
}

impl Default for Coverage {
    fn default() -> Self {
        let steps = Step::ALL.iter().map(|step| step.case());
        Self {
            cases: CASES
                .split_whitespace()
                .chain(steps)
                .map(|case| (case, 0))
                .collect(),
            sent: Packet::KINDS
                .iter()
                .chain(&VOTES)
                .map(|&kind| (kind, 0))
                .collect(),
            sat_out: NodeSet::new(),
            blamed: BTreeSet::new(),
        }
    }
}

impl Index<&str> for Coverage {
    type Output = u64;

    fn index(&self, case: &str) -> &u64 {
        &self.cases[case]
    }
}

impl Coverage {
    /// The count of each hard case, with its name. A later release may add more.
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.cases.iter().map(|(&case, &count)| (case, count))
    }

    pub(crate) fn count_sent(&mut self, packet: &Packet) {
        *self.sent.entry(packet.kind()).or_default() += 1;
        if let Some(epochs::Message::Ordering(_, Message::Votes { votes, .. })) = packet.message() {
            for vote in votes {
                let kind = match vote {
                    Vote::Echo(..) => VOTES[0],
                    Vote::Ready(..) => VOTES[1],
                    Vote::Ack(_) => VOTES[2],
                    Vote::WaveReady(_) => VOTES[3],
                    Vote::Confirm(_) => VOTES[4],
                    _ => "vote_other",
                };
                *self.sent.entry(kind).or_default() += 1;
            }
        }
    }

    pub(crate) fn count(&mut self, case: &str, times: impl Into<u64>) {
        *self.cases.get_mut(case).expect("each case is listed") += times.into();
    }
}
