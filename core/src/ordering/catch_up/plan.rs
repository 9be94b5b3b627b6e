//! The commits that a kernel has vouched for, and their vertices as they arrive.

use alloc::collections::BTreeMap;

use crate::ordering::limits::{
    MAX_COMMITS_ANSWERED, MAX_ENTRIES_ANSWERED, MAX_PLANNED_COMMITS, MAX_PLANNED_ENTRIES,
};
use crate::ordering::{Commit, Entry, Summary, Vertex};
use crate::{CommitIndex, Slot};

/// A vertex that is still to come.
pub(super) struct Lacking {
    pub(super) entry: Entry,
    /// Its commit, and its position there.
    pub(super) place: (CommitIndex, u32),
    /// The tick at which it was last asked for.
    pub(super) asked_at: Option<u64>,
}

#[derive(Default)]
pub(super) struct Plan {
    next: CommitIndex,
    /// Answers overtake each other, so there may be gaps.
    summaries: BTreeMap<CommitIndex, Summary>,
    entries: usize,
    /// The vertices of the commits before this one are in `lacking` or in `arrived`.
    unopened: CommitIndex,
    opened_bytes: usize,
    lacking: BTreeMap<Slot, Lacking>,
    arrived: BTreeMap<Slot, Vertex>,
}

impl Plan {
    pub(super) fn new(next: CommitIndex) -> Self {
        Self {
            next,
            unopened: next,
            ..Self::default()
        }
    }

    pub(super) fn next(&self) -> CommitIndex {
        self.next
    }

    pub(super) fn front(&self) -> Option<&Summary> {
        self.summaries.get(&self.next)
    }

    pub(super) fn contains(&self, index: CommitIndex) -> bool {
        self.summaries.contains_key(&index)
    }

    /// The first commit that has no summary.
    pub(super) fn first_gap(&self) -> CommitIndex {
        let run = self.summaries.range(self.unopened..).zip(self.unopened.0..);
        let length = run.take_while(|((index, _), due)| index.0 == *due).count();
        self.unopened.plus(length as u64)
    }

    /// Whether to ask for the summary at `index`. It leaves room for the answers under way.
    pub(super) fn wants(&self, index: CommitIndex) -> bool {
        index == self.next || self.entries < MAX_PLANNED_ENTRIES / 2
    }

    pub(super) fn has_place_for(&self, index: CommitIndex) -> bool {
        (self.next..self.next.plus(MAX_PLANNED_COMMITS)).contains(&index)
            && (index == self.next || self.entries < MAX_PLANNED_ENTRIES)
            && !self.contains(index)
    }

    /// A guess at how many summaries a full answer holds. A low one only repeats a few of them.
    pub(super) fn commits_in_an_answer(&self, nodes: usize) -> u64 {
        let average = self.entries.checked_div(self.summaries.len());
        let entries = average.map_or(4 * nodes, |average| average + 1);
        (MAX_ENTRIES_ANSWERED / entries).clamp(1, MAX_COMMITS_ANSWERED) as u64
    }

    pub(super) fn insert(&mut self, summary: Summary) {
        self.entries += summary.entries.len();
        self.summaries.insert(summary.index, summary);
    }

    /// Starts to collect the vertices of further commits, up to `window_bytes` and one commit more.
    /// Tells whether there were any.
    pub(super) fn open(
        &mut self,
        window_bytes: usize,
        held: impl Fn(&Entry) -> Option<Vertex>,
    ) -> bool {
        let before = self.unopened;
        while self.opened_bytes < window_bytes
            && let Some(summary) = self.summaries.get(&self.unopened)
        {
            for (position, &entry) in (0..).zip(&summary.entries) {
                self.opened_bytes = self.opened_bytes.saturating_add(entry.bytes as usize);
                if let Some(vertex) = held(&entry).filter(|vertex| Entry::of(vertex) == entry) {
                    self.arrived.entry(entry.slot).or_insert(vertex);
                } else if !self.arrived.contains_key(&entry.slot) {
                    self.lacking.entry(entry.slot).or_insert(Lacking {
                        entry,
                        place: (summary.index, position),
                        asked_at: None,
                    });
                }
            }
            self.unopened = self.unopened.next();
        }
        self.unopened > before
    }

    /// Oldest round first, which is nearly the order of their commits.
    pub(super) fn lacking(&mut self) -> impl Iterator<Item = &mut Lacking> {
        self.lacking.values_mut()
    }

    pub(super) fn lacks(&self, vertex: &Vertex) -> bool {
        let lacking = self.lacking.get(&vertex.slot());
        lacking.is_some_and(|lacking| lacking.entry == Entry::of(vertex))
    }

    pub(super) fn accept(&mut self, vertex: &Vertex) -> bool {
        let wanted = self.lacks(vertex);
        if wanted {
            self.lacking.remove(&vertex.slot());
            self.arrived.insert(vertex.slot(), vertex.clone());
        }
        wanted
    }

    pub(super) fn complete(&self) -> Option<Commit> {
        Commit::assemble(self.front()?, |slot| self.arrived.get(&slot))
    }

    pub(super) fn advance(&mut self, next: CommitIndex) {
        while let Some(oldest) = self.summaries.first_entry().filter(|e| *e.key() < next) {
            let summary = oldest.remove();
            self.entries -= summary.entries.len();
            let is_opened = summary.index < self.unopened;
            for entry in summary.entries.iter().filter(|_| is_opened) {
                self.opened_bytes = self.opened_bytes.saturating_sub(entry.bytes as usize);
                self.lacking.remove(&entry.slot);
                self.arrived.remove(&entry.slot);
            }
        }
        self.next = next;
        self.unopened = self.unopened.max(next);
    }
}
