//! Running the application's rule on peers' vertices in jobs, so that votes never wait for it.

use alloc::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::epochs::{Epochs, Message};
use crate::ordering::{self, Setup, Vertex};
use crate::proof::PublicKey;
use crate::{Digest, NodeId, Slot};

/// What may wait from one peer, in full vertices: its own, and the answers to a node that catches up.
/// More are dropped, and asked for again.
const MAX_VERTICES: usize = 32;
const VERTEX_OVERHEAD_BYTES: usize = 256;

/// The epoch and the slot of a vertex, and who has sent it.
type Place = (u64, Slot, NodeId);

#[derive(Serialize, Deserialize)]
pub(super) struct Validation {
    place: Place,
    from: PublicKey,
    pub(super) vertex: Vertex,
}

impl Validation {
    pub(super) fn run(mut self, setup: &Setup) -> Self {
        self.vertex = setup.judge(self.vertex);
        self
    }

    fn cost(&self) -> usize {
        self.vertex.as_bytes().len() + VERTEX_OVERHEAD_BYTES
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct PendingValidations {
    pending: BTreeMap<Place, Digest>,
    bytes: BTreeMap<PublicKey, usize>,
    pub(super) queue: VecDeque<Validation>,
}

impl PendingValidations {
    /// Gives back a message that can be stepped in now. Copies of a pending vertex are dropped.
    pub(super) fn screen(
        &mut self,
        node: &Epochs,
        from: PublicKey,
        message: Message,
    ) -> Option<Message> {
        let (Some(orderer), Message::Ordering(epoch, ordering::Message::Vertex(vertex))) =
            (node.orderer(), &message)
        else {
            return Some(message);
        };
        let sender = (node.epoch().holder_of(from)).filter(|_| *epoch == node.epoch().number());
        let Some(sender) = sender.filter(|&sender| orderer.would_judge(sender, vertex)) else {
            return Some(message);
        };
        let (slot, digest) = (vertex.slot(), vertex.digest());
        let most = MAX_VERTICES * node.epoch().config().max_encoded_vertex_bytes();
        let is_copy = self
            .in_slot(*epoch, slot)
            .any(|other| other.0 == sender || other.1 == digest);
        if !is_copy && self.bytes.get(&from).is_none_or(|&bytes| bytes < most) {
            let task = Validation {
                place: (*epoch, slot, sender),
                from,
                vertex: vertex.clone(),
            };
            *self.bytes.entry(from).or_default() += task.cost();
            self.pending.insert(task.place, digest);
            self.queue.push_back(task);
        }
        None
    }

    /// The message to step in, whose vertex now carries the verdict.
    pub(super) fn upon_done(&mut self, task: Validation) -> (PublicKey, Message) {
        self.pending.remove(&task.place);
        let left = self
            .bytes
            .remove(&task.from)
            .unwrap_or(0)
            .saturating_sub(task.cost());
        self.bytes.extend((left > 0).then_some((task.from, left)));
        (
            task.from,
            Message::Ordering(task.place.0, ordering::Message::Vertex(task.vertex)),
        )
    }

    /// Takes out of a request the vertices that are here already. The `Orderer` does not know of
    /// them, and a slow rule would otherwise have each fetched several times.
    pub(super) fn spare(&self, mut message: Message) -> Option<Message> {
        if let Message::Ordering(epoch, ordering::Message::Fetch(wanted)) = &mut message {
            wanted.retain(|&(slot, digest)| {
                self.in_slot(*epoch, slot).all(|(_, other)| other != digest)
            });
            wanted.first()?;
        }
        Some(message)
    }

    fn in_slot(&self, epoch: u64, slot: Slot) -> impl Iterator<Item = (NodeId, Digest)> {
        let pending = self
            .pending
            .range((epoch, slot, NodeId(0))..=(epoch, slot, NodeId(u16::MAX)));
        pending.map(|(&(.., sender), &digest)| (sender, digest))
    }
}
