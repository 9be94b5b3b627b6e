//! Noticing that the DAG does not bring the commits that the peers have.

use serde::{Deserialize, Serialize};

use crate::CommitIndex;

/// A node that is behind gives the DAG this long to bring the next commit.
const STALL_TICKS: u32 = 4;
/// And from this long to twice as long to bring them all, or a trickle could keep it behind.
const GRACE_TICKS: u32 = 8;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Lag {
    ticks_since_commit: u32,
    ticks_since_mark: u32,
    /// How many commits a kernel had at the last mark.
    marked: CommitIndex,
    /// How many it had at the mark before.
    due: CommitIndex,
}

impl Lag {
    pub(crate) fn note_commit(&mut self) {
        self.ticks_since_commit = 0;
    }

    pub(crate) fn tick(&mut self, kernel_next: impl FnOnce() -> CommitIndex) {
        self.ticks_since_commit = self.ticks_since_commit.saturating_add(1);
        self.ticks_since_mark = (self.ticks_since_mark + 1) % GRACE_TICKS;
        if self.ticks_since_mark == 0 {
            self.due = core::mem::replace(&mut self.marked, kernel_next());
        }
    }

    pub(crate) fn is_stalled(&self) -> bool {
        self.ticks_since_commit >= STALL_TICKS
    }

    /// Whether a node whose next commit is `next` lacks one that a kernel has had for long.
    pub(crate) fn is_overdue(&self, next: CommitIndex) -> bool {
        next < self.due
    }
}
