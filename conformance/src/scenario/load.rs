//! The transactions of a run.

use fastrand::Rng;
use kith_core::{Bytes, NodeId, NodeSet};
use kith_memory::Time;

use super::run::World;
use super::{NetworkKind, Scenario};

/// A serial number and the time when the transaction was due.
const STAMP_BYTES: usize = 8;

pub(super) struct Load {
    rng: Rng,
    total: usize,
    size: usize,
    span: Time,
    members: Vec<NodeId>,
    outsiders: Vec<NodeId>,
    serial: u32,
}

impl Load {
    pub(super) fn new(scenario: &Scenario, members: &NodeSet, seed: u64) -> Self {
        // The hostile network needs time to hurt. Large networks need short runs.
        let delays_each = if scenario.network == NetworkKind::Hostile {
            10
        } else {
            1
        };
        let outsiders = scenario.trust.nodes().difference(members);
        Self {
            rng: Rng::with_seed(seed),
            total: scenario.transactions,
            size: Self::transaction_bytes(scenario),
            span: Time::delays(
                (scenario.transactions as u64)
                    .saturating_mul(delays_each)
                    .min(400 * delays_each.min(2)),
            ),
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

    pub(super) fn span(&self) -> Time {
        self.span
    }

    pub(super) fn is_done(&self, world: &World) -> bool {
        world.observer().accepted >= self.total
    }

    /// Submits what has become due. What a node does not take is offered again later.
    pub(super) fn submit_due(&mut self, world: &mut World) {
        while !self.is_done(world) {
            // Anywhere within its share of the span, so that latency includes the wait for a step.
            let position = world.observer().accepted as u64;
            let jitter = Rng::with_seed(position).u64(..self.span.0.max(1));
            let due = Time((position * self.span.0 + jitter) / self.total as u64);
            if due > world.now() {
                return;
            }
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

    fn transaction(&mut self, due: Time) -> Bytes {
        self.serial = self.serial.wrapping_add(1);
        let mut bytes = [self.serial.to_be_bytes(), (due.0 as u32).to_be_bytes()].concat();
        bytes.resize_with(self.size, || self.rng.u8(..));
        bytes.into()
    }
}

pub(super) fn due_time(transaction: &[u8]) -> Time {
    let stamp = transaction
        .get(4..STAMP_BYTES)
        .and_then(|stamp| stamp.try_into().ok());
    Time(stamp.map_or(0, u32::from_be_bytes).into())
}
