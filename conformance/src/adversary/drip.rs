//! Makes one peer believe that a vertex which it lacks is still on its way.

use std::collections::VecDeque;

use kith_core::epochs::Action;
use kith_core::ordering::{Message, Record, Request, Vertex};
use kith_core::{NodeId, NodeSet, Slot};

use super::{Liar, Tactic, round_of_own};

/// It hoards no more than this, however long the horizon is.
const MAX_HOARD: usize = 125;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    /// It votes, but shows no vertex of its own.
    #[default]
    Hoarding,
    /// All but the victim have this vertex, and it helps until that is certified.
    Baiting(Slot),
    /// It is silent but for the drip, so the others may need the victim.
    Silent,
}

#[derive(Default)]
pub(super) struct Drip {
    phase: Phase,
    hoard: VecDeque<Vertex>,
    victim: NodeSet,
}

impl Tactic for Drip {
    fn tick(&mut self, liar: &mut Liar<'_>) {
        if self.phase != Phase::Hoarding {
            match self.hoard.pop_front() {
                Some(vertex) => liar.send(self.victim.clone(), Message::Vertex(vertex)),
                None => self.phase = Phase::Hoarding,
            }
        }
    }

    fn hear(&mut self, _: &mut Liar<'_>, _: NodeId, message: &mut Message) -> bool {
        !matches!(message, Message::Fetch(_))
    }

    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, mut message: Message) {
        // An older vertex would be under the victim's horizon.
        let most = (liar.config().params().horizon_rounds as usize).saturating_sub(3);
        match (&mut message, self.phase) {
            (Message::Vertex(vertex), Phase::Hoarding)
                if self.hoard.len() < most.min(MAX_HOARD) =>
            {
                self.hoard.push_back(vertex.clone());
            }
            (Message::Vertex(vertex), Phase::Hoarding) => {
                (self.victim, self.phase) = (liar.any_peer(), Phase::Baiting(vertex.slot()));
                liar.send(liar.peers().difference(&self.victim), message);
            }
            (Message::Vertex(_), _) | (_, Phase::Silent) => {}
            (Message::Votes { votes, .. }, phase) => {
                let is_bait = |round| phase == Phase::Baiting(Slot::new(round, liar.me));
                votes.retain(|vote| round_of_own(vote, liar.me).is_none_or(is_bait));
                liar.send(to, message);
            }
            _ => liar.send(to, message),
        }
    }

    fn serve(&mut self, _: &mut Liar<'_>, _: &Request) -> bool {
        self.phase != Phase::Silent
    }

    fn see(&mut self, _: &mut Liar<'_>, action: &Action) -> bool {
        if let Action::Store(Record::Inserted(slot)) = *action
            && self.phase == Phase::Baiting(slot)
        {
            self.phase = Phase::Silent;
        }
        true
    }
}
