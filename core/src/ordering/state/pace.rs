//! The allowance of rounds and bytes that a node keeps to while a peer lags.

use alloc::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::clock::TICK_MICROS;
use crate::ordering::Config;
use crate::ordering::limits::PACED_BYTES_EACH_SECOND;
use crate::{Micros, Round};

/// What has been spent is kept as the time until which it is paid off. A node may run a tick ahead
/// of that, so that it gets its whole allowance under a driver that wakes it only at ticks.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Pace {
    rounds_paid_at: Micros,
    bytes_paid_at: Micros,
    /// This node's latest payloads by round, just enough of them to exceed the lead in bytes.
    recent: VecDeque<(Round, usize)>,
    recent_bytes: usize,
    /// Whether it has had a reason for a vertex ever since its last.
    pub(crate) is_busy: bool,
}

impl Pace {
    /// When the next round may start.
    pub(crate) fn next_round_at(&self, config: &Config) -> Micros {
        self.rounds_paid_at
            .plus(round_micros(config))
            .minus(TICK_MICROS)
    }

    /// When the next transactions may be proposed.
    pub(crate) fn next_payload_at(&self) -> Micros {
        self.bytes_paid_at.minus(TICK_MICROS)
    }

    /// Whether a peer in round `slowest` has yet to pass more of this node's bytes than it should.
    pub(crate) fn has_outrun(&self, slowest: Round, config: &Config) -> bool {
        self.recent_bytes > config.lead_bytes()
            && self.recent.front().is_some_and(|&(r, _)| slowest < r)
    }

    /// Counts a round that was made while a peer lagged. Following others costs one too, or nodes
    /// whose ticks interleave would take turns to lead. That debt is capped at a tick.
    pub(crate) fn spend_round(&mut self, now: Micros, config: &Config) {
        let paid_at = self.rounds_paid_at.max(now).plus(round_micros(config));
        self.rounds_paid_at = paid_at.min(now.plus(2 * TICK_MICROS));
    }

    pub(crate) fn spend_bytes(&mut self, now: Micros, bytes: usize) {
        let micros = bytes as u64 * 1_000_000 / PACED_BYTES_EACH_SECOND;
        self.bytes_paid_at = self.bytes_paid_at.max(now).plus(micros);
    }

    pub(crate) fn note_payload(&mut self, round: Round, bytes: usize, config: &Config) {
        if bytes > 0 {
            self.recent.push_back((round, bytes));
            self.recent_bytes += bytes;
        }
        while let Some(&(oldest, bytes)) = self.recent.front()
            && (self.recent_bytes - bytes > config.lead_bytes()
                || oldest < round.minus(config.horizon_rounds()))
        {
            self.recent.pop_front();
            self.recent_bytes -= bytes;
        }
    }
}

fn round_micros(config: &Config) -> u64 {
    TICK_MICROS / config.paced_rounds_each_tick()
}
