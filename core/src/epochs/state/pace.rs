//! How often one node may change its own entry. Each approver keeps its own count, in memory.

use serde::{Deserialize, Serialize};

/// A node's own changes are this far apart. Each time that it outruns another change, that doubles.
const WAIT_TICKS: u64 = 10;
/// A faulty node can lose races on purpose, so they cost a correct one nine minutes at most.
const MAX_WINS: u8 = 10;
const MAX_DOUBLINGS: u8 = 24;
/// Each request costs a check and dealings, and leaves a handover for ever. So a node has this many
/// in reserve, and earns another each minute.
const RESERVE_REQUESTS: u64 = 128;
const REQUEST_TICKS: u64 = 1200;

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Pace {
    /// The tick at which its last own change has passed.
    changed_at: u64,
    /// How often those have won while this node approved another change.
    overtakes: u8,
    /// The tick at which its reserve is full again.
    full_at: u64,
}

impl Pace {
    /// Takes one request from its reserve, unless that is empty.
    pub(crate) fn spend(&mut self, now: u64) -> bool {
        let owed = self.full_at.saturating_sub(now);
        let has_one = owed <= (RESERVE_REQUESTS - 1) * REQUEST_TICKS;
        if has_one {
            self.full_at = now + owed + REQUEST_TICKS;
        }
        has_one
    }

    /// The wait runs from its own last change, or another node could keep renewing it.
    pub(crate) fn is_due(&self, wins: u8, now: u64) -> bool {
        let doublings = wins.min(MAX_WINS).max(self.overtakes);
        now.saturating_sub(self.changed_at) >= WAIT_TICKS << doublings.min(MAX_DOUBLINGS)
    }

    pub(crate) fn note_change(&mut self, now: u64) {
        (self.changed_at, self.overtakes) = (now, self.overtakes.saturating_add(1));
    }

    /// Overtakes count only while another change is kept waiting.
    pub(crate) fn forgive(&mut self, is_joint_waiting: bool, is_own_waiting: bool) {
        self.overtakes = match (is_joint_waiting, is_own_waiting) {
            (true, _) => self.overtakes,
            (false, true) => self.overtakes.min(MAX_WINS),
            (false, false) => 0,
        };
    }
}
