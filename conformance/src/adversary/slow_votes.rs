//! Keeps some peers waiting for all that it sends, but not for so long that they ask.

use fastrand::Rng;
use kith_core::NodeSet;
use kith_core::ordering::{Action, Event, Message};

use super::{Held, Honest, Tactic, peers_of, some_of};

/// It picks new victims this often.
const SPELL_TICKS: u64 = 32;

pub(super) struct SlowVotes {
    rng: Rng,
    held: Held,
    late_ticks: u64,
    late_vertices: NodeSet,
    late_votes: NodeSet,
}

impl SlowVotes {
    pub(super) fn new(rng: Rng) -> Self {
        Self {
            rng,
            held: Held::default(),
            late_ticks: 1,
            late_vertices: NodeSet::new(),
            late_votes: NodeSet::new(),
        }
    }
}

impl Tactic for SlowVotes {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        if event == Event::Tick {
            if self.held.ticks.is_multiple_of(SPELL_TICKS) {
                let peers = peers_of(honest.setup());
                self.late_ticks = self.rng.u64(1..=3);
                self.late_vertices = some_of(&peers, 3, &mut self.rng);
                self.late_votes = some_of(&peers, self.rng.u8(1..4), &mut self.rng);
            }
            self.held.tick(out);
        }
        for mut action in honest.step(event) {
            if let Action::Send { to, message } = &mut action {
                let victims = match message {
                    Message::Vertex(_) => &self.late_vertices,
                    _ => &self.late_votes,
                };
                self.held
                    .hold(self.late_ticks, to.intersection(victims), message.clone());
                *to = to.difference(victims);
            }
            out.push(action);
        }
    }
}
