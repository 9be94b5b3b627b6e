//! The latest frames for a peer whose link is down or new, which its next connection starts with.
//!
//! The two ends of a new link see it half a round trip apart, and a dial that has crossed may replace
//! it soon after. Without these frames the peer would start with a gap, which takes a distant one
//! three round trips to fill.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{FRAME_OVERHEAD_BYTES, Lane};

/// It fits either queue, and the first window of a new connection.
const MAX_BYTES: usize = 768 << 10;
/// Long enough for a handshake across the world.
const MAX_AGE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub(super) struct Backlog {
    frames: VecDeque<(Instant, Lane, Bytes)>,
    bytes: usize,
}

impl Backlog {
    pub(super) fn push(&mut self, now: Instant, lane: Lane, frame: &Bytes) {
        self.bytes += frame.len() + FRAME_OVERHEAD_BYTES;
        self.frames.push_back((now, lane, frame.clone()));
        self.trim(now);
    }

    pub(super) fn recent(&mut self, now: Instant) -> impl Iterator<Item = (Lane, &Bytes)> {
        self.trim(now);
        self.frames.iter().map(|(_, lane, frame)| (*lane, frame))
    }

    fn trim(&mut self, now: Instant) {
        let is_spent = |bytes, at: Instant| bytes > MAX_BYTES || now - at > MAX_AGE;
        while let Some((.., old)) = self
            .frames
            .pop_front_if(|(at, ..)| is_spent(self.bytes, *at))
        {
            self.bytes -= old.len() + FRAME_OVERHEAD_BYTES;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_keeps_what_fits_of_the_last_seconds() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let fill = |sizes: &[usize]| -> Vec<_> {
            let mut backlog = Backlog::default();
            for (second, &size) in (0..).zip(sizes) {
                backlog.push(at(second), Lane::Bulk, &vec![0; size].into());
            }
            backlog
                .recent(at(sizes.len() as u64))
                .map(|(_, frame)| frame.len())
                .collect()
        };
        assert_eq!(fill(&[1, 2, 3, 4, 5]), [3, 4, 5]);
        assert_eq!(fill(&[1, MAX_BYTES, 3]), [3]);
    }
}
