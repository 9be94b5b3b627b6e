//! From records back to a running node, and from a running node to few records.

use alloc::boxed::Box;
use alloc::vec::Vec;

use super::wave::vote_for;
use crate::broadcast::instance::Phase;
use crate::gather::gate::Signal;
use crate::ordering::api::Link;
use crate::ordering::orderer::{Actions, Stage};
use crate::ordering::state::{Dag, Dates};
use crate::ordering::{Action, Alarm, Checkpoint, Commit, Orderer, Record, Setup, Vertex, Vote};
use crate::{Digest, Round, Slot, Wave};

/// No log gets this far, and refusing more keeps all sums of rounds and indices exact.
const MAX_POSITION: u64 = 1 << 62;

/// Why a log cannot be recovered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RecoverError {
    /// The log is empty, or its start is missing.
    #[error("the log does not begin with a checkpoint")]
    NoCheckpoint,
    /// Another node wrote it.
    #[error("the log belongs to another node, or to a key that this node lacks")]
    WrongNode,
    /// It was written under another configuration.
    #[error("the log was written under another configuration")]
    WrongConfig,
    /// The record at this position, counted from 0, does not follow from those before it.
    #[error("record {0} of the log does not follow from those before it")]
    Inconsistent(u64),
    /// The log ends inside the snapshot that starts at this position. Recover from what precedes it.
    #[error("the snapshot at record {0} of the log is incomplete")]
    TornSnapshot(u64),
}

impl Orderer {
    /// A node that has run before, from its records in the order stored.
    ///
    /// They start at the beginning of the log, or at any whole [`snapshot`](Self::snapshot).
    /// Commits in the log are not emitted again: the next has the index
    /// [`Status::next_commit`](crate::ordering::Status::next_commit). The first step asks the peers
    /// for all that was not stored.
    pub fn recover(
        setup: Setup,
        records: impl IntoIterator<Item = Record>,
    ) -> Result<Self, RecoverError> {
        Self::recover_with_commits(setup, records, drop)
    }

    /// Like [`recover`](Self::recover), and hands `on_commit` each commit in the log, in order.
    pub fn recover_with_commits(
        setup: Setup,
        records: impl IntoIterator<Item = Record>,
        mut on_commit: impl FnMut(Commit),
    ) -> Result<Self, RecoverError> {
        let mut node = Self::new(setup);
        let (mut snapshot_start, mut snapshot_left) = (0, 0u64);
        for (position, record) in (0..).zip(records) {
            snapshot_left = snapshot_left.saturating_sub(1);
            if let Record::Checkpoint(start) = &record {
                (snapshot_start, snapshot_left) = (position, start.snapshot_records);
            }
            node.restore_at(position, record, &mut on_commit)?;
        }
        if snapshot_left > 0 {
            return Err(RecoverError::TornSnapshot(snapshot_start));
        }
        // Without its roster, a node would look for other anchors than its peers.
        if !node.has_current_roster() {
            return Err(RecoverError::Inconsistent(snapshot_start));
        }
        (node.stage == Stage::Recovered)
            .then_some(node)
            .ok_or(RecoverError::NoCheckpoint)
    }

    /// Takes in the record at this position of the log.
    pub(crate) fn restore_at(
        &mut self,
        position: u64,
        record: Record,
        on_commit: &mut impl FnMut(Commit),
    ) -> Result<(), RecoverError> {
        let applied = match record {
            Record::Checkpoint(start) if start.config != self.setup.config.digest() => {
                return Err(RecoverError::WrongConfig);
            }
            Record::Checkpoint(start) if start.node != self.me() => {
                return Err(RecoverError::WrongNode);
            }
            Record::Checkpoint(start) => {
                *self = Self::new(self.setup.clone());
                self.restore_checkpoint(*start)
            }
            _ if self.stage == Stage::New => return Err(RecoverError::NoCheckpoint),
            record => self.restore(record, on_commit),
        };
        applied.ok_or(RecoverError::Inconsistent(position))
    }

    /// Records that can replace all that this node has asked to store so far.
    ///
    /// Their size follows from the open rounds and the queue, not from the length of the history.
    /// They hold no past commit. Make all of them durable before you rely on any.
    pub fn snapshot(&self) -> Vec<Record> {
        let me = self.me();
        let roster = self
            .roster()
            .map(|roster| Record::Roster(roster.clone().into()));
        let mut records = Vec::from_iter(roster);
        if self.dates != Dates::default() {
            records.push(Record::Dates(self.dates.clone().into()));
        }
        for (round, layer) in self.dag.layers() {
            for (author, instance) in layer.instances() {
                let slot = Slot::new(round, author);

                records.extend(instance.value().cloned().map(Record::Held));
                records.extend(self.own_votes(slot).map(Record::Vote));
                if layer.inserted.contains(author) && !layer.committed.contains(author) {
                    records.push(Record::Inserted(slot));
                }
            }
        }
        for (wave, state) in self.waves.iter() {
            let round = self.schedule.round_of(wave, 2);
            for author in state.acked.iter() {
                records.push(Record::Vote(Vote::Ack(Slot::new(round, author))));
            }
            for signal in [Signal::Ready, Signal::Confirm] {
                if state.gate.senders(signal).contains(me) {
                    records.push(Record::Vote(vote_for(signal, wave)));
                }
            }
        }
        records.extend(self.queue.iter().cloned().map(Record::Transaction));
        if let Some(Alarm::ForgottenVertex(round)) = self.alarm {
            records.push(Record::Forgotten(round));
        }
        records.insert(0, self.checkpoint(records.len()));
        records
    }

    pub(crate) fn checkpoint(&self, snapshot_records: usize) -> Record {
        let slots = self.dag.layers().flat_map(|(round, layer)| {
            let authors = layer.committed.iter();
            authors.map(move |author| Slot::new(round, author))
        });
        let with_digest = |slot| Some((slot, self.dag.certified(slot)?));
        Record::Checkpoint(Box::new(Checkpoint {
            config: self.setup.config.digest(),
            node: self.me(),
            round: self.round,
            snapshot_records: snapshot_records as u64,
            stable: self.chain.stable.clone(),
            unstable: self.chain.unstable.iter().cloned().collect(),
            committed: slots.filter_map(with_digest).collect(),
        }))
    }

    fn restore_checkpoint(&mut self, start: Checkpoint) -> Option<()> {
        self.stage = Stage::Recovered;
        self.round = start.round;
        (self.chain.stable, self.chain.unstable) = (start.stable, start.unstable.into());
        self.dag = Dag::new(self.setup.view.size(), self.chain.floor());
        let stable = &self.chain.stable;
        let links = || core::iter::once(stable).chain(&self.chain.unstable);
        let follows = |(a, b): (&Link, &Link)| b.next == a.next.next() && b.anchor > a.anchor;
        let committable = |slot: Slot| self.is_slot(slot) && slot.round <= self.chain.head().anchor;
        let sound = stable.next.0.max(stable.anchor.0) < MAX_POSITION
            && self.round.max(self.chain.head().anchor) <= self.last_round_allowed()
            && links().zip(links().skip(1)).all(follows)
            && links()
                .flat_map(|link| &link.slots)
                .all(|&slot| committable(slot))
            && start
                .committed
                .iter()
                .all(|&(slot, _)| committable(slot) && slot.round >= self.dag.floor());
        sound.then_some(())?;
        for (slot, digest) in start.committed {
            self.dag.instance_mut(slot).certify_silently(digest);
            self.dag.commit(slot);
        }
        Some(())
    }

    fn restore(&mut self, record: Record, on_commit: &mut impl FnMut(Commit)) -> Option<()> {
        match record {
            Record::Checkpoint(_) | Record::Epochs(_) => return None,
            Record::Roster(roster) => {
                let fits = roster.fits(self.trust(), self.chain.head().anchor);
                (fits && self.schedule.is_fast_lane()).then(|| self.roster = *roster)?;
            }
            Record::Dates(dates) => dates.fits(self.trust()).then(|| self.dates = *dates)?,
            Record::Transaction(transaction) => self.queue.push(transaction),
            Record::Proposed(vertex) => {
                let slot = vertex.slot();
                (slot.author == self.me() && slot.round > self.round).then_some(())?;
                self.restore_echoed(vertex.clone())?;
                self.apply_proposal(&vertex);
            }
            Record::Echoed(vertex) => self.restore_echoed(vertex)?,
            Record::Held(vertex) => self
                .could_hold(&vertex)
                .then(|| self.hold_fetched(vertex))?,
            Record::Vote(vote) => self.restore_vote(vote)?,
            Record::Inserted(slot) => {
                let digest = self.dag.vertex(slot)?.digest();
                self.dag
                    .instance_mut(slot)
                    .certify(&self.setup.view, digest);
                self.dag.insert(slot, self.chain.horizon());
            }
            Record::Commit(summary) => {
                let allowed = summary.anchor()?.round <= self.last_round_allowed();
                (allowed && self.has_current_roster() && self.is_plausible(&summary))
                    .then_some(())?;
                let commit = Commit::assemble(&summary, |slot| self.dag.vertex(slot))?;
                self.apply_commit(&commit, &mut Vec::new());
                on_commit(commit);
            }
            Record::Stable(stable) => self.apply_stable(stable),
            Record::Forgotten(round) => self.alarm = Some(Alarm::ForgottenVertex(round)),
        }
        Some(())
    }

    pub(crate) fn has_current_roster(&self) -> bool {
        let next = self.chain.head().anchor.next();
        self.roster().is_none_or(|roster| roster.round() == next)
    }

    /// Whether a running node could have written about `slot` at this point.
    fn is_restorable(&self, slot: Slot) -> bool {
        let last = self.window_end().max(self.last_round_allowed());
        self.is_slot(slot) && (self.dag.floor()..=last).contains(&slot.round)
    }

    fn restore_echoed(&mut self, vertex: Vertex) -> Option<()> {
        self.restore_vote(Vote::Echo(vertex.slot(), vertex.digest()))?;
        self.could_hold(&vertex).then(|| self.dag.hold(vertex))
    }

    fn could_hold(&self, vertex: &Vertex) -> bool {
        self.is_restorable(vertex.slot()) && self.has_valid_edges(vertex)
    }

    fn restore_vote(&mut self, vote: Vote) -> Option<()> {
        let me = self.me();
        match vote {
            Vote::Echo(slot, digest) => self.restore_broadcast_vote(Phase::Echo, slot, digest)?,
            Vote::Ready(slot, digest) => self.restore_broadcast_vote(Phase::Ready, slot, digest)?,
            Vote::Ack(slot) => {
                self.is_slot(slot).then_some(())?;
                let state = self.waves.open(self.schedule.wave_with(2, slot.round)?);
                state.acked.insert(slot.author);
                if slot.author == me {
                    state.gate.acks.insert(me);
                }
            }
            Vote::WaveReady(wave) => _ = self.waves.open(wave).gate.count(Signal::Ready, me),
            Vote::Confirm(wave) => _ = self.waves.open(wave).gate.count(Signal::Confirm, me),
        }
        Some(())
    }

    fn restore_broadcast_vote(&mut self, phase: Phase, slot: Slot, digest: Digest) -> Option<()> {
        self.is_restorable(slot).then_some(())?;
        let (view, instance) = (&self.setup.view, self.dag.instance_mut(slot));
        instance.count(view, phase, view.me, digest).ok().map(drop)
    }

    /// Finishes what a crash between two records has left undone, and asks for what was not stored.
    pub(crate) fn resume(&mut self, out: &mut Actions) {
        let (me, nodes) = (self.me(), self.trust().nodes().clone());
        let rounds: Vec<_> = self.dag.layers().map(|(round, _)| round).collect();
        for round in rounds {
            for slot in nodes.iter().map(|author| Slot::new(round, author)) {
                if self.dag.inserted(round).contains(slot.author) {
                    self.acknowledge(slot, out);
                    continue;
                }
                let instance = self.dag.instance_mut(slot);
                if let Some(digest) = instance.vote_of(Phase::Echo, me) {
                    let outcome = instance.reconsider(&self.setup.view, digest);
                    self.act_on(outcome, slot, digest, out);
                    self.review(slot, out);
                }
            }
        }
        let waves: Vec<Wave> = self.waves.iter().map(|(wave, _)| wave).collect();
        for wave in waves {
            self.send_due_signals(wave, out);
        }
        out.extend(self.alarm.map(Action::Alarm));
        self.reconsider_anchors(Round(0));
        self.ask_for_missed(self.setup.view.peers.clone(), out);
    }
}
