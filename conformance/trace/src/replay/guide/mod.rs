//! Keeping a tuned core on the recorded path, so that its commits can be compared.
//!
//! The recorded peers voted on the recorded node's vertices, and on no others. So the core's log
//! gets those in place of its own. When the recorded node proposes what the core has not, the core
//! is recovered from that log, and is told again what a crash forgets. Which vertices to deliver
//! and insert, and what to commit, remain its own decisions.

mod crossing;
mod heard;
mod pilot;
mod spares;

use std::collections::{BTreeMap, VecDeque};

use kith_core::ordering::{
    Action, Config, Decision, Event, Note, Record, RecoverError, Summary, Vertex, Vote,
};
use kith_core::{CommitIndex, Round, Slot, Wave, epochs};

use self::heard::{Heard, takes_vertex};
pub(super) use self::pilot::Pilot;
use self::pilot::Told;
use self::spares::Spares;
use super::{Proposals, Report, Subject};
use crate::format::{Effect, Input, payload_of};
use crate::read::Step;

/// What a record counts beside its payload.
const RECORD_BYTES: usize = 256;
/// The log is replaced by a snapshot when it has doubled, and has grown by this much.
const SLACK_BYTES: usize = 64 << 10;

/// How far beyond its own votes a running node has heard others.
const UNHEARD_ROUNDS: u64 = 4;

/// Why the core cannot be kept on the path.
#[derive(Debug, thiserror::Error)]
pub(super) enum Lost {
    #[error("the recorded vertex does not follow from the recorded transactions")]
    Proposal,
    #[error("the core cannot take over the recorded vertices and commits: {0}")]
    Recovery(#[from] RecoverError),
    #[error("the core does not enter epoch {0}")]
    Crossing(u64),
}

pub(super) struct Guide {
    pub(super) pilot: Pilot,
    proposals: Proposals,
    heard: Heard,
    /// Up to this round the recorded node may have heard votes before the part began.
    unheard_until: Option<Round>,
    spares: Spares,
    /// The messages for the epoch after the core's.
    early: Vec<epochs::Event>,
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
    /// The commits that the core has made or was given, until the player takes them.
    pub(super) commits: Vec<Effect<'static>>,
}

impl Guide {
    pub(super) fn new(
        pilot: Pilot,
        config: &Config,
        snapshot: &[Record],
        was_running: bool,
    ) -> Self {
        let next_commit = match snapshot.first() {
            Some(Record::Checkpoint(checkpoint)) => checkpoint.next_commit(),
            _ => CommitIndex(0),
        };
        let heard = Heard::new(config, snapshot);
        let date_ms = pilot.machine.epochs().and_then(epochs::Epochs::date_ms);
        Self {
            unheard_until: was_running.then(|| heard.reached.plus(UNHEARD_ROUNDS)),
            proposals: Proposals::new(snapshot, date_ms),
            heard,
            spares: Spares::default(),
            early: Vec::new(),
            log: snapshot.to_vec(),
            log_bytes: 0,
            compacted_bytes: 0,
            next_commit,
            owed: VecDeque::new(),
            unmatched: VecDeque::new(),
            astray: false,
            released_early: None,
            commits: Vec::new(),
            pilot,
        }
    }

    pub(super) fn step(
        &mut self,
        step: &Step,
        subject: &mut dyn Subject,
        report: &mut Report,
    ) -> Result<(), Lost> {
        let mut is_steered = false;
        for (position, piece) in step.by_epoch().iter().enumerate() {
            let mut due = VecDeque::from(self.proposals.follow(piece).ok_or(Lost::Proposal)?);
            if self.is_abreast(piece) {
                self.heard.note_shares(piece);
            } else {
                due.clear();
            }
            self.match_proposals(&mut due);
            if position == 0 {
                self.pass_on(piece, &mut due, subject);
            }
            if self.is_abreast(piece) && self.steer(piece, due, report) {
                self.restart(subject)?;
                is_steered = true;
            }
            if let Some(epoch) = piece.entered() {
                self.keep_up(epoch, subject)?;
            }
        }
        if self.log_bytes > 2 * self.compacted_bytes + SLACK_BYTES {
            self.log = self.pilot.compact(std::mem::take(&mut self.log))?;
            self.log_bytes = self.log.iter().map(weight).sum();
            self.compacted_bytes = self.log_bytes;
        }
        report.steered += u64::from(is_steered);
        Ok(())
    }

    /// Gives the core the recorded event.
    fn pass_on(&mut self, step: &Step, due: &mut VecDeque<Vertex>, subject: &mut dyn Subject) {
        let input = self.translate(step);
        if let Some(event) = input.ordering() {
            self.heard
                .note_event(event, step.effects.iter().any(takes_vertex));
        }
        if let Some(vertex) = input.vertex() {
            self.spares.add(vertex);
        }
        if input.is_tick() {
            self.offer_untaken(subject);
        }
        self.feed(input, due, subject);
    }

    /// Logs what the recorded node has proposed or adopted and the core has not. Tells whether the
    /// core must restart.
    fn steer(&mut self, step: &Step, due: VecDeque<Vertex>, report: &mut Report) -> bool {
        let mut is_off = !due.is_empty();
        for vertex in due {
            self.store(Record::Proposed(vertex));
        }
        is_off |= (step.own_shares()).any(|(wave, _)| Some(wave) <= self.released_early);
        let mut caught_up = false;
        for action in step.whole_actions() {
            match action {
                Action::Store(Record::Commit(summary)) if !summary.is_closing() => {
                    caught_up |=
                        (summary.entries.iter()).any(|e| Some(e.slot.round) <= self.unheard_until);
                    self.owed.push_back(summary.clone());
                }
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
                self.store(record);
            }
            self.store(Record::Commit(summary));
            report.adopted += 1;
            is_off = true;
        }
        is_off
    }

    /// Lets a core that lags make the commits that it still can.
    pub(super) fn prod(&mut self, subject: &mut dyn Subject) -> Result<(), Lost> {
        if self.astray {
            self.restart(subject)?;
        }
        self.offer_untaken(subject);
        self.tell(Event::Tick, subject);
        Ok(())
    }

    fn offer_untaken(&mut self, subject: &mut dyn Subject) {
        for event in self.heard.untaken_vertices() {
            self.tell(event, subject);
        }
    }

    /// Feeds the core an event that is not the recorded step's.
    fn tell(&mut self, event: Event, subject: &mut dyn Subject) {
        self.feed(event.into(), &mut VecDeque::new(), subject);
    }

    /// Steps the core, and logs what it stores on the recorded path. What it does not propose
    /// stays in `due`.
    fn feed(&mut self, input: Input<'_>, due: &mut VecDeque<Vertex>, subject: &mut dyn Subject) {
        let mut has_crossed = false;
        // A commit in this step makes `heard` forget some of them.
        let supplied: BTreeMap<_, _> = self.heard.own_shares().collect();
        let shares = supplied.clone().into_iter();
        for told in self.pilot.step(input, shares, subject) {
            match told {
                Told::Store(record) => self.take(record, due),
                Told::Released(wave) if !has_crossed && supplied.contains_key(&wave) => {}
                Told::Released(wave) => self.released_early = Some(wave),
                Told::Enter(epoch) => {
                    self.enter(&epoch);
                    due.clear();
                    has_crossed = true;
                }
            }
        }
        if has_crossed {
            self.repeat_early(subject);
        }
    }

    fn take(&mut self, record: Record, due: &mut VecDeque<Vertex>) {
        match record {
            Record::Proposed(vertex) => {
                self.unmatched.push_back(vertex);
                self.match_proposals(due);
            }
            Record::Vote(Vote::Ready(slot, _) | Vote::Ack(slot)) | Record::Inserted(slot)
                if self.is_unmatched(slot) => {}
            Record::Commit(ref summary)
                if summary.entries.iter().any(|e| self.is_unmatched(e.slot)) =>
            {
                self.astray = true;
            }
            Record::Commit(_) | Record::Stable(_) if self.astray => {}
            _ => self.store(record),
        }
    }

    fn match_proposals(&mut self, due: &mut VecDeque<Vertex>) {
        while !self.astray
            && let Some(vertex) = due.pop_front_if(|next| self.unmatched.front() == Some(next))
        {
            self.unmatched.pop_front();
            self.store(Record::Proposed(vertex));
        }
    }

    fn is_unmatched(&self, slot: Slot) -> bool {
        self.unmatched.iter().any(|vertex| vertex.slot() == slot)
    }

    /// Recovers the core, and tells it again what it had heard.
    fn restart(&mut self, subject: &mut dyn Subject) -> Result<(), Lost> {
        self.pilot.restart(&self.log, subject)?;
        self.unmatched.clear();
        (self.astray, self.released_early) = (false, None);
        for event in self.heard.events() {
            self.tell(event, subject);
        }
        Ok(())
    }

    fn store(&mut self, record: Record) {
        if let Record::Commit(summary) = &record {
            self.next_commit = summary.index.next();
            self.commits.push(Effect::Commit {
                index: summary.index,
                digest: summary.digest(),
                transactions: 0,
            });
        }
        self.heard.note_stored(&record);
        self.spares
            .note_stored(&record, self.heard.horizon_rounds());
        self.log_bytes += weight(&record);
        self.log.push(record);
    }
}

fn weight(record: &Record) -> usize {
    RECORD_BYTES + payload_of(record).map_or(0, |payload| payload.len())
}
