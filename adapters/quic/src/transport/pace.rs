//! How long the peers' vertices are taking to arrive.

use std::time::{Duration, Instant};

/// A measurement stands for this many times its own length. Then the load counts as gone.
const MEMORY: u32 = 4;

#[derive(Default)]
pub(super) struct Pace {
    /// When the frame that is being read began.
    reading_since: Option<Instant>,
    /// How long a recent slow frame took, and until when that counts.
    recent: Option<(Duration, Instant)>,
}

impl Pace {
    pub(super) fn begin(&mut self, now: Instant) {
        self.reading_since = Some(now);
    }

    pub(super) fn end(&mut self, now: Instant) {
        if let Some(took) = self.reading_since.take().map(|since| now - since)
            && took >= self.frame_time(now)
        {
            self.recent = Some((took, now + MEMORY * took));
        }
    }

    pub(super) fn frame_time(&self, now: Instant) -> Duration {
        let recent = self.recent.filter(|&(_, until)| now < until);
        let current = self.reading_since.map(|since| now - since);
        current
            .max(recent.map(|(took, _)| took))
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests;
