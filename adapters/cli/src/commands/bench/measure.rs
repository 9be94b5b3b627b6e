//! Processor time and memory.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};
use tokio::time::Instant;

use crate::output::progress;

/// What all threads of this process have used.
pub(super) fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// `None` where the system does not tell.
pub(super) fn peak_rss_mib() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let (_, line) = status.split_once("VmHWM:")?;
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
