//! Splits, slow senders and loss, whatever the messages say.

use fastrand::Rng;
use kith_core::{NodeId, NodeSet};
use kith_memory::Time;
use kith_memory::network::{Envelope, Random, Wire};

use super::some_of;

/// What is wrong with the links at the moment.
#[derive(Default)]
pub(crate) struct Weather {
    /// Nothing crosses between these nodes and the rest.
    pub(crate) island: NodeSet,
    /// All that these nodes send takes far longer.
    slow: NodeSet,
    /// The chance in 256 that a message is lost, and that it comes twice.
    loss: u8,
}

impl Weather {
    /// Some weather, and how long it should last.
    pub(crate) fn draw(nodes: &NodeSet, rng: &mut Rng) -> (Self, Time) {
        let one = NodeSet::of(NodeId(rng.u16(..nodes.len() as u16)));
        let (mut weather, kind) = (Self::default(), rng.u8(..6));
        match kind {
            0 => weather.island = some_of(nodes, 2, rng),
            1 | 2 => weather.island = one,
            3 => weather.slow = one,
            4 => weather.loss = rng.u8(..64),
            _ => {}
        }
        // One node is cut off for long enough for the rest to pass a short horizon.
        let longest = [60, 250, 250, 150, 60, 60][usize::from(kind)];
        (weather, Time::delays(rng.u64(5..longest)))
    }

    pub(crate) fn carry<M: Clone>(
        &self,
        envelope: Envelope<M>,
        wire: &mut Wire<M>,
        rng: &mut Rng,
        delays: &mut Random,
    ) {
        let Weather { island, slow, loss } = self;
        if island.contains(envelope.from) != island.contains(envelope.to) || rng.u8(..) < *loss {
            return;
        }
        let lag = Time::delays(if slow.contains(envelope.from) {
            rng.u64(20..60)
        } else {
            0
        });
        if rng.u8(..) < *loss {
            wire.schedule(wire.now() + delays.delay(), envelope.clone());
        }
        wire.schedule(wire.now() + lag + delays.delay(), envelope);
    }
}
