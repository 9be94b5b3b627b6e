//! Follows a run: it keeps the cast up to date, feeds the invariants, and counts the hard cases.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::coin::CoinKind;
use kith_core::epochs::{self, Alarm, Epoch, Epochs, Event, ReturnReason, Standing};
use kith_core::ordering::{self, Anchor, Commit, Decision, Message, Record};
use kith_core::replica::{Action, Note, Reply, Trouble, Write};
use kith_core::{Bytes, CommitIndex, Fault, NodeId, NodeSet, Round, Wave};
use kith_memory::{Moment, Observer};

use super::{Cast, Load, Names};
use crate::Report;
use crate::invariants::{Invariants, Seen};
use crate::search::Footprints;

/// The observer of a [`Run`](super::Run).
#[derive(Default)]
pub struct Watcher {
    pub(crate) cast: Cast,
    pub(crate) invariants: Invariants,
    pub(crate) report: Report,
    pub(crate) load: Load,
    /// The hosts that have seen a change agreed, or an epoch close, since the run last looked.
    pub(crate) stirred: Vec<NodeId>,
    /// The leaders that have become known since then, each with its epoch.
    pub(crate) revealed: Vec<(u64, Wave, NodeId)>,
    /// The highest id of a submission that has been confirmed.
    pub(crate) last_taken: u64,
    /// In a search.
    pub(crate) footprints: Option<Footprints>,
    /// The epoch in which each transaction was accepted, until it is committed.
    accepted: BTreeMap<Bytes, u64>,
    /// The shares that members have given, by host and epoch.
    shares: BTreeSet<(NodeId, u64, Wave)>,
    /// The round of the first member's last anchor.
    last_anchor: Round,
}

impl Watcher {
    pub(crate) fn new(cast: Cast) -> Self {
        Self {
            cast,
            ..Self::default()
        }
    }

    pub(crate) fn tell(&mut self, line: String) {
        let delays = self.cast.now.step().as_delays();
        self.report.story.push(format!("{delays:>6.0}  {line}"));
    }

    pub(crate) fn count(&mut self, case: &str, has_occurred: bool) {
        self.report.coverage.count(case, has_occurred);
    }

    pub(crate) fn open(&mut self, epoch: Epoch, members: NodeSet) {
        let (number, trust) = (epoch.number(), epoch.trust());
        self.count("epochs", number > 0);
        let is_faulty = epoch
            .seats()
            .any(|(_, seat)| self.cast.is_faulty(&seat.name));
        self.count("faulty_voters", is_faulty);
        if let Some(key) = epoch.joint_key() {
            self.count("joint_keys", true);
            self.count("published_shares", !key.published().is_empty());
        }
        let [all, promised] = [trust.nodes(), &members].map(|set| trust.names(set).join(" "));
        self.tell(format!(
            "Epoch {number} has {all}, and its members are {promised}."
        ));
        self.cast.open(epoch, members);
    }

    fn observe(&mut self, host: NodeId, seen: Seen<'_>) {
        self.invariants.observe(&self.cast, host, seen);
    }

    /// The hard case that an action of a correct host shows.
    fn case_of(&mut self, host: NodeId, action: &Action) -> Option<&'static str> {
        let is_member = || self.cast.is_promised(self.cast.name(host));
        let (epoch, seen) = (self.cast.host(host).epoch, Seen::Action(action));
        let coverage = &mut self.report.coverage;
        if let Action::Send(_, packet) = action {
            coverage.count_sent(packet);
        }
        if let (Some((_, &Message::Coin { wave, .. })), _)
        | (_, Some(&ordering::Note::CoinReleased { wave, .. })) = (seen.vote(), seen.note())
        {
            return (is_member() && self.shares.insert((host, epoch, wave)))
                .then_some("coin_shares");
        }
        let Action::Note(note) = action else {
            return None;
        };
        Some(match note {
            Note::Fault(_, Fault::FalseDealing, _) => "blamed_dealers",
            &Note::Fault(peer, fault, _) if epoch == 0 && is_member() => {
                coverage
                    .blamed
                    .insert((self.cast.epoch(0).holder_of(peer)?, fault));
                return None;
            }
            Note::FalseSignature(..) => "false_signatures",
            Note::Lied(..) => "lies_to_followers",
            Note::Status(status) if status.troubles.contains(&Trouble::Stuck) => "stuck_nodes",
            Note::Alarm(Alarm::Ordering(ordering::Alarm::BehindRetention { .. })) => {
                "retention_alarms"
            }
            Note::Epochs(epochs::Note::Declined(..)) => "declined_changes",
            _ => match *seen.note().filter(|_| is_member())? {
                ordering::Note::Decided(_, Decision::Direct) => "direct_commits",
                ordering::Note::Decided(_, Decision::Indirect) => "indirect_commits",
                ordering::Note::Decided(_, Decision::CaughtUp) => "caught_up_commits",
                ordering::Note::Decided(_, Decision::Shortcut) => "shortcuts",
                ordering::Note::FellBack(_) => "fall_backs",
                ordering::Note::Skipped(_) => "skipped_anchors",
                ordering::Note::Fetched(_) => "fetched_vertices",
                ordering::Note::Requeued(_) => "requeued_vertices",
                ordering::Note::Rejoined(_) => "rejoins",
                ordering::Note::SitsOut(node, _) => {
                    if epoch == 0 {
                        coverage.sat_out.insert(node);
                    }
                    "sit_outs"
                }
                ordering::Note::Leader(..)
                    if self.cast.epoch(epoch).config().coin_kind() == CoinKind::Joint =>
                {
                    "joint_coins_opened"
                }
                _ => return None,
            },
        })
    }

    /// Counts the kinds of anchor in the first member's commits.
    fn count_anchor(&mut self, commit: &Commit) {
        let schedule = self.cast.epoch_at(commit.index()).config().schedule();
        let (round, report) = (commit.anchor().round, &mut self.report);
        let last = std::mem::replace(&mut self.last_anchor, round);
        let is_coin =
            |&at: &Round| matches!(schedule.anchor_after(last, at), Some(Anchor::Coin(_)));
        report.waves += last.next().through(round).filter(is_coin).count() as u64;
        match schedule.anchor_after(last, round).filter(|_| last < round) {
            Some(Anchor::Front) => report.fronts_committed += 1,
            Some(Anchor::Leader) => report.leaders_committed += 1,
            Some(Anchor::Coin(_)) => report.waves_committed += 1,
            _ => {}
        }
    }
}

impl Observer for Watcher {
    fn advanced(&mut self, now: Moment) {
        self.cast.now = now;
        self.invariants.advance(&self.cast);
        if let Some(footprints) = &mut self.footprints {
            footprints.advanced(now);
        }
    }

    fn started(&mut self, host: NodeId, machine: &Epochs) {
        let part = &mut self.cast.hosts[host.index()];
        (part.epoch, part.standing) = (machine.epoch().number(), None);
        (part.stored_epoch, part.open_proofs) = (part.epoch, 0);
        part.nonces.insert(machine.setup().nonce);
        self.observe(host, Seen::Started(machine));
    }

    fn event(&mut self, host: NodeId, event: &Event) {
        // Most events are these, and no checker needs them.
        if !matches!(event, Event::Time(_) | Event::Date(_) | Event::Flush) {
            self.observe(host, Seen::Event(event));
        }
    }

    fn action(&mut self, host: NodeId, action: &Action) {
        let part = &mut self.cast.hosts[host.index()];
        match action {
            Action::Note(Note::Entered(epoch)) => {
                part.epoch = epoch.number();
                part.stored_epoch = part.stored_epoch.max(part.epoch);
            }
            Action::Note(Note::Epochs(note)) => match *note {
                epochs::Note::Standing(standing) => {
                    part.standing = Some(standing);
                    part.rejoins &= !matches!(standing, Standing::Voter | Standing::Unapproved);
                }
                epochs::Note::Agreed(_) | epochs::Note::Closed(_) => self.stirred.push(host),
                epochs::Note::Ordering(ordering::Note::Leader(wave, leader)) => {
                    self.revealed.push((part.epoch, wave, leader));
                }
                _ => {}
            },
            Action::Reply(id, Reply::Submitted(Ok(()))) => {
                self.last_taken = self.last_taken.max(*id)
            }
            Action::Reply(_, Reply::Proof(_)) => part.open_proofs -= 1,
            _ => {}
        }
        if self.cast.is_correct(host)
            && let Some(case) = self.case_of(host, action)
        {
            self.count(case, true);
        }
        if let Some(footprints) = &mut self.footprints {
            footprints.action(host, action);
        }
        if !matches!(
            action,
            Action::WakeAt(_) | Action::Persist(_) | Action::Work(_)
        ) {
            self.observe(host, Seen::Action(action));
        }
    }

    fn durable(&mut self, host: NodeId, write: &Write) {
        if let Some(footprints) = &mut self.footprints {
            footprints.durable(host, write);
        }
        match write {
            Write::Record(Record::Transaction(bytes)) => {
                self.load.stored(host, bytes);
                self.accepted
                    .insert(bytes.clone(), self.cast.host(host).stored_epoch);
            }
            Write::Handover(handover) if handover.ends(self.cast.latest()) => {
                if let Ok(next) = handover.next() {
                    let members = self.cast.members(next.trust(), &Names::new());
                    self.open(next, members);
                }
            }
            Write::Returned(returned) => {
                let case = match returned.reason {
                    ReturnReason::Left => "returned_left",
                    ReturnReason::TooLarge => "returned_too_large",
                    _ => "returned_uncertain",
                };
                self.count(case, self.cast.is_correct(host));
            }
            _ => {}
        }
        self.observe(host, Seen::Durable(write));
    }

    fn committed(&mut self, host: NodeId, commit: &Commit) {
        for transaction in commit.transactions() {
            if let Some(epoch) = self.accepted.remove(transaction.bytes) {
                let is_later = epoch < self.cast.host(host).stored_epoch;
                self.count("transactions_carried_over", is_later);
                let is_forwarded = self.cast.forwarded.contains(transaction.bytes);
                self.count("forwarded_transactions", is_forwarded);
            }
        }
        self.observe(host, Seen::Committed(commit));
        if self.report.members.contains(host) {
            self.load.delivered(commit, self.cast.now, &mut self.report);
        }
        if self.report.members.iter().next() == Some(host) {
            self.count_anchor(commit);
        }
        if commit.summary().is_closing() {
            self.cast.hosts[host.index()].stored_epoch =
                self.cast.epoch_at(commit.index().next()).number();
        }
    }

    fn pruned(&mut self, host: NodeId, first_kept: CommitIndex) {
        self.observe(host, Seen::Pruned(first_kept));
    }

    fn ticked(&mut self, host: NodeId, machine: &Epochs) {
        // A log that proves old draws another.
        self.cast.hosts[host.index()]
            .nonces
            .insert(machine.setup().nonce);
        if self.report.coverage["pruned_rounds"] == 0
            && let Some(orderer) = machine.orderer()
        {
            let status = orderer.status();
            self.count(
                "pruned_rounds",
                (status.open_rounds as u64) < status.round.0,
            );
        }
        self.observe(host, Seen::Ticked(machine));
    }
}
