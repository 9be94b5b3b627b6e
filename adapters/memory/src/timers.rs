//! When one node is told the time, woken and ticked.

use std::time::Duration;

use crate::{Moment, Time};

/// As on a live node.
const LONGEST_TICK: Duration = Duration::from_secs(2);

/// The time between two ticks of a node whose links have this typical round trip: twice that,
/// in whole [`Time::TICK`]s, and at most two seconds.
pub fn stretched_tick(round_trip: Duration) -> Duration {
    let (shortest, length) = (Duration::from(Time::TICK), round_trip.saturating_mul(2));
    let ticks = length
        .min(LONGEST_TICK)
        .as_nanos()
        .div_ceil(shortest.as_nanos());
    shortest * ticks.max(1) as u32
}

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

    /// To be asked once in each shortest tick.
    pub(crate) fn is_tick_due(&mut self, now: Moment, round_trip: Duration) -> bool {
        let due = now - self.last_tick >= stretched_tick(round_trip);
        if due {
            self.last_tick = now;
        }
        due
    }

    pub(crate) fn crash(&mut self) {
        (self.told, self.wake_at) = (None, None);
    }
}
