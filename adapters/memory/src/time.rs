//! Virtual time.

use std::ops::{Add, Sub};
use std::time::Duration;

use kith_core::ordering::TICK_MILLIS;

/// A step is as long as makes ticks as far apart as on a live node.
const STEP_MICROS: u64 = 1000 * TICK_MILLIS / Time::TICK.0;

/// A moment, or a span, in steps of 1.25 ms. [`Moment`] is finer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(pub u64);

impl Time {
    /// One message delay.
    pub const DELAY: Self = Self(8);
    /// The time between two ticks of a machine.
    pub const TICK: Self = Self::delays(5);

    /// This many message delays.
    pub const fn delays(count: u64) -> Self {
        Self(count.saturating_mul(Self::DELAY.0))
    }

    /// The time in message delays.
    pub fn as_delays(self) -> f64 {
        self.0 as f64 / Self::DELAY.0 as f64
    }
}

impl Add for Time {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        Moment::from(time) - Moment(0)
    }
}

/// A moment in microseconds since the start of a run. What arrives in one moment arrives together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Moment(pub u64);

impl Moment {
    /// The moment this many milliseconds after the start.
    pub const fn millis(count: u64) -> Self {
        Self(count.saturating_mul(1000))
    }

    /// The step that it falls in.
    pub const fn step(self) -> Time {
        Time(self.0 / STEP_MICROS)
    }

    pub(crate) const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }
}

impl From<Time> for Moment {
    fn from(time: Time) -> Self {
        Self(time.0.saturating_mul(STEP_MICROS))
    }
}

impl Add<Duration> for Moment {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        let micros = u64::try_from(span.as_micros()).unwrap_or(u64::MAX);
        Self(self.0.saturating_add(micros))
    }
}

impl Sub for Moment {
    type Output = Duration;

    /// The time since `earlier`, or zero if that is later.
    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}
