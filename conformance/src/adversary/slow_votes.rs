//! Keeps some peers waiting for all that it sends, but not for so long that they ask.

use kith_core::NodeSet;
use kith_core::ordering::Message;

use super::{Held, Liar, Tactic, some_of};

/// It picks new victims this often.
const SPELL_TICKS: u64 = 32;

#[derive(Default)]
pub(super) struct SlowVotes {
    held: Held,
    late_ticks: u64,
    late_vertices: NodeSet,
    late_votes: NodeSet,
}

impl Tactic for SlowVotes {
    fn tick(&mut self, liar: &mut Liar<'_>) {
        if self.held.ticks.is_multiple_of(SPELL_TICKS) {
            self.late_ticks = liar.rng.u64(1..=3);
            self.late_vertices = some_of(&liar.peers(), 3, liar.rng);
            self.late_votes = some_of(&liar.peers(), liar.rng.u8(1..4), liar.rng);
        }
        self.held.tick(liar);
    }

    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, message: Message) {
        let victims = match message {
            Message::Vertex(_) => &self.late_vertices,
            _ => &self.late_votes,
        };
        liar.send(to.difference(victims), message.clone());
        (self.held).hold(self.late_ticks, to.intersection(victims), message);
    }
}
