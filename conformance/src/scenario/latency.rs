//! The time from a transaction's submission to its commit on each member.

use std::collections::BTreeMap;
use std::time::Duration;

use kith_core::NodeId;

/// A percentile is rounded down to this many significant digits, which bounds the memory it takes.
const DIGITS: u32 = 4;

/// The times from submission to commit, over the members' transactions and the members.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Latency {
    /// The total time and the number of commits, by the member that took the transaction.
    authors: BTreeMap<NodeId, (Duration, u64)>,
    /// How many commits took about this many microseconds.
    histogram: BTreeMap<u64, u64>,
}

impl Latency {
    pub(crate) fn add(&mut self, author: NodeId, took: Duration) {
        let (total, count) = self.authors.entry(author).or_default();
        (*total, *count) = (*total + took, *count + 1);
        let micros = took.as_micros() as u64;
        let unit = 10_u64.pow((micros.max(1).ilog10() + 1).saturating_sub(DIGITS));
        *self.histogram.entry(micros / unit * unit).or_default() += 1;
    }

    /// The mean, or `None` if nothing was committed.
    pub fn mean(&self) -> Option<Duration> {
        let total = self.authors.values().map(|&(total, _)| total).sum();
        (self.count() > 0).then(|| divide(total, self.count()))
    }

    /// The mean for each member that took a transaction which was committed.
    pub fn mean_by_author(&self) -> impl Iterator<Item = (NodeId, Duration)> {
        let authors = self.authors.iter();
        authors.map(|(&author, &(total, count))| (author, divide(total, count)))
    }

    /// The least time within which this many commits in a hundred came, to four digits.
    pub fn percentile(&self, percent: u8) -> Option<Duration> {
        let rank = (self.count() * u64::from(percent.min(100))).div_ceil(100);
        let mut seen = 0;
        self.histogram.iter().find_map(|(&micros, count)| {
            seen += count;
            (seen >= rank).then_some(Duration::from_micros(micros))
        })
    }

    fn count(&self) -> u64 {
        self.authors.values().map(|&(_, count)| count).sum()
    }
}

fn divide(total: Duration, count: u64) -> Duration {
    Duration::from_nanos((total.as_nanos() / u128::from(count)) as u64)
}

#[cfg(test)]
mod tests;
