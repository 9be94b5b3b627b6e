//! A table of round trips between regions.

use std::time::Duration;

use kith_core::NodeId;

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
