//! How long the peers' vertices are taking to arrive.

use std::time::{Duration, Instant};

use kith_core::trust::Formula;
use kith_core::{NodeId, NodeSet};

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

/// The median of the links' delays, but no more than a whole kernel has. A kernel holds a correct
/// node, so those that are faulty or not trusted cannot stretch it, however few links are up.
pub(super) fn typical_delay(mut delays: Vec<(Duration, NodeId)>, formula: &Formula) -> Duration {
    delays.sort_unstable_by(|a, b| b.cmp(a));
    let mut slowest = NodeSet::new();
    for &(delay, peer) in &delays {
        slowest.insert(peer);
        if slowest.len() > delays.len() / 2 && formula.is_kernel(&slowest) {
            return delay;
        }
    }
    Duration::ZERO
}

#[cfg(test)]
mod tests {
    use kith_core::trust::Trust;

    use super::*;

    #[test]
    fn only_a_kernel_of_slow_peers_stretches_the_delay() {
        let trust = Trust::symmetric(4).unwrap();
        let typical = |millis: &[(u16, u64)]| {
            let delay = |&(peer, millis)| (Duration::from_millis(millis), NodeId(peer));
            let delays = millis.iter().map(delay).collect();
            typical_delay(delays, trust.formula(NodeId(0))).as_millis()
        };
        assert_eq!(typical(&[(1, 900)]), 0);
        assert_eq!(typical(&[(1, 900), (2, 1)]), 1);
        assert_eq!(typical(&[(1, 900), (2, 2), (3, 1)]), 2);
        // The formula names none of the last three.
        let strangers = [(1, 900), (2, 2), (3, 1), (4, 900), (5, 900), (6, 900)];
        assert_eq!(typical(&strangers), 2);
        assert_eq!(typical(&[(1, 900), (2, 400), (3, 400)]), 400);
    }

    #[test]
    fn a_slow_frame_counts_while_it_is_read_and_for_a_while_after() {
        let (mut pace, start) = (Pace::default(), Instant::now());
        let at = |millis| start + Duration::from_millis(millis);
        pace.begin(at(0));
        assert_eq!(pace.frame_time(at(60)).as_millis(), 60);
        pace.end(at(100));
        pace.begin(at(200));
        pace.end(at(201));
        assert_eq!(pace.frame_time(at(499)).as_millis(), 100);
        assert_eq!(pace.frame_time(at(500)).as_millis(), 0);
    }
}
