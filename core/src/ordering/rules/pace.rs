//! Slowing down for a peer that lags, so that its vertices arrive within the horizon.
//!
//! Any live peer can ask for this by reporting an old round, so there is a floor: see
//! [`Config::paced_rounds_each_tick`](crate::ordering::Config).

use crate::Round;
use crate::coin::CoinKind;
use crate::ordering::{Anchor, Orderer, Vertex};

impl Orderer {
    fn has_lagging_peer(&self) -> bool {
        let slowest = self.peers.slowest_live(self.me());
        slowest.is_some_and(|round| round.plus(self.setup.config.lead_rounds()) < self.round)
    }

    fn has_outrun_a_peer(&self) -> bool {
        let slowest = self.peers.slowest_live(self.me());
        slowest.is_some_and(|round| self.pace.has_outrun(round, &self.setup.config))
    }

    /// Whether to put off the vertex of `round`. Only those in the lead pace themselves.
    pub(crate) fn paces_round(&mut self, round: Round) -> bool {
        let due = self.pace.next_round_at(&self.setup.config);
        self.clock.now().is_some_and(|now| now < due)
            && self.has_lagging_peer()
            && !self.setup.view.is_kernel(self.dag.held(round))
            && self.clock.holds_until(due)
    }

    /// Whether to put off a wave's first vertex. Whoever controls the network and foresees the leaders,
    /// as when a coin has leaked, could fail every wave up to `max_undecided_waves`, which halts for
    /// good. The pause grows to 2³² ticks on the way there, and a kernel that has gone ahead ends it.
    pub(crate) fn pauses_after_failed_waves(&self, round: Round) -> bool {
        let config = &self.setup.config;
        if self.schedule.wave_with(1, round).is_none() {
            return false;
        }
        let failed = self
            .schedule
            .wave_of(round)
            .minus(self.first_open_wave().0 + 1);
        let most = u64::from(config.params().max_undecided_waves);
        // With a coin, bad luck is the likely cause. Without one, an early start makes the steps gentler.
        let has_coin = config.coin_kind() != CoinKind::None;
        let spared = if has_coin { most / 2 } else { 0 };
        let doublings = failed.minus(spared).0.saturating_mul(32) / (most - spared);
        self.ticks_in_round < (1 << doublings.min(32)) - 1
            && !self.setup.view.is_kernel(self.dag.held(round))
    }

    /// Whether the vertex of `round` could be an anchor with none but stale clocks in its history. A
    /// transaction in it would be dated at the start of the rest, so it waits for the next.
    pub(crate) fn would_backdate(&self, round: Round) -> bool {
        let anchor = self.schedule.anchor_after(self.chain.head().anchor, round);
        !self.pace.is_busy && self.date_ms.is_some() && anchor.is_some_and(|a| a != Anchor::Front)
    }

    /// Whether to leave the queue's transactions for a later vertex.
    pub(crate) fn paces_payload(&mut self) -> bool {
        let due = self.pace.next_payload_at();
        self.clock.now().is_some_and(|now| now < due)
            && self.has_outrun_a_peer()
            && self.clock.holds_until(due)
    }

    pub(crate) fn pay_for(&mut self, vertex: &Vertex) {
        self.pace.is_busy = true;
        let Some(now) = self.clock.now() else {
            return;
        };
        let (round, bytes) = (vertex.slot().round, vertex.payload_bytes());
        if self.has_lagging_peer() {
            self.pace.spend_round(now, &self.setup.config);
        }
        self.pace.note_payload(round, bytes, &self.setup.config);
        if bytes > 0 && self.has_outrun_a_peer() {
            self.pace.spend_bytes(now, bytes);
        }
    }
}
