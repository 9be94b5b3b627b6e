//! The steady load of a run without steps, and the times that its transactions take.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use kith_core::ordering::Commit;
use kith_core::{Bytes, NodeId, NodeSet};
use kith_memory::{Moment, Time};

use super::SHORTEST_TRANSACTION;
use crate::{NetworkKind, Report, Scenario};

/// The most delays that a load spans, times the square of the number of nodes.
const SPAN_BUDGET: usize = 200_000;
/// The most that are offered at once. Those that are overdue pile up while the nodes refuse them.
const MAX_OFFERED: usize = 1 << 15;

#[derive(Default)]
pub(crate) struct Load {
    total: usize,
    size: usize,
    /// When the last transaction is due, at the latest.
    pub(crate) end: Moment,
    /// Each transaction is due at a multiple of this many microseconds.
    grain: u64,
    members: Vec<NodeId>,
    outsiders: Vec<NodeId>,
    serial: u32,
    /// When each of those that were last offered to members was due.
    offered: BTreeMap<Bytes, Moment>,
    /// How many of them the members have stored.
    accepted: usize,
    /// For each of those, its author, when it was due, and how many members have yet to deliver it.
    pending: BTreeMap<Bytes, (NodeId, Moment, usize)>,
    /// When a member last delivered one.
    pub(crate) last_delivery: Moment,
}

impl Load {
    pub(crate) fn new(scenario: &Scenario, members: &NodeSet) -> Self {
        // The hostile network needs time to hurt. Large networks need short runs.
        let delays = if scenario.runs_on(NetworkKind::Hostile) {
            scenario.transactions.saturating_mul(10).min(800)
        } else {
            let affordable = SPAN_BUDGET / scenario.trust.size().pow(2);
            scenario.transactions.min(affordable.max(400))
        };
        let span = scenario.message_delay().saturating_mul(delays as u32);
        let outsiders = scenario.trust.nodes().difference(members);
        Self {
            total: scenario.transactions,
            size: scenario.transaction_bytes.max(SHORTEST_TRANSACTION.into()),
            end: Moment(0) + scenario.load_span.unwrap_or(span),
            grain: (scenario.round_trips.as_ref()).map_or(Moment::from(Time(1)).0, |_| 1),
            members: members.iter().collect(),
            outsiders: Vec::from_iter(outsiders.iter().filter(|_| scenario.outsiders_submit)),
            ..Self::default()
        }
    }

    /// Whether it goes to nodes that are promised nothing, too.
    pub(crate) fn has_outsiders(&self) -> bool {
        !self.outsiders.is_empty()
    }

    /// When each of the remaining transactions is due. That is anywhere within its share of the span,
    /// so that latency includes the wait for a round.
    pub(crate) fn dues(&self) -> impl Iterator<Item = Moment> + use<> {
        let (total, grain, end) = (self.total as u64, self.grain, self.end);
        (self.accepted as u64..total).map(move |position| {
            let span = end.0 / grain;
            let jitter = Rng::with_seed(position).u64(..span.max(1));
            let offset = u128::from(position) * u128::from(span) + u128::from(jitter);
            Moment((offset / u128::from(total)) as u64 * grain)
        })
    }

    /// What to submit to each host now. What a member does not take is offered again later.
    pub(crate) fn offer(&mut self, now: Moment, rng: &mut Rng) -> BTreeMap<NodeId, Vec<Bytes>> {
        let mut batches = BTreeMap::<_, Vec<_>>::new();
        self.offered.clear();
        for due in self.dues().take_while(|&due| due <= now).take(MAX_OFFERED) {
            if let Some(&outsider) = rng.choice(&self.outsiders) {
                batches
                    .entry(outsider)
                    .or_default()
                    .push(self.transaction(due, rng));
            }
            if let Some(&member) = rng.choice(&self.members) {
                let transaction = self.transaction(due, rng);
                self.offered.insert(transaction.clone(), due);
                batches.entry(member).or_default().push(transaction);
            }
        }
        batches
    }

    /// It begins with a serial number and the time when it was due.
    fn transaction(&mut self, due: Moment, rng: &mut Rng) -> Bytes {
        self.serial = self.serial.wrapping_add(1);
        let mut bytes = [self.serial, due.step().0 as u32]
            .map(u32::to_be_bytes)
            .concat();
        bytes.resize_with(self.size, || rng.u8(..));
        bytes.into()
    }

    pub(crate) fn stored(&mut self, host: NodeId, transaction: &Bytes) {
        if let Some(due) = self.offered.remove(transaction) {
            self.accepted += 1;
            self.pending
                .insert(transaction.clone(), (host, due, self.members.len()));
        }
    }

    /// A member has made this commit.
    pub(crate) fn delivered(&mut self, commit: &Commit, now: Moment, report: &mut Report) {
        for transaction in commit.transactions() {
            if let Some((author, due, members_left)) = self.pending.get_mut(transaction.bytes) {
                let took: Duration = now - *due;
                report.latency.add(*author, took);
                (self.last_delivery, *members_left) = (now, *members_left - 1);
                if *members_left == 0 {
                    self.pending.remove(transaction.bytes);
                    report.committed += 1;
                }
            }
        }
    }
}
