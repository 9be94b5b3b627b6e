//! The core's rate limiter on the runtime's clock, for what comes before a packet exists.

use std::sync::Mutex;
use std::time::Duration;

use kith_core::Micros;
use kith_core::replica::RateLimiter;
use tokio::time::{Instant, sleep};

use crate::lock;

/// `BURST` is in microseconds.
pub(super) struct Throttle<const BURST: u64 = 1_000_000> {
    origin: Instant,
    limiter: Mutex<RateLimiter<BURST>>,
}

impl<const BURST: u64> Throttle<BURST> {
    pub(super) fn new() -> Self {
        let (origin, limiter) = (Instant::now(), Mutex::default());
        Self { origin, limiter }
    }

    /// Gives the time until more may be spent.
    pub(super) fn spend(&self, cost: Duration) -> Duration {
        let now = Micros(self.origin.elapsed().as_micros() as u64);
        let mut limiter = lock(&self.limiter);
        limiter.spend(now, cost.as_micros() as u64);
        Duration::from_micros(limiter.ready_at().0.saturating_sub(now.0))
    }

    /// Spends only if there is no debt, and tells whether it has.
    pub(super) fn try_spend(&self, cost: Duration) -> bool {
        let is_ready = self.spend(Duration::ZERO).is_zero();
        is_ready.then(|| self.spend(cost)).is_some()
    }

    /// Spends, and waits until the debt is paid.
    pub(super) async fn pay(&self, cost: Duration) {
        let debt = self.spend(cost);
        if !debt.is_zero() {
            sleep(debt).await;
        }
    }
}
