//! Holding a peer, or a class of them, to a share of the node's time.

use core::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Micros;

/// What a response may take of the links, in bytes for each microsecond: about 128 MiB a second.
const BYTES_EACH_MICRO: u64 = 134;

/// An allowance of time, which grows as time passes, up to a burst of so many microseconds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct RateLimiter<const BURST: u64> {
    /// When all that has been spent is earned again.
    repaid_at: Micros,
}

impl<const BURST: u64> RateLimiter<BURST> {
    /// When more may be spent.
    pub fn ready_at(self) -> Micros {
        self.repaid_at.minus(BURST)
    }

    pub(super) fn is_repaid(self, now: Micros) -> bool {
        self.repaid_at <= now
    }

    /// Spends so many microseconds, even if that is more than is left.
    pub fn spend(&mut self, now: Micros, micros: u64) {
        self.repaid_at = self.repaid_at.max(now).plus(micros);
    }

    /// Pays for a job so that such jobs get one part in `share` of a thread, or less if they fill the links.
    pub(super) fn pay_for(&mut self, now: Micros, (cost, share): (Duration, u64), bytes: usize) {
        let (cost, traffic) = (micros(cost), bytes as u64 / BYTES_EACH_MICRO);
        self.spend(now.minus(cost), cost.saturating_mul(share).max(traffic));
    }
}

pub(super) fn micros(duration: Duration) -> u64 {
    duration.as_micros().try_into().unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rest_earns_no_more_than_the_burst() {
        let mut limiter = RateLimiter::<2>::default();
        limiter.spend(Micros(60), 2);
        assert_eq!(limiter.ready_at(), Micros(60));
        limiter.spend(Micros(60), 3);
        assert_eq!(limiter.ready_at(), Micros(63));
    }
}
