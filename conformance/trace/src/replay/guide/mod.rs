//! Keeping a tuned core on the recorded path, so that its commits can be compared.
//!
//! The recorded peers voted on the recorded node's vertices, and on no others. So the core's log
//! gets those in place of its own. When the recorded node proposes what the core has not, the core
//! is recovered from that log, and is told again what a crash forgets. Which vertices to deliver
//! and insert, and what to commit, remain its own decisions.

mod heard;
mod spares;

use std::collections::VecDeque;

use kith_core::ordering::{
    Action, Decision, Event, Note, Orderer, Record, RecoverError, Setup, Summary, Vertex, Vote,
};
use kith_core::{CommitIndex, Slot, Wave};

use self::heard::Heard;
use self::spares::Spares;
use super::{Proposals, Subject};
use crate::format::{Effect, payload_of};
use crate::read::Step;

/// What a record counts beside its payload.
const RECORD_BYTES: usize = 256;
/// The log is replaced by a snapshot when it has doubled, and has grown by this much.
const SLACK_BYTES: usize = 64 << 10;

/// Why the core cannot be kept on the path.
#[derive(Debug, thiserror::Error)]
pub(super) enum Lost {
    #[error("the recorded vertex does not follow from the recorded transactions")]
    Proposal,
    #[error("the core cannot take over the recorded vertices and commits: {0}")]
    Recovery(#[from] RecoverError),
}

pub(super) struct Guide {
    setup: Setup,
    proposals: Proposals,
    heard: Heard,
    spares: Spares,
    /// What the core has stored.
    log: Vec<Record>,
    log_bytes: usize,
    compacted_bytes: usize,
    next_commit: CommitIndex,
    /// The recorded commits that the core has yet to make.
    owed: VecDeque<Summary>,
    /// The core's vertices that the recorded node has not proposed, or not yet.
    unmatched: VecDeque<Vertex>,
    /// Whether it has committed one of them, as only a node that is its own quorum can.
    astray: bool,
    /// The latest wave for which it has released a share that the trace had yet to supply.
    released_early: Option<Wave>,
}

/// What guiding one step came to.
#[derive(Default)]
pub(super) struct Guided {
    /// The commits that the core made or was given.
    pub(super) commits: Vec<Effect<'static>>,
    pub(super) steered: bool,
    pub(super) adopted: u64,
}

impl Guide {
    pub(super) fn new(setup: Setup, snapshot: &[Record]) -> Self {
        let next_commit = match snapshot.first() {
            Some(Record::Checkpoint(checkpoint)) => checkpoint.next_commit(),
            _ => CommitIndex(0),
        };
        Self {
            proposals: Proposals::new(setup.node(), snapshot),
            heard: Heard::new(setup.config(), snapshot),
            spares: Spares::default(),
            log: snapshot.to_vec(),
            log_bytes: 0,
            compacted_bytes: 0,
            next_commit,
            owed: VecDeque::new(),
            unmatched: VecDeque::new(),
            astray: false,
            released_early: None,
            setup,
        }
    }

    pub(super) fn step(
        &mut self,
        step: &Step,
        event: &Event,
        subject: &mut dyn Subject,
    ) -> Result<Guided, Lost> {
        let due = self.proposals.follow(step).ok_or(Lost::Proposal)?;
        self.heard.note_step(step, event);
        if let Some(vertex) = step.input.vertex() {
            self.spares.add(vertex);
        }
        let (mut guided, mut due) = (Guided::default(), VecDeque::from(due));
        if *event == Event::Tick {
            self.offer_untaken(subject, &mut guided);
        }
        self.feed(event.clone(), &mut due, subject, &mut guided);
        for vertex in due {
            self.store(Record::Proposed(vertex), &mut guided);
            guided.steered = true;
        }
        guided.steered |= (step.own_shares()).any(|(wave, _)| Some(wave) <= self.released_early);
        let mut caught_up = false;
        for action in step.whole_actions() {
            match action {
                Action::Store(Record::Commit(summary)) => self.owed.push_back(summary.clone()),
                Action::Note(Note::Decided(_, Decision::CaughtUp)) => caught_up = true,
                _ => {}
            }
        }
        while (self.owed.front()).is_some_and(|summary| summary.index < self.next_commit) {
            self.owed.pop_front();
        }
        // The trace holds the answers to the recorded node's questions, which may not be the core's.
        while caught_up && let Some(summary) = self.owed.pop_front() {
            for record in self.spares.records_for(&summary) {
                self.store(record, &mut guided);
            }
            self.store(Record::Commit(summary), &mut guided);
            guided.adopted += 1;
            guided.steered = true;
        }
        if guided.steered {
            self.restart(subject, &mut guided)?;
        }
        if self.log_bytes > 2 * self.compacted_bytes + SLACK_BYTES {
            self.log = Orderer::recover(self.setup.clone(), self.log.drain(..))?.snapshot();
            self.log_bytes = self.log.iter().map(weight).sum();
            self.compacted_bytes = self.log_bytes;
        }
        Ok(guided)
    }

    /// Lets a core that lags make the commits that it still can.
    pub(super) fn finish(&mut self, subject: &mut dyn Subject) -> Result<Guided, Lost> {
        let mut guided = Guided::default();
        if self.astray {
            self.restart(subject, &mut guided)?;
        }
        self.offer_untaken(subject, &mut guided);
        self.feed(Event::Tick, &mut VecDeque::new(), subject, &mut guided);
        Ok(guided)
    }

    fn offer_untaken(&mut self, subject: &mut dyn Subject, guided: &mut Guided) {
        for event in self.heard.untaken_vertices() {
            self.feed(event, &mut VecDeque::new(), subject, guided);
        }
    }

    /// Steps the core, and logs what it stores on the recorded path. What it does not propose
    /// stays in `due`.
    fn feed(
        &mut self,
        event: Event,
        due: &mut VecDeque<Vertex>,
        subject: &mut dyn Subject,
        guided: &mut Guided,
    ) {
        self.match_proposals(due, guided);
        for record in self.stored_upon(event, subject) {
            match record {
                Record::Proposed(vertex) => {
                    self.unmatched.push_back(vertex);
                    self.match_proposals(due, guided);
                }
                Record::Vote(Vote::Ready(slot, _) | Vote::Ack(slot)) | Record::Inserted(slot)
                    if self.is_unmatched(slot) => {}
                Record::Commit(ref summary)
                    if summary.entries.iter().any(|e| self.is_unmatched(e.slot)) =>
                {
                    self.astray = true;
                }
                Record::Commit(_) | Record::Stable(_) if self.astray => {}
                _ => self.store(record, guided),
            }
        }
    }

    fn match_proposals(&mut self, due: &mut VecDeque<Vertex>, guided: &mut Guided) {
        while !self.astray
            && let Some(vertex) = due.pop_front_if(|next| self.unmatched.front() == Some(next))
        {
            self.unmatched.pop_front();
            self.store(Record::Proposed(vertex), guided);
        }
    }

    fn is_unmatched(&self, slot: Slot) -> bool {
        self.unmatched.iter().any(|vertex| vertex.slot() == slot)
    }

    fn stored_upon(&mut self, event: Event, subject: &mut dyn Subject) -> Vec<Record> {
        for (wave, share) in self.heard.own_shares() {
            subject.supply_own_share(wave, share);
        }
        let mut actions = Vec::new();
        subject.step(event, &mut actions);
        let stored = actions.into_iter().filter_map(|action| match action {
            Action::Store(record) => Some(record),
            Action::Note(Note::CoinReleased { wave, .. }) if !self.heard.has_own_share(wave) => {
                self.released_early = Some(wave);
                None
            }
            _ => None,
        });
        stored.collect()
    }

    /// Recovers the core, and tells it again what it had heard.
    fn restart(&mut self, subject: &mut dyn Subject, guided: &mut Guided) -> Result<(), Lost> {
        subject.start(self.setup.clone(), self.log.clone())?;
        self.unmatched.clear();
        (self.astray, self.released_early) = (false, None);
        for event in self.heard.events() {
            self.feed(event, &mut VecDeque::new(), subject, guided);
        }
        Ok(())
    }

    fn store(&mut self, record: Record, guided: &mut Guided) {
        if let Record::Commit(summary) = &record {
            self.next_commit = summary.index.next();
            guided.commits.push(Effect::Commit {
                index: summary.index,
                digest: summary.digest(),
                transactions: 0,
            });
        }
        self.heard.note_stored(&record);
        let horizon_rounds = self.setup.config().params().horizon_rounds;
        self.spares.note_stored(&record, horizon_rounds.into());
        self.log_bytes += weight(&record);
        self.log.push(record);
    }
}

fn weight(record: &Record) -> usize {
    RECORD_BYTES + payload_of(record).map_or(0, |payload| payload.len())
}
