//! No correct node goes back on a promise, however often it restarts.

use std::collections::BTreeMap;

use kith_core::ordering::{Message, Vertex, Vote};
use kith_core::{Digest, NodeId, NodeSet, Round, Slot};

use super::{Act, Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct NoEquivocation {
    /// What each node has echoed and is ready for.
    backed: BTreeMap<(Slot, NodeId), [Option<Digest>; 2]>,
    /// For each node's round, the authors whom it has acknowledged there.
    acked: BTreeMap<(Round, NodeId), NodeSet>,
    proposed: BTreeMap<Slot, Vertex>,
}

impl NoEquivocation {
    fn vote(&mut self, node: NodeId, vote: Vote) -> bool {
        let (slot, phase, digest) = match vote {
            Vote::Echo(slot, digest) => (slot, 0, digest),
            Vote::Ready(slot, digest) => (slot, 1, digest),
            Vote::Ack(slot) => {
                self.acked
                    .entry((slot.round, node))
                    .or_default()
                    .insert(slot.author);
                return self.honours_acks(Slot::new(slot.round.next(), node));
            }
            _ => return true,
        };
        *self.backed.entry((slot, node)).or_default()[phase].get_or_insert(digest) == digest
    }

    fn honours_acks(&self, third: Slot) -> bool {
        let acked = self.acked.get(&(third.round.minus(1), third.author));
        acked
            .zip(self.proposed.get(&third))
            .is_none_or(|(acked, v)| acked.is_subset(v.strong_edges()))
    }
}

impl Invariant for NoEquivocation {
    fn observe(&mut self, _: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::InEpoch(roles, node, Act::Sent(message)) = seen else {
            return Ok(());
        };
        let name = roles.name(node);
        match message {
            Message::Vertex(vertex) if vertex.slot().author == node => {
                let slot = vertex.slot();
                let first = self.proposed.entry(slot).or_insert_with(|| vertex.clone());
                require!(
                    first == vertex,
                    "{name} sent two vertices for round {}",
                    slot.round
                );
                require!(
                    self.honours_acks(slot),
                    "{name} left out of round {} what it had acknowledged",
                    slot.round
                );
            }
            Message::Votes { votes, .. } => {
                for &vote in votes {
                    require!(self.vote(node, vote), "{name} broke its word with {vote:?}");
                }
            }
            _ => {}
        }
        Ok(())
    }
}
