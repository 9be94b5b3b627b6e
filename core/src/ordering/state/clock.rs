//! The time as the driver tells it, or as its ticks do. Only speed depends on it.

use serde::{Deserialize, Serialize};

use crate::Micros;
use crate::ordering::TICK_MILLIS;

pub(crate) const TICK_MICROS: u64 = TICK_MILLIS * 1000;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Clock {
    /// Counted from this node's start. `None` until the driver shows that its time passes at all.
    now: Option<Micros>,
    /// The driver's latest reading.
    reading: Option<Micros>,
    /// Whether a reading has moved the time since the last tick. If none has, the tick does, so
    /// that a clock which stands cannot make a wait last for ever.
    moved_since_tick: bool,
    /// The earliest time that the present flush has been held up until.
    wanted: Option<Micros>,
    requested: Option<Micros>,
}

impl Clock {
    pub(crate) fn now(&self) -> Option<Micros> {
        self.now
    }

    /// Whether time passes by ticks alone.
    pub(crate) fn is_coarse(&self) -> bool {
        self.reading.is_none()
    }

    pub(crate) fn tell(&mut self, reading: Micros) {
        let last = self.reading.unwrap_or(reading);
        self.pass(reading.0.saturating_sub(last.0));
        self.moved_since_tick |= self.reading.is_none() || reading > last;
        self.reading = Some(reading);
    }

    pub(crate) fn tick(&mut self) {
        if !core::mem::take(&mut self.moved_since_tick) {
            self.pass(TICK_MICROS);
        }
    }

    fn pass(&mut self, micros: u64) {
        // No wait is near an hour, and the cap keeps a wild reading from using up the range.
        self.now = Some(self.now.unwrap_or_default().plus(micros.min(3_600_000_000)));
    }

    /// Whether `deadline` is still to come. If so, the driver will be asked to wake the node then.
    pub(crate) fn holds_until(&mut self, deadline: Micros) -> bool {
        let holds = self.now.is_some_and(|now| now < deadline);
        if holds {
            self.wanted = Some(self.wanted.map_or(deadline, |other| other.min(deadline)));
        }
        holds
    }

    /// The driver has been asked for another time, which has replaced this node's request.
    pub(crate) fn forget_request(&mut self) {
        self.requested = None;
    }

    /// At the end of a flush: the reading at which to wake, unless the driver knows it already.
    pub(crate) fn take_request(&mut self) -> Option<Micros> {
        let (wanted, now, reading) = (self.wanted.take()?, self.now?, self.reading?);
        let request = reading.plus(wanted.0.saturating_sub(now.0));
        (self.requested.replace(request) != Some(request)).then_some(request)
    }
}
