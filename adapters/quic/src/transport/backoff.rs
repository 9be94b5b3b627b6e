//! The pauses between dials.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);

pub(super) struct Backoff(Duration);

impl Backoff {
    pub(super) fn new() -> Self {
        Self(FIRST_PAUSE)
    }

    /// Doubles each time. Up to half is taken off at random, so that nodes do not dial in step.
    pub(super) fn next_pause(&mut self) -> Duration {
        let pause = self.0;
        self.0 = (2 * pause).min(LONGEST_PAUSE);
        let jitter = RandomState::new().hash_one(()) as u8;
        pause - pause * u32::from(jitter) / 512
    }
}
