//! The recorded node's own vertices, rebuilt from their outlines and the submitted transactions.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use kith_core::epochs::{Epoch, ReturnReason};
use kith_core::follow::FOLLOWER;
use kith_core::ordering::{Action, Event, Note, Record, Vertex};
use kith_core::{Bytes, NodeId, Round};

use crate::format::{Deed, Effect, Outline};
use crate::read::Step;

pub(crate) struct Proposals {
    me: NodeId,
    /// The date that it was last told.
    date_ms: Option<u64>,
    /// The recorded node's queue.
    queue: VecDeque<Bytes>,
    /// Its vertices whose transactions may yet return to the queue.
    uncommitted: BTreeMap<Round, Vertex>,
}

impl Proposals {
    /// `date_ms` is the date that the node knows already, as an `Epochs` does after a rotation.
    pub(crate) fn new(snapshot: &[Record], date_ms: Option<u64>) -> Self {
        let (me, committed) = match snapshot.first() {
            Some(Record::Checkpoint(start)) => (start.node(), start.committed().collect()),
            _ => (FOLLOWER, BTreeSet::new()),
        };
        let queued = snapshot.iter().filter_map(|record| match record {
            Record::Transaction(transaction) => Some(transaction.clone()),
            _ => None,
        });
        let vertices = snapshot.iter().filter_map(Record::vertex);
        let own = vertices.filter(|v| v.slot().author == me && !committed.contains(&v.slot()));
        Self {
            me,
            date_ms,
            queue: queued.collect(),
            uncommitted: own.map(|v| (v.slot().round, v.clone())).collect(),
        }
    }

    /// The vertices proposed in `step`, or `None` if the trace does not add up to them.
    pub(crate) fn follow(&mut self, step: &Step) -> Option<Vec<Vertex>> {
        let mut proposed = Vec::new();
        if let Some(Event::Date(date_ms)) = step.input.ordering() {
            self.date_ms = Some(*date_ms);
        }
        for effect in &step.effects {
            match (effect, effect.whole()) {
                (Effect::StoreSubmitted, _) => self.queue.extend(step.input.submitted().cloned()),
                (Effect::StoreProposed(outline), _) => {
                    let whole = step.proposals.iter().find(|v| v.digest() == outline.digest);
                    let vertex = whole.cloned().unwrap_or_else(|| self.rebuild(outline));
                    self.note_proposal(&vertex);
                    proposed.push((vertex.digest() == outline.digest).then_some(vertex)?);
                }
                (_, Some(Action::Note(Note::Requeued(round)))) => self.requeue(*round),
                (_, Some(Action::Store(Record::Commit(summary)))) => {
                    for entry in summary.entries.iter().filter(|e| e.slot.author == self.me) {
                        self.uncommitted.remove(&entry.slot.round);
                    }
                }
                (Effect::Epochs(deed), _) => match **deed {
                    Deed::Enter(ref epoch) => self.enter(epoch),
                    Deed::Return { reason, .. } if reason != ReturnReason::TooLarge => {
                        (self.queue, self.uncommitted) = Default::default();
                    }
                    _ => {}
                },
                _ => {}
            }
        }
        Some(proposed)
    }

    /// What is not committed comes along, if it fits.
    fn enter(&mut self, epoch: &Epoch) {
        while let Some((&round, _)) = self.uncommitted.last_key_value() {
            self.requeue(round);
        }
        let max_bytes = epoch.config().params().max_transaction_bytes as usize;
        self.queue
            .retain(|transaction| transaction.len() <= max_bytes);
    }

    /// A vertex with notices is never rebuilt, since the trace holds it whole.
    fn rebuild(&self, outline: &Outline) -> Vertex {
        let count = outline.transactions.min(self.queue.len() as u64) as usize;
        let transactions = self.queue.range(..count).map(AsRef::as_ref);
        let build = |date_ms| {
            let (strong, weak) = (outline.strong.clone(), outline.weak.clone());
            Vertex::with_notices(
                outline.slot,
                strong,
                weak,
                date_ms,
                Vec::new(),
                transactions.clone(),
            )
        };
        // A network that keeps no time ignores the date.
        let dated = self.date_ms.map(|date_ms| build(Some(date_ms)));
        dated
            .filter(|v| v.digest() == outline.digest)
            .unwrap_or_else(|| build(None))
    }

    fn note_proposal(&mut self, vertex: &Vertex) {
        // Its position can differ in each epoch.
        self.me = vertex.slot().author;
        let count = vertex.transaction_count().min(self.queue.len());
        self.queue.drain(..count);
        if count > 0 {
            self.uncommitted.insert(vertex.slot().round, vertex.clone());
        }
    }

    fn requeue(&mut self, round: Round) {
        if let Some(vertex) = self.uncommitted.remove(&round) {
            let transactions = vertex.transactions();
            self.queue
                .extend(transactions.map(|bytes| vertex.as_bytes().slice_ref(bytes)));
            self.queue.rotate_right(vertex.transaction_count());
        }
    }
}
