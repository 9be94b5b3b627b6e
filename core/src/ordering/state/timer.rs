//! When to ask again.

use serde::{Deserialize, Serialize};

use crate::Micros;

/// The longest pause between two tries.
const MAX_PAUSE_TICKS: u32 = 128;
/// How often a busy node asks, in case it has missed something that only others are waiting for.
const BUSY_PAUSE_TICKS: u32 = 20;
/// How often a node asks that wants to go on and cannot, whatever news its peers feed it.
const STUCK_PAUSE_TICKS: u32 = 16;

/// The wait for a vertex that is known to exist.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Lack {
    pub(crate) waited_ticks: u32,
    pub(crate) excused_ticks: u32,
    pub(crate) asked_early: bool,
    /// When it was found to be certified, by a clock that is finer than ticks.
    pub(crate) certified_at: Option<Micros>,
}

/// Whether to try after waiting this long: at 2, 4, 8 ticks and so on, and then steadily.
///
/// The first tick does not count, because it can come at once.
pub(crate) fn is_due(waited_ticks: u32) -> bool {
    waited_ticks >= 2
        && (waited_ticks.is_power_of_two() || waited_ticks.is_multiple_of(MAX_PAUSE_TICKS))
}

/// Paces the requests to all peers, which are also a resting node's only heartbeat.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SyncTimer {
    quiet_ticks: u32,
    stuck_ticks: u32,
    ticks_since_sync: u32,
}

impl SyncTimer {
    pub(crate) fn note_news(&mut self) {
        self.quiet_ticks = 0;
    }

    /// This node has made a vertex or a commit.
    pub(crate) fn note_progress(&mut self) {
        (self.quiet_ticks, self.stuck_ticks) = (0, 0);
    }

    /// Counts a tick, and tells whether to ask.
    pub(crate) fn tick(&mut self, wants_on: bool) -> bool {
        self.stuck_ticks = if wants_on {
            self.stuck_ticks.wrapping_add(1)
        } else {
            0
        };
        let stuck = matches!(self.stuck_ticks, 4 | 8)
            || (wants_on && self.stuck_ticks.is_multiple_of(STUCK_PAUSE_TICKS));
        let busy = self.quiet_ticks == 0;
        self.quiet_ticks = self.quiet_ticks.wrapping_add(1);
        self.ticks_since_sync += 1;
        let due = is_due(self.quiet_ticks)
            || (stuck && self.ticks_since_sync > 1)
            || (busy && self.ticks_since_sync >= BUSY_PAUSE_TICKS);
        if due {
            self.ticks_since_sync = 0;
        }
        due
    }
}
