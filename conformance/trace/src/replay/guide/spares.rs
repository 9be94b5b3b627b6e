//! Vertices that have arrived and that the core has not stored, as happens while catching up.

use std::collections::BTreeMap;

use kith_core::ordering::{Record, Summary, Vertex};
use kith_core::{Digest, Slot};

/// Beyond this the latest rounds are dropped, since they are needed last.
const MAX_BYTES: usize = 256 << 20;
/// What a vertex counts beside its encoding.
const HANDLE_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Spares {
    vertices: BTreeMap<(Slot, Digest), Vertex>,
    bytes: usize,
}

impl Spares {
    pub(super) fn add(&mut self, vertex: &Vertex) {
        let key = (vertex.slot(), vertex.digest());
        if self.vertices.insert(key, vertex.clone()).is_none() {
            self.bytes += weight(vertex);
        }
        while self.bytes > MAX_BYTES
            && let Some((_, latest)) = self.vertices.pop_last()
        {
            self.bytes -= weight(&latest);
        }
    }

    /// The records that the core needs before it can be given this commit.
    pub(super) fn records_for(&self, summary: &Summary) -> Vec<Record> {
        let entries = summary.entries.iter();
        let found = entries.filter_map(|entry| self.vertices.get(&(entry.slot, entry.digest)));
        found.cloned().map(Record::Held).collect()
    }

    pub(super) fn note_stored(&mut self, record: &Record, horizon_rounds: u64) {
        if let Some(vertex) = record.vertex() {
            let spare = self.vertices.remove(&(vertex.slot(), vertex.digest()));
            self.bytes -= spare.as_ref().map_or(0, weight);
        } else if let Record::Commit(summary) = record
            && let Some(anchor) = summary.anchor()
        {
            let horizon = anchor.round.minus(horizon_rounds);
            self.vertices.retain(|(slot, _), _| slot.round >= horizon);
            self.bytes = self.vertices.values().map(weight).sum();
        }
    }
}

fn weight(vertex: &Vertex) -> usize {
    HANDLE_BYTES + vertex.as_bytes().len()
}
