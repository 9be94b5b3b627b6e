//! Latencies, processor time and memory.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use tokio::time::Instant;

use crate::output::progress;

/// Neighbouring buckets differ by 1%.
const BUCKETS_EACH_E: f64 = 100.0;
/// From a microsecond to over a week.
const BUCKETS: usize = 2800;

/// A histogram, so that measuring takes no memory to speak of.
pub(super) struct Latencies(Vec<u64>);

impl Latencies {
    pub(super) fn new() -> Self {
        Self(vec![0; BUCKETS])
    }

    pub(super) fn record(&mut self, micros: u64, count: u64) {
        let bucket = ((micros as f64).ln() * BUCKETS_EACH_E).round() as usize;
        self.0[bucket.min(BUCKETS - 1)] += count;
    }

    pub(super) fn add(&mut self, other: &Self) {
        for (sum, count) in self.0.iter_mut().zip(&other.0) {
            *sum += count;
        }
    }

    pub(super) fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// `None` without samples.
    pub(super) fn quantile_ms(&self, share: f64) -> Option<f64> {
        let (rank, mut seen) = ((share * self.count() as f64).max(1.0), 0);
        let bucket = self.0.iter().position(|count| {
            seen += count;
            seen as f64 >= rank
        })?;
        Some((bucket as f64 / BUCKETS_EACH_E).exp().round() / 1e3)
    }
}

/// What all threads of this process have used.
pub(super) fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// `None` where the system does not tell.
pub(super) fn peak_rss_mib() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    Some(line.split_whitespace().next()?.parse::<f64>().ok()? / 1024.0)
}

/// Sleeps, with a bar that counts the seconds.
pub(super) async fn pass_time(label: &'static str, until: Instant) {
    let started = Instant::now();
    let bar = progress(label, (until - started).as_secs_f64().ceil() as u64);
    while Instant::now() < until {
        tokio::time::sleep_until(until.min(Instant::now() + Duration::from_secs(1))).await;
        bar.set_position(started.elapsed().as_secs());
    }
    bar.finish_and_clear();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_are_within_a_percent() {
        let mut latencies = Latencies::new();
        assert_eq!(latencies.quantile_ms(0.5), None);
        (1..=1000).for_each(|ms| latencies.record(ms * 1000, 1));
        for (share, exact) in [(0.5, 500.0), (0.99, 990.0)] {
            assert!((latencies.quantile_ms(share).unwrap() / exact - 1.0).abs() < 0.01);
        }
    }
}
