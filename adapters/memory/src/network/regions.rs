//! Links with the delays of a table.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use kith_core::NodeId;

use super::{Envelope, Network, Wire};
use crate::Moment;

/// A message takes half its link's round trip, and up to a tenth more at random. Each link keeps
/// its order, and loses nothing.
#[derive(Clone, Debug)]
pub struct Regions {
    table: RoundTrips,
    rng: Rng,
    /// By sender and recipient.
    last_arrivals: BTreeMap<(NodeId, NodeId), Moment>,
}

impl Regions {
    /// `seed` picks the jitter.
    pub fn new(table: RoundTrips, seed: u64) -> Self {
        Self {
            table,
            rng: Rng::with_seed(seed),
            last_arrivals: BTreeMap::new(),
        }
    }
}

impl<M> Network<M> for Regions {
    fn send(&mut self, envelope: Envelope<M>, wire: &mut Wire<M>) {
        let one_way = self.table.between(envelope.from, envelope.to) / 2;
        let jitter = Duration::from_micros(self.rng.u64(..=(one_way / 10).as_micros() as u64));
        let arrival = self
            .last_arrivals
            .entry((envelope.from, envelope.to))
            .or_default();
        *arrival = (wire.moment() + one_way + jitter).max(*arrival);
        wire.schedule_at(*arrival, envelope);
    }

    fn round_trip(&self, from: NodeId, to: NodeId) -> Option<Duration> {
        Some(self.table.between(from, to))
    }
}

/// The round trip from each region to each. Node `i` sits in region `i` modulo their number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RoundTrips {
    regions: usize,
    /// Row by row.
    cells: Vec<Duration>,
}

impl RoundTrips {
    /// A table of this many regions, at least one, with `round_trip(from, to)` in each cell.
    pub fn from_fn(regions: usize, mut round_trip: impl FnMut(usize, usize) -> Duration) -> Self {
        let regions = regions.max(1);
        let cell = |index| round_trip(index / regions, index % regions);
        Self {
            regions,
            cells: (0..regions * regions).map(cell).collect(),
        }
    }

    /// Every link has this round trip.
    pub fn equal(round_trip: Duration) -> Self {
        Self::from_fn(1, |_, _| round_trip)
    }

    /// A network of `nodes` with round trips of `near`, but for `distant`, whose links have `far`.
    pub fn with_distant(nodes: usize, near: Duration, distant: NodeId, far: Duration) -> Self {
        let is_distant = |region| region == distant.index();
        Self::from_fn(nodes, |from, to| {
            if is_distant(from) == is_distant(to) {
                near
            } else {
                far
            }
        })
    }

    /// The number of regions.
    pub fn regions(&self) -> usize {
        self.regions
    }

    /// The region that `node` sits in.
    pub fn region_of(&self, node: NodeId) -> usize {
        node.index() % self.regions
    }

    /// The round trip from one node to another.
    pub fn between(&self, from: NodeId, to: NodeId) -> Duration {
        self.cells[self.region_of(from) * self.regions + self.region_of(to)]
    }
}
