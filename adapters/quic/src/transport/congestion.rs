//! Cubic, adapted to long paths that carry bursts.
//!
//! Cubic takes each loss for a full queue. On a path of 200 ms that loses one datagram in a hundred,
//! that leaves it under 100 kB a second, however wide the path is. And its window grows only while
//! it is full, but also sets the pace, so a vertex would trickle out over a path that is nearly idle.

use std::any::Any;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::congestion::{Controller, ControllerFactory, CubicConfig};
use quinn_proto::RttEstimator;

/// What may be in flight before any congestion has been seen. From QUIC's usual 12 kB, a distant
/// peer would wait many round trips for the first burst after a rest. The packets are paced.
const INITIAL_WINDOW_BYTES: u64 = 1 << 20;
/// A path that has shown no congestion for this long is trusted with this rate, up to this window.
const CALM: Duration = Duration::from_secs(30);
const CALM_BYTES_EACH_SECOND: f64 = 32e6;
const MAX_CALM_WINDOW_BYTES: u64 = 8 << 20;
/// A path that loses more than this is congested, whatever its delay.
const TOLERATED_LOSS_PERCENT: u64 = 3;
/// Losses are counted over about this much traffic.
const MEMORY_BYTES: u64 = 1 << 20;
/// A round trip that exceeds the shortest by a quarter and by this much shows a queue.
const JITTER: Duration = Duration::from_millis(5);

pub(super) struct Factory;

impl ControllerFactory for Factory {
    fn build(self: Arc<Self>, now: Instant, mtu: u16) -> Box<dyn Controller> {
        let mut config = CubicConfig::default();
        config.initial_window(INITIAL_WINDOW_BYTES);
        Box::new(Tolerant {
            cubic: Arc::new(config).build(now, mtu),
            path: Path::new(),
            calm_from: now,
            least_window: 0,
        })
    }
}

struct Tolerant {
    cubic: Box<dyn Controller>,
    path: Path,
    calm_from: Instant,
    least_window: u64,
}

/// What is known of the recent past.
#[derive(Clone, Copy)]
struct Path {
    delivered_bytes: u64,
    lost_bytes: u64,
    has_queue: bool,
}

impl Path {
    /// It starts with some credit, or the first loss would be a large share.
    fn new() -> Self {
        Self {
            delivered_bytes: MEMORY_BYTES / 2,
            lost_bytes: 0,
            has_queue: false,
        }
    }

    fn note_delivery(&mut self, bytes: u64, round_trip: Duration, shortest: Duration) {
        self.has_queue = round_trip > shortest + shortest / 4 + JITTER;
        self.delivered_bytes += bytes;
        if self.delivered_bytes > MEMORY_BYTES {
            self.delivered_bytes /= 2;
            self.lost_bytes /= 2;
        }
    }

    /// Whether the loss is a sign of congestion.
    fn note_loss(&mut self, bytes: u64) -> bool {
        self.lost_bytes += bytes;
        self.has_queue || 100 * self.lost_bytes > TOLERATED_LOSS_PERCENT * self.delivered_bytes
    }
}

impl Controller for Tolerant {
    fn on_ack(
        &mut self,
        now: Instant,
        sent: Instant,
        bytes: u64,
        is_app_limited: bool,
        rtt: &RttEstimator,
    ) {
        self.path.note_delivery(bytes, rtt.get(), rtt.min());
        if now >= self.calm_from {
            let bytes = CALM_BYTES_EACH_SECOND * rtt.min().as_secs_f64();
            self.least_window = MAX_CALM_WINDOW_BYTES.min(bytes as u64);
        }
        self.cubic.on_ack(now, sent, bytes, is_app_limited, rtt);
    }

    fn on_congestion_event(
        &mut self,
        now: Instant,
        sent: Instant,
        is_persistent: bool,
        lost_bytes: u64,
    ) {
        // Without lost bytes it is a router's mark, which is never chance.
        if self.path.note_loss(lost_bytes) || is_persistent || lost_bytes == 0 {
            (self.calm_from, self.least_window) = (now + CALM, 0);
            self.cubic
                .on_congestion_event(now, sent, is_persistent, lost_bytes);
        }
    }

    fn on_mtu_update(&mut self, mtu: u16) {
        self.cubic.on_mtu_update(mtu);
    }

    fn window(&self) -> u64 {
        self.cubic.window().max(self.least_window)
    }

    fn initial_window(&self) -> u64 {
        self.cubic.initial_window()
    }

    fn clone_box(&self) -> Box<dyn Controller> {
        Box::new(Self {
            cubic: self.cubic.clone_box(),
            ..*self
        })
    }

    fn into_any(self: Box<Self>) -> Box<dyn Any> {
        self
    }
}

#[cfg(test)]
mod tests;
