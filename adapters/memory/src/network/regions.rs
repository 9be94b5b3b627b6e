//! Links with the delays of a table, which keep their order and can be cut.

use std::time::Duration;

use fastrand::Rng;
use kith_core::NodeId;

use super::{Envelope, Network, RoundTrips, Wire};
use crate::Moment;

/// A message takes half its link's round trip, and up to a tenth more at random. Each link keeps
/// its order, and loses nothing unless it is cut. Methods that take a node panic if there is none.
///
/// ```
/// use std::time::Duration;
/// use kith_core::NodeId;
/// use kith_memory::network::{Regions, RoundTrips};
///
/// let (near, far) = (Duration::from_millis(2), Duration::from_millis(150));
/// let mut network = Regions::new(RoundTrips::with_distant(4, near, NodeId(3), far), 4, 0);
/// network.cut_off(NodeId(3));
/// assert!(network.is_cut(NodeId(0), NodeId(3)) && !network.is_cut(NodeId(0), NodeId(1)));
/// ```
#[derive(Clone, Debug)]
pub struct Regions {
    table: RoundTrips,
    rng: Rng,
    /// By sender and recipient.
    links: Vec<Vec<Link>>,
    healed: Vec<(NodeId, NodeId)>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Link {
    is_cut: bool,
    last_arrival: Moment,
}

impl Regions {
    /// The links between this many nodes. `seed` picks the jitter.
    pub fn new(table: RoundTrips, nodes: usize, seed: u64) -> Self {
        Self {
            table,
            rng: Rng::with_seed(seed),
            links: vec![vec![Link::default(); nodes]; nodes],
            healed: Vec::new(),
        }
    }

    /// Loses all that is sent between two nodes, or would arrive, until the link is healed.
    pub fn cut(&mut self, a: NodeId, b: NodeId) {
        self.set_cut(a, b, true);
    }

    /// Brings a link back. A [`Cluster`](crate::Cluster) tells both ends that they are connected.
    pub fn heal(&mut self, a: NodeId, b: NodeId) {
        if self.is_cut(a, b) && !self.healed.contains(&(a, b)) {
            self.healed.push((a, b));
        }
        self.set_cut(a, b, false);
    }

    /// Cuts every link of `node`.
    pub fn cut_off(&mut self, node: NodeId) {
        self.peers(node).for_each(|peer| self.cut(node, peer));
    }

    /// Heals every link of `node`.
    pub fn reconnect(&mut self, node: NodeId) {
        self.peers(node).for_each(|peer| self.heal(node, peer));
    }

    /// Whether the link between two nodes is down.
    pub fn is_cut(&self, a: NodeId, b: NodeId) -> bool {
        self.links[a.index()][b.index()].is_cut
    }

    fn set_cut(&mut self, a: NodeId, b: NodeId, is_cut: bool) {
        self.links[a.index()][b.index()].is_cut = is_cut;
        self.links[b.index()][a.index()].is_cut = is_cut;
    }

    fn peers(&self, node: NodeId) -> impl Iterator<Item = NodeId> + use<> {
        let all = (0..self.links.len() as u16).map(NodeId);
        all.filter(move |&peer| peer != node)
    }
}

impl<M> Network<M> for Regions {
    fn send(&mut self, envelope: Envelope<M>, wire: &mut Wire<M>) {
        let link = &mut self.links[envelope.from.index()][envelope.to.index()];
        if link.is_cut {
            return;
        }
        let one_way = self.table.between(envelope.from, envelope.to) / 2;
        let jitter = Duration::from_micros(self.rng.u64(..=(one_way / 10).as_micros() as u64));
        link.last_arrival = link.last_arrival.max(wire.moment() + one_way + jitter);
        wire.schedule_at(link.last_arrival, envelope);
    }

    fn intercept(&mut self, envelope: Envelope<M>, _wire: &mut Wire<M>) -> Option<Envelope<M>> {
        (!self.is_cut(envelope.from, envelope.to)).then_some(envelope)
    }

    fn typical_round_trip(&self, node: NodeId) -> Duration {
        let up = self.peers(node).filter(|&peer| !self.is_cut(node, peer));
        let mut trips: Vec<_> = up.map(|peer| self.table.between(node, peer)).collect();
        trips.sort_unstable();
        let median = trips.get(trips.len().saturating_sub(1) / 2);
        median.copied().unwrap_or_default()
    }

    fn next_healed(&mut self) -> Option<(NodeId, NodeId)> {
        while let Some((a, b)) = self.healed.pop() {
            if !self.is_cut(a, b) {
                return Some((a, b));
            }
        }
        None
    }
}
