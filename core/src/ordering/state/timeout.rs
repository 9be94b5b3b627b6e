//! How long a node that has its quorum waits for the rest of a front.

use serde::{Deserialize, Serialize};

use super::clock::TICK_MICROS;
use crate::{Micros, Round};

/// Under this, the wait would be lost in the jitter of a scheduler.
const MIN_WAIT_MICROS: u64 = 1_000;
const MAX_WAIT_MICROS: u64 = 500_000;
/// A busy machine delays a large vertex by this much, however short its rounds are.
const MIN_LATE_MICROS: u64 = 20_000;
/// For a driver that only ticks. The first tick can come at once.
const COARSE_WAIT_MICROS: u64 = 2 * TICK_MICROS;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Timeout {
    /// When this node made its latest vertex.
    started: Option<Micros>,
    /// How long its recent rounds took to get their quorum.
    usual_micros: Option<u64>,
    /// The round that has its quorum, and the end of the wait in it.
    deadline: Option<(Round, Micros)>,
}

impl Timeout {
    pub(crate) fn start_round(&mut self, now: Option<Micros>) {
        self.started = now;
    }

    /// When a vertex that was certified at `since` is late: a usual round after that.
    pub(crate) fn late_at(&self, since: Micros) -> Option<Micros> {
        Some(since.plus(self.usual_micros?.max(MIN_LATE_MICROS)))
    }

    /// The end of the wait in `round`. The first call for a round tells that it has its quorum.
    pub(crate) fn deadline(&mut self, round: Round, now: Micros, is_coarse: bool) -> Micros {
        if let Some((_, deadline)) = self.deadline.filter(|&(of, _)| of == round) {
            return deadline;
        }
        let wait = match self.started {
            _ if is_coarse => COARSE_WAIT_MICROS,
            Some(started) => self.wait_after(now.0.saturating_sub(started.0)),
            // A round from before a restart says nothing of how long rounds take.
            None => MIN_WAIT_MICROS,
        };
        self.deadline = Some((round, now.plus(wait)));
        now.plus(wait)
    }

    fn wait_after(&mut self, took: u64) -> u64 {
        // A round that took far longer than usual held a rest or a partition.
        let usual = self.usual_micros.unwrap_or(took.min(2 * MAX_WAIT_MICROS));
        let took = took.min(2 * usual + MIN_WAIT_MICROS);
        self.usual_micros = Some((3 * usual + took) / 4);
        (took.max(usual) * 2 / 5).clamp(MIN_WAIT_MICROS, MAX_WAIT_MICROS)
    }
}
