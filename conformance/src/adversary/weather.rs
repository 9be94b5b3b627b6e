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
    island: NodeSet,
    /// All that these nodes send takes far longer.
    slow: NodeSet,
    /// The chance in 256 that a message is lost, and that it comes twice.
    loss: u8,
}

impl Weather {
    /// Nothing is wrong, except that these nodes are cut off.
    pub(crate) fn without(island: NodeSet) -> Self {
        Self {
            island,
            ..Self::default()
        }
    }

    /// Some weather, and how long it should last.
    pub(crate) fn draw(nodes: &NodeSet, rng: &mut Rng) -> (Self, Time) {
        let one = NodeSet::of(NodeId(rng.u16(..nodes.len() as u16)));
        let (weather, longest) = match rng.u8(..6) {
            0 => (
                Self {
                    island: some_of(nodes, 2, rng),
                    ..Self::default()
                },
                60,
            ),
            // Long enough for the rest to pass a short horizon.
            1 | 2 => (
                Self {
                    island: one,
                    ..Self::default()
                },
                250,
            ),
            3 => (
                Self {
                    slow: one,
                    ..Self::default()
                },
                150,
            ),
            4 => (
                Self {
                    loss: rng.u8(..64),
                    ..Self::default()
                },
                60,
            ),
            _ => (Self::default(), 60),
        };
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
