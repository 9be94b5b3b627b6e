//! The transactions of a run.

use std::time::Duration;

use fastrand::Rng;
use kith_core::{Bytes, NodeId, NodeSet};
use kith_memory::{Moment, Time};

use super::Scenario;
use super::run::World;

/// A serial number and the time when the transaction was due.
const STAMP_BYTES: usize = 8;
/// The most delays that a load spans, times the square of the number of nodes.
const SPAN_BUDGET: usize = 200_000;

pub(super) struct Load {
    rng: Rng,
    total: usize,
    size: usize,
    span: Duration,
    /// Each transaction is due at a multiple of this.
    grain: Duration,
    members: Vec<NodeId>,
    outsiders: Vec<NodeId>,
    serial: u32,
}

impl Load {
    pub(super) fn new(scenario: &Scenario, members: &NodeSet, seed: u64) -> Self {
        // The hostile network needs time to hurt. Large networks need short runs.
        let delays = if scenario.is_hostile() {
            scenario.transactions.saturating_mul(10).min(800)
        } else {
            let affordable = SPAN_BUDGET / scenario.trust.size().pow(2);
            scenario.transactions.min(affordable.max(400))
        };
        let outsiders = scenario.trust.nodes().difference(members);
        Self {
            rng: Rng::with_seed(seed),
            total: scenario.transactions,
            size: Self::transaction_bytes(scenario),
            span: (scenario.load_span)
                .unwrap_or(scenario.message_delay().saturating_mul(delays as u32)),
            grain: match scenario.round_trips {
                Some(_) => Duration::from_micros(1),
                None => Time(1).into(),
            },
            members: members.iter().collect(),
            outsiders: outsiders
                .iter()
                .filter(|_| scenario.outsiders_submit)
                .collect(),
            serial: 0,
        }
    }

    pub(super) fn transaction_bytes(scenario: &Scenario) -> usize {
        scenario.transaction_bytes.max(STAMP_BYTES)
    }

    /// When the last transaction is due, at the latest.
    pub(super) fn end(&self) -> Moment {
        Moment(0) + self.span
    }

    /// When the next transaction is due. That is anywhere within its share of the span, so that
    /// latency includes the wait for a round.
    pub(super) fn next_due(&self, world: &World) -> Option<Moment> {
        let grain = self.grain.as_micros() as u64;
        let (position, span) = (world.observer().accepted as u64, self.end().0 / grain);
        let jitter = Rng::with_seed(position).u64(..span.max(1));
        let offset = u128::from(position) * u128::from(span) + u128::from(jitter);
        (!self.is_done(world)).then(|| Moment((offset / self.total as u128) as u64 * grain))
    }

    pub(super) fn is_done(&self, world: &World) -> bool {
        world.observer().accepted >= self.total
    }

    /// Submits what has become due. What a node does not take is offered again later.
    pub(super) fn submit_due(&mut self, world: &mut World) {
        while let Some(due) = self.next_due(world).filter(|&due| due <= world.moment()) {
            world.observer_mut().due = due;
            if let Some(&outsider) = self.rng.choice(&self.outsiders) {
                world.submit(outsider, self.transaction(due));
            }
            let Some(&member) = self.rng.choice(&self.members) else {
                return;
            };
            if !world.submit(member, self.transaction(due)) {
                return;
            }
        }
    }

    fn transaction(&mut self, due: Moment) -> Bytes {
        self.serial = self.serial.wrapping_add(1);
        let mut bytes = [
            self.serial.to_be_bytes(),
            (due.step().0 as u32).to_be_bytes(),
        ]
        .concat();
        bytes.resize_with(self.size, || self.rng.u8(..));
        bytes.into()
    }
}
