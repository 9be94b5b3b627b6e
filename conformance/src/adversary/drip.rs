//! Makes one peer believe that a vertex which it lacks is still on its way.

use std::collections::VecDeque;

use fastrand::Rng;
use kith_core::ordering::{Action, Event, Message, Record, Vertex};
use kith_core::{NodeSet, Slot};

use super::{Honest, Tactic, peers_of, round_of_own};

/// It hoards no more than this, however long the horizon is.
const MAX_HOARD: usize = 125;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// It votes, but shows no vertex of its own.
    Hoarding,
    /// All but the victim have this vertex, and it helps until that is certified.
    Baiting(Slot),
    /// It is silent but for the drip, so the others may need the victim.
    Silent,
}

pub(super) struct Drip {
    rng: Rng,
    phase: Phase,
    hoard: VecDeque<Vertex>,
    victim: NodeSet,
}

impl Drip {
    pub(super) fn new(rng: Rng) -> Self {
        Self {
            rng,
            phase: Phase::Hoarding,
            hoard: VecDeque::new(),
            victim: NodeSet::new(),
        }
    }

    fn drip(&mut self, out: &mut Vec<Action>) {
        match self.hoard.pop_front() {
            Some(vertex) => out.push(Action::Send {
                to: self.victim.clone(),
                message: Message::Vertex(vertex),
            }),
            None => self.phase = Phase::Hoarding,
        }
    }

    fn hoard_or_bait(&mut self, honest: &dyn Honest, vertex: Vertex, out: &mut Vec<Action>) {
        // An older vertex would be under the victim's horizon.
        let horizon = honest.setup().config().params().horizon_rounds as usize;
        if self.hoard.len() < horizon.saturating_sub(3).min(MAX_HOARD) {
            return self.hoard.push_back(vertex);
        }
        let peers = peers_of(honest.setup());
        let victim = self.rng.choice(Vec::from_iter(peers.iter()));
        (self.victim, self.phase) = (victim.into_iter().collect(), Phase::Baiting(vertex.slot()));
        out.push(Action::Send {
            to: peers.difference(&self.victim),
            message: Message::Vertex(vertex),
        });
    }
}

impl Tactic for Drip {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        match event {
            Event::Message {
                message: Message::Fetch(_),
                ..
            } => return,
            Event::Tick if self.phase != Phase::Hoarding => self.drip(out),
            _ => {}
        }
        let me = honest.setup().node();
        for mut action in honest.step(event) {
            match (&mut action, self.phase) {
                (
                    Action::Send {
                        message: Message::Vertex(vertex),
                        ..
                    },
                    phase,
                ) => {
                    if phase == Phase::Hoarding {
                        self.hoard_or_bait(honest, vertex.clone(), out);
                    }
                    continue;
                }
                (Action::Store(Record::Inserted(slot)), Phase::Baiting(bait)) if *slot == bait => {
                    self.phase = Phase::Silent;
                }
                (Action::Send { .. } | Action::Serve(_), Phase::Silent) => continue,
                (
                    Action::Send {
                        message: Message::Votes { votes, .. },
                        ..
                    },
                    phase,
                ) => {
                    let is_bait = |round| phase == Phase::Baiting(Slot::new(round, me));
                    votes.retain(|vote| round_of_own(vote, me).is_none_or(is_bait));
                }
                _ => {}
            }
            out.push(action);
        }
    }
}
