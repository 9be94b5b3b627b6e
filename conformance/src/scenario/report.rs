//! What a run has shown.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::ordering::{
    Action, Alarm, Anchor, Commit, Decision, Event, Message, Note, Orderer, Record, Schedule,
};
use kith_core::{Bytes, CommitIndex, Fault, NodeId, NodeSet, Round, Wave};
use kith_memory::{Moment, Observer, Time};

use super::bound::{closest_closed_set, longest_among};
use super::{Latency, Scenario};
use crate::invariants::{Invariants, Roles, Seen};
use crate::{Behaviour, Violation};

/// A member is distant if the others can make this many round trips in its shortest one.
const DISTANT_ROUND_TRIPS: u32 = 10;

/// The result of a [`Scenario`].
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
    /// The same times in full. [`Scenario::message_delay`] relates
    /// the two units.
    pub latency: Latency,
    /// The waves that the first member has decided. In the fast lane, only those that it needed.
    pub waves: u64,
    /// Those of them whose leader it committed.
    pub waves_committed: u64,
    /// The fronts that the first member has committed.
    pub fronts_committed: u64,
    /// The fast lane's leaders that it has committed, each in place of a front.
    pub leaders_committed: u64,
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
    /// Members that the others could do without, and that are ten of their round trips away.
    pub distant_members: u64,
    /// Stretches in which a node on a timely network was cut off.
    pub outages: u64,
    /// Faulty nodes that were slow rather than wrong.
    pub slow_liars: u64,
    /// Transactions that were committed in a run that was held to a bound in time.
    pub timed_transactions: u64,
    /// Alarms of any correct node that it is behind what its peers keep.
    pub retention_alarms: u64,
    /// Fronts committed by the shortcut.
    pub shortcuts: u64,
    /// Times that a member saw a node made to sit out.
    pub sit_outs: u64,
    /// Gates that a member passed because the fast lane had brought no commit.
    pub fall_backs: u64,
    /// Coin shares made: one for each member and each wave for which it gave any.
    pub coin_shares: u64,
    /// Who was made to sit out.
    pub sat_out: NodeSet,
    /// Who was blamed for what.
    pub blamed: BTreeSet<(NodeId, Fault)>,
}

impl Coverage {
    /// The count of each hard case, with its name. A later release may add more.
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
            ("distant_members", self.distant_members),
            ("outages", self.outages),
            ("slow_liars", self.slow_liars),
            ("timed_transactions", self.timed_transactions),
            ("retention_alarms", self.retention_alarms),
            ("shortcuts", self.shortcuts),
            ("sit_outs", self.sit_outs),
            ("fall_backs", self.fall_backs),
            ("coin_shares", self.coin_shares),
        ]
        .into_iter()
    }

    /// Counts the hard cases that the scenario itself sets up.
    pub(super) fn count_setting(&mut self, scenario: &Scenario, members: &NodeSet) {
        let faulty = scenario.faulty.iter();
        self.slow_liars = faulty
            .filter(|(_, how)| Behaviour::SLOW.contains(how))
            .count() as u64;
        self.outages = scenario.outages.len() as u64;
        if let Some(table) = &scenario.round_trips {
            let core = closest_closed_set(&scenario.trust, table, members);
            let far = DISTANT_ROUND_TRIPS * longest_among(table, &core);
            let is_distant = |&node: &NodeId| core.iter().all(|to| table.between(node, to) > far);
            self.distant_members =
                members.difference(&core).iter().filter(is_distant).count() as u64;
        }
    }

    fn count(&mut self, action: &Action) {
        let counter = match action {
            Action::Note(Note::Decided(_, Decision::Direct)) => &mut self.direct_commits,
            Action::Note(Note::Decided(_, Decision::Indirect)) => &mut self.indirect_commits,
            Action::Note(Note::Decided(_, Decision::CaughtUp)) => &mut self.caught_up_commits,
            Action::Note(Note::Decided(_, Decision::Shortcut)) => &mut self.shortcuts,
            Action::Note(Note::FellBack(_)) => &mut self.fall_backs,
            &Action::Note(Note::SitsOut(node, _)) => {
                self.sat_out.insert(node);
                &mut self.sit_outs
            }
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

/// The kinds of anchor in one node's commits.
#[derive(Default)]
pub(super) struct Anchors {
    last: Round,
    pub(super) fronts: u64,
    pub(super) leaders: u64,
    pub(super) coins: u64,
    /// The coin's anchors that were committed or skipped.
    pub(super) waves: u64,
}

impl Anchors {
    fn count(&mut self, schedule: Schedule, round: Round) {
        let last = std::mem::replace(&mut self.last, round);
        let is_coin =
            |&at: &Round| matches!(schedule.anchor_after(last, at), Some(Anchor::Coin(_)));
        self.waves += last.next().through(round).filter(is_coin).count() as u64;
        match schedule.anchor_after(last, round) {
            Some(Anchor::Front) => self.fronts += 1,
            Some(Anchor::Leader) => self.leaders += 1,
            Some(Anchor::Coin(_)) => self.coins += 1,
            _ => {}
        }
    }
}

/// Feeds the invariants, and keeps the figures.
pub(super) struct Watcher {
    members: NodeSet,
    correct: NodeSet,
    is_timed: bool,
    schedule: Schedule,
    /// Those of the first member.
    pub(super) anchors: Anchors,
    shares: BTreeSet<(NodeId, Wave)>,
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
            correct: roles.correct.clone(),
            is_timed: roles.bound.is_some(),
            schedule: roles.config.schedule(),
            anchors: Anchors::default(),
            shares: BTreeSet::new(),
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
        self.invariants.advance(now);
    }

    fn event(&mut self, node: NodeId, event: &Event) {
        self.invariants.observe(node, Seen::Event(event));
    }

    fn action(&mut self, node: NodeId, action: &Action) {
        self.invariants.observe(node, Seen::Action(action));
        if self.members.contains(node) {
            self.coverage.count(action);
            if let &(Action::Note(Note::CoinReleased { wave, .. })
            | Action::Send {
                message: Message::Coin { wave, .. },
                ..
            }) = action
            {
                self.coverage.coin_shares += u64::from(self.shares.insert((node, wave)));
            }
        }
        let is_alarm = matches!(action, Action::Alarm(Alarm::BehindRetention { .. }));
        self.coverage.retention_alarms += u64::from(is_alarm && self.correct.contains(node));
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
        if self.members.iter().next() == Some(node) {
            self.anchors.count(self.schedule, commit.anchor().round);
        }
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
                self.coverage.timed_transactions += u64::from(self.is_timed);
            }
        }
    }

    fn pruned(&mut self, node: NodeId, first_kept: CommitIndex) {
        self.invariants.observe(node, Seen::Pruned(first_kept));
    }

    fn ticked(&mut self, node: NodeId, orderer: &Orderer) {
        self.invariants.observe(node, Seen::Ticked(orderer));
    }
}
