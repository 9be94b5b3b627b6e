//! Follows a run: it keeps the cast up to date, feeds the invariants, and counts the hard cases.

use std::collections::BTreeMap;

use kith_core::coin::CoinKind;
use kith_core::epochs::{self, Epoch, Epochs, Event, ReturnReason, Standing};
use kith_core::ordering::{self, Commit, Record};
use kith_core::replica::{Action, Channel, Note, Reply, Trouble, Write};
use kith_core::{Bytes, Fault, NodeId, Wave};
use kith_memory::Moment;
use kith_memory::epochs::Observer;

use super::search::Footprints;
use super::{Cases, Cast};
use crate::invariants::across::{Invariants, Seen};

pub(crate) struct Watcher {
    pub(super) cast: Cast,
    pub(super) invariants: Invariants,
    pub(super) cases: Cases,
    pub(super) story: Vec<String>,
    /// The hosts that have seen a change agreed, or an epoch close, since the run last looked.
    pub(super) stirred: Vec<NodeId>,
    /// The leaders that have become known since then, each with its epoch.
    pub(super) revealed: Vec<(u64, Wave, NodeId)>,
    /// The highest id of a submission that has been confirmed.
    pub(super) last_taken: u64,
    /// In a search.
    pub(super) footprints: Option<Footprints>,
    /// The epoch in which each transaction was accepted, until it is committed.
    accepted: BTreeMap<Bytes, u64>,
}

impl Watcher {
    pub(super) fn new(cast: Cast) -> Self {
        let (cases, story, stirred, revealed, accepted) = Default::default();
        Self {
            cast,
            invariants: Invariants::new(),
            cases,
            story,
            stirred,
            revealed,
            last_taken: 0,
            footprints: None,
            accepted,
        }
    }

    pub(super) fn tell(&mut self, line: String) {
        self.story
            .push(format!("{:>6.0}  {line}", self.cast.now.step().as_delays()));
    }

    pub(super) fn open(&mut self, epoch: Epoch) {
        let number = epoch.number();
        self.cases.count("epochs", number > 0);
        self.cases.count(
            "faulty_voters",
            epoch
                .seats()
                .any(|(_, seat)| self.cast.is_faulty(&seat.name)),
        );
        if let Some(key) = epoch.joint_key() {
            self.cases.count("joint_keys", true);
            self.cases
                .count("published_shares", !key.published().is_empty());
        }
        self.cast.open(epoch.clone());
        let trust = epoch.trust();
        let [nodes, members] =
            [trust.nodes(), &self.cast.roles(number).members].map(|set| trust.names(set).join(" "));
        self.tell(format!(
            "Epoch {number} has {nodes}, and its members are {members}."
        ));
    }

    fn count(&mut self, host: NodeId, action: &Action) {
        let epoch = self.cast.host(host).epoch;
        let case = match action {
            Action::Send(_, packet) => match packet.channel() {
                Channel::Votes => "sent_votes",
                Channel::Bulk => "sent_bulk",
                Channel::Signatures => "sent_signatures",
                Channel::Haste => "sent_haste",
                Channel::Request(_) => "sent_requests",
                Channel::Response(_) => "sent_responses",
            },
            Action::Note(Note::Fault(_, Fault::FalseDealing, _)) => "blamed_dealers",
            Action::Note(Note::FalseSignature(..)) => "false_signatures",
            Action::Note(Note::Lied(..)) => "lies_to_followers",
            Action::Note(Note::Status(status)) if status.troubles.contains(&Trouble::Stuck) => {
                "stuck_nodes"
            }
            Action::Note(Note::Epochs(epochs::Note::Declined(..))) => "declined_changes",
            Action::Note(Note::Epochs(epochs::Note::Ordering(ordering::Note::Leader(..))))
                if self.cast.epoch(epoch).config().coin_kind() == CoinKind::Joint =>
            {
                "joint_coins_opened"
            }
            _ => return,
        };
        self.cases.count(case, self.cast.is_correct(host));
    }
}

impl Observer for Watcher {
    fn advanced(&mut self, now: Moment) {
        self.cast.now = now;
        if let Some(footprints) = &mut self.footprints {
            footprints.advanced(now);
        }
    }

    fn started(&mut self, host: NodeId, machine: &Epochs) {
        let part = &mut self.cast.hosts[host.index()];
        (part.epoch, part.standing) = (machine.epoch().number(), None);
        (part.stored_epoch, part.open_proofs) = (part.epoch, 0);
        part.nonces.push(machine.setup().nonce);
        self.invariants
            .observe(&self.cast, host, Seen::Started(machine));
    }

    fn event(&mut self, host: NodeId, event: &Event) {
        // Most events are these, and no checker needs them.
        if !matches!(event, Event::Time(_) | Event::Flush) {
            self.invariants
                .observe(&self.cast, host, Seen::Event(event));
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
        self.count(host, action);
        if let Some(footprints) = &mut self.footprints {
            footprints.action(host, action);
        }
        if !matches!(
            action,
            Action::WakeAt(_) | Action::Persist(_) | Action::Work(_)
        ) {
            self.invariants
                .observe(&self.cast, host, Seen::Action(action));
        }
    }

    fn durable(&mut self, host: NodeId, write: &Write) {
        if let Some(footprints) = &mut self.footprints {
            footprints.durable(host, write);
        }
        match write {
            Write::Record(Record::Transaction(bytes)) => {
                self.accepted
                    .insert(bytes.clone(), self.cast.host(host).stored_epoch);
            }
            Write::Handover(handover) if handover.ends(self.cast.latest()) => {
                handover.next().into_iter().for_each(|next| self.open(next));
            }
            Write::Returned(returned) => {
                let case = match returned.reason {
                    ReturnReason::Left => "returned_left",
                    ReturnReason::TooLarge => "returned_too_large",
                    _ => "returned_uncertain",
                };
                self.cases.count(case, self.cast.is_correct(host));
            }
            _ => {}
        }
        self.invariants
            .observe(&self.cast, host, Seen::Durable(write));
    }

    fn committed(&mut self, host: NodeId, commit: &Commit) {
        for transaction in commit.transactions() {
            if let Some(epoch) = self.accepted.remove(transaction.bytes) {
                let is_later = epoch < self.cast.host(host).stored_epoch;
                self.cases.count("transactions_carried_over", is_later);
                let is_forwarded = self.cast.forwarded.contains(transaction.bytes);
                self.cases.count("forwarded_transactions", is_forwarded);
            }
        }
        self.invariants
            .observe(&self.cast, host, Seen::Committed(commit));
        if commit.summary().is_closing() {
            self.cast.hosts[host.index()].stored_epoch =
                self.cast.epoch_at(commit.index().next()).number();
        }
    }

    fn ticked(&mut self, host: NodeId, machine: &Epochs) {
        if let Some(footprints) = &mut self.footprints {
            footprints.ticked(machine);
        }
        self.invariants
            .observe(&self.cast, host, Seen::Ticked(machine));
    }
}
