//! Virtual time.

use std::ops::Add;

/// A moment, or a span, in steps. What happens in one step arrives together.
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
