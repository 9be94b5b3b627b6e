//! What the peers send beyond the window or their buffers, kept while this node catches up.
//!
//! By the time a fetched commit arrives, the others are a round trip further. Without their
//! messages from that time, the node would have to fetch again, and never get back to the DAG.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use bytes::Bytes;

use crate::ordering::limits::ITEM_BYTES;
use crate::ordering::{Config, Vertex, Vote};
use crate::{NodeId, Round, Slot, Wave};

pub(crate) enum Early {
    Vertex(Vertex),
    Vote(Vote),
    Share(Wave, Bytes),
}

impl Early {
    fn bytes(&self) -> usize {
        ITEM_BYTES
            + match self {
                // Edges are held encoded and decoded, and take more room decoded.
                Self::Vertex(vertex) => {
                    vertex.as_bytes().len() + (2 + vertex.weak_edges().len()) * ITEM_BYTES
                }
                Self::Vote(_) => ITEM_BYTES,
                Self::Share(_, share) => share.len(),
            }
    }
}

#[derive(Default)]
struct Sender {
    /// By round. A vertex comes before the rest of its round, which is in the order of arrival.
    messages: BTreeMap<(Round, u64), Early>,
    arrivals: u64,
    bytes: usize,
}

impl Sender {
    fn pop(&mut self, last: Round) -> Option<Early> {
        let oldest = self.messages.first_entry().filter(|e| e.key().0 <= last)?;
        self.bytes -= oldest.get().bytes();
        Some(oldest.remove())
    }
}

#[derive(Default)]
pub(crate) struct Parked(BTreeMap<NodeId, Sender>);

impl Parked {
    /// Beyond the limits the sender's oldest rounds go, since catching up will pass those first.
    pub(crate) fn park(&mut self, from: NodeId, round: Round, message: Early, config: &Config) {
        let sender = self.0.entry(from).or_default();
        sender.arrivals += 1;
        let position = match message {
            Early::Vertex(_) => 0,
            _ => sender.arrivals,
        };
        sender.bytes += message.bytes();
        let replaced = sender.messages.insert((round, position), message);
        sender.bytes -= replaced.as_ref().map_or(0, Early::bytes);
        while sender.pop(round.minus(config.parked_rounds())).is_some() {}
        while sender.bytes > config.parked_bytes() && sender.pop(Round(u64::MAX)).is_some() {}
    }

    pub(crate) fn vertex(&self, slot: Slot) -> Option<&Vertex> {
        match self.0.get(&slot.author)?.messages.get(&(slot.round, 0))? {
            Early::Vertex(vertex) => Some(vertex),
            _ => None,
        }
    }

    /// Takes out all that is for the oldest round, unless that is after `last`.
    pub(crate) fn take_round(&mut self, last: Round) -> Vec<(NodeId, Early)> {
        let oldest = self.0.values().filter_map(|s| s.messages.keys().next());
        let round = oldest.fold(last, |round, key| round.min(key.0));
        let mut due = Vec::new();
        for (&from, sender) in &mut self.0 {
            due.extend(core::iter::from_fn(|| Some((from, sender.pop(round)?))));
        }
        due
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.values().all(|sender| sender.messages.is_empty())
    }

    pub(crate) fn clear(&mut self) {
        self.0.clear();
    }
}
