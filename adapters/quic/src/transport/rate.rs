//! Holding a peer to a rate.

use std::time::Duration;

use tokio::time::Instant;

/// An allowance of time, which grows as time passes, up to a burst.
pub(crate) struct RateLimiter {
    burst: Duration,
    /// When all that has been spent is earned again.
    repaid_at: Instant,
}

impl RateLimiter {
    pub(crate) fn new(burst: Duration) -> Self {
        let repaid_at = Instant::now();
        Self { burst, repaid_at }
    }

    pub(crate) fn spend(&mut self, cost: Duration) {
        self.repaid_at = self.repaid_at.max(Instant::now()) + cost;
    }

    /// How long it is until the peer may spend again.
    pub(crate) fn debt(&self) -> Duration {
        let owed = self.repaid_at.saturating_duration_since(Instant::now());
        owed.saturating_sub(self.burst)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_rest_earns_no_more_than_the_burst() {
        let mut limiter = RateLimiter::new(Duration::from_secs(2));
        tokio::time::sleep(Duration::from_secs(60)).await;
        limiter.spend(Duration::from_secs(2));
        assert_eq!(limiter.debt().as_secs(), 0);
        limiter.spend(Duration::from_secs(3));
        assert_eq!(limiter.debt().as_secs(), 3);
        tokio::time::sleep(Duration::from_secs(2)).await;
        assert_eq!(limiter.debt().as_secs(), 1);
    }
}
