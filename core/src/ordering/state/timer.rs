//! When to ask again.

/// The longest pause between two tries.
const MAX_PAUSE_TICKS: u32 = 128;
/// How often a busy node asks, in case it has missed something that only others are waiting for.
const BUSY_PAUSE_TICKS: u32 = 20;

/// Whether to try after waiting this long: at 2, 4, 8 ticks and so on, and then steadily.
///
/// The first tick does not count, because it can come at once.
pub(crate) fn is_due(waited_ticks: u32) -> bool {
    waited_ticks >= 2
        && (waited_ticks.is_power_of_two() || waited_ticks.is_multiple_of(MAX_PAUSE_TICKS))
}

/// Paces the requests to all peers, which are also a resting node's only heartbeat.
#[derive(Default)]
pub(crate) struct SyncTimer {
    quiet_ticks: u32,
    ticks_since_sync: u32,
}

impl SyncTimer {
    pub(crate) fn note_news(&mut self) {
        self.quiet_ticks = 0;
    }

    /// Counts a tick, and tells whether to ask.
    pub(crate) fn tick(&mut self) -> bool {
        let busy = self.quiet_ticks == 0;
        self.quiet_ticks = self.quiet_ticks.wrapping_add(1);
        self.ticks_since_sync += 1;
        let due = is_due(self.quiet_ticks) || (busy && self.ticks_since_sync >= BUSY_PAUSE_TICKS);
        if due {
            self.ticks_since_sync = 0;
        }
        due
    }
}
