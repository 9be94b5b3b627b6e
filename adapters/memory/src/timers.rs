//! When one node is told the time, woken and ticked.

use std::time::Duration;

use crate::Moment;

/// As on a live node.
const LONGEST_TICK: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(crate) struct Timers {
    /// The moment that the machine was last told.
    told: Option<Moment>,
    pub(crate) wake_at: Option<Moment>,
    last_tick: Moment,
}

impl Timers {
    /// Whether the machine has yet to be told that it is `now`. From here on it counts as told.
    pub(crate) fn is_news(&mut self, now: Moment) -> bool {
        self.told.replace(now) != Some(now)
    }

    /// Whether to wake the machine. A wake-up comes once.
    pub(crate) fn is_wake_due(&mut self, now: Moment) -> bool {
        self.wake_at.take_if(|at| *at <= now).is_some()
    }

    /// To be asked once in each shortest tick. Slow links stretch a tick to two round trips.
    pub(crate) fn is_tick_due(&mut self, now: Moment, round_trip: Duration) -> bool {
        let due = now - self.last_tick >= round_trip.saturating_mul(2).min(LONGEST_TICK);
        if due {
            self.last_tick = now;
        }
        due
    }

    pub(crate) fn crash(&mut self) {
        (self.told, self.wake_at) = (None, None);
    }
}
