//! Independent delays with a heavy tail.

use fastrand::Rng;

use super::{Envelope, Network, Wire};
use crate::Time;

/// Loses nothing, and reorders freely. Most messages take about one delay, and each doubling of
/// that is a sixth as likely, up to 32 times.
#[derive(Clone, Debug)]
pub struct Random(Rng);

impl Random {
    /// The network that `seed` picks.
    pub fn new(seed: u64) -> Self {
        Self(Rng::with_seed(seed))
    }

    /// Draws the time that one message takes.
    pub fn delay(&mut self) -> Time {
        let doublings = (0..5).take_while(|_| self.0.u8(..6) == 0).count();
        Time(self.0.u64(1..=3 * Time::DELAY.0 / 2) << doublings)
    }
}

impl<M> Network<M> for Random {
    fn send(&mut self, envelope: Envelope<M>, wire: &mut Wire<M>) {
        wire.schedule_at(wire.moment() + self.delay().into(), envelope);
    }
}
