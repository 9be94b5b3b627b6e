//! The latest frames for a peer whose link is down or new, which its next connection starts with.
//!
//! The two ends of a new link see it half a round trip apart, and a dial that has crossed may replace
//! it soon after. Without these frames the peer would start with a gap, which takes a distant one
//! three round trips to fill.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Frame;

/// What a node sends in 400 ms at the pace that it keeps for a distant peer.
const MAX_BYTES: usize = 4 << 20;
/// Long enough for a handshake across the world.
const MAX_AGE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Backlog {
    frames: VecDeque<(Instant, Frame)>,
    bytes: usize,
    /// When a frame last went for lack of room.
    overflowed_at: Option<Instant>,
}

impl Backlog {
    pub(super) fn push(&mut self, now: Instant, frame: &Frame) {
        self.bytes += frame.cost();
        self.frames.push_back((now, frame.clone()));
        self.expire(now);
        while self.bytes > MAX_BYTES {
            self.pop();
            self.overflowed_at = Some(now);
        }
    }

    /// A peer that `had_link` lacks only the last of them. One that had none, and has missed more
    /// than is here, must catch up anyway, and gets none: they would only delay that.
    pub(super) fn for_new_connection(
        &mut self,
        now: Instant,
        had_link: bool,
    ) -> impl Iterator<Item = &Frame> {
        if !had_link && self.overflowed_at.is_some_and(|at| now - at <= MAX_AGE) {
            *self = Self::default();
        }
        self.expire(now);
        self.frames.iter().map(|(_, frame)| frame)
    }

    fn expire(&mut self, now: Instant) {
        while (self.frames.front()).is_some_and(|(at, _)| now - *at > MAX_AGE) {
            self.pop();
        }
    }

    fn pop(&mut self) {
        if let Some((.., frame)) = self.frames.pop_front() {
            self.bytes -= frame.cost();
        }
    }
}

#[cfg(test)]
mod tests;
