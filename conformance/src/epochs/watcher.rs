//! Follows a run: it keeps the cast up to date, feeds the invariants, and counts the hard cases.

use std::collections::BTreeMap;

use kith_core::coin::CoinKind;
use kith_core::epochs::{Action, Epoch, Epochs, Event, Note, ReturnReason, Standing};
use kith_core::ordering::{self, Commit, Record};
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
    /// In a search.
    pub(super) footprints: Option<Footprints>,
    /// The epoch in which each transaction was accepted, until it is committed.
    accepted: BTreeMap<Bytes, u64>,
    now: Moment,
}

impl Watcher {
    pub(super) fn new(cast: Cast) -> Self {
        let (cases, story, stirred, revealed, accepted, now) = Default::default();
        Self {
            cast,
            invariants: Invariants::new(),
            cases,
            story,
            stirred,
            revealed,
            footprints: None,
            accepted,
            now,
        }
    }

    pub(super) fn tell(&mut self, line: String) {
        self.story
            .push(format!("{:>6.0}  {line}", self.now.step().as_delays()));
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
            Action::Return(returned) => match returned.reason {
                ReturnReason::Left => "returned_left",
                ReturnReason::TooLarge => "returned_too_large",
                _ => "returned_uncertain",
            },
            Action::Blame {
                fault: Fault::FalseDealing,
                ..
            } => "blamed_dealers",
            Action::Note(Note::Declined(..)) => "declined_changes",
            Action::Note(Note::Lied(..)) => "lies_to_followers",
            Action::Note(Note::Ordering(ordering::Note::Leader(..)))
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
        self.now = now;
        if let Some(footprints) = &mut self.footprints {
            footprints.advanced(now);
        }
    }

    fn started(&mut self, host: NodeId, machine: &Epochs) {
        let part = &mut self.cast.hosts[host.index()];
        (part.epoch, part.standing) = (machine.epoch().number(), None);
        part.nonces.push(machine.setup().nonce);
        self.invariants
            .observe(&self.cast, host, Seen::Started(machine));
    }

    fn event(&mut self, host: NodeId, event: &Event) {
        self.invariants
            .observe(&self.cast, host, Seen::Event(event));
    }

    fn action(&mut self, host: NodeId, action: &Action) {
        let part = &mut self.cast.hosts[host.index()];
        match action {
            Action::Enter(epoch) => part.epoch = epoch.number(),
            &Action::Note(Note::Standing(standing)) => {
                part.standing = Some(standing);
                part.rejoins &= !matches!(standing, Standing::Voter | Standing::Unapproved);
            }
            Action::Note(Note::Agreed(_) | Note::Closed(_)) => self.stirred.push(host),
            &Action::Note(Note::Ordering(ordering::Note::Leader(wave, leader))) => {
                self.revealed.push((part.epoch, wave, leader));
            }
            Action::Archive(handover) => {
                if handover.ends(self.cast.latest())
                    && let Ok(next) = handover.next()
                {
                    self.open(next);
                }
            }
            _ => {}
        }
        self.count(host, action);
        if let Some(footprints) = &mut self.footprints {
            footprints.action(host, action);
        }
        self.invariants
            .observe(&self.cast, host, Seen::Action(action));
    }

    fn durable(&mut self, host: NodeId, record: &Record) {
        if let Some(footprints) = &mut self.footprints {
            footprints.durable(host, record);
        }
        if let Record::Transaction(bytes) = record {
            self.accepted
                .insert(bytes.clone(), self.cast.host(host).epoch);
        }
        self.invariants
            .observe(&self.cast, host, Seen::Durable(record));
    }

    fn committed(&mut self, host: NodeId, commit: &Commit) {
        for transaction in commit.transactions() {
            if let Some(epoch) = self.accepted.remove(transaction.bytes) {
                self.cases.count(
                    "transactions_carried_over",
                    epoch < self.cast.host(host).epoch,
                );
            }
        }
        self.invariants
            .observe(&self.cast, host, Seen::Committed(commit));
    }

    fn ticked(&mut self, host: NodeId, machine: &Epochs) {
        if let Some(footprints) = &mut self.footprints {
            footprints.ticked(machine);
        }
        self.invariants
            .observe(&self.cast, host, Seen::Ticked(machine));
    }
}
