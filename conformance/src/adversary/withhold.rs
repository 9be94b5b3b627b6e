//! Helps some peers and starves the rest.

use kith_core::ordering::{Message, Request};
use kith_core::{NodeId, NodeSet};

use super::{Liar, Tactic, some_of};

pub(super) struct Withhold {
    /// They get none of its vertices.
    without_payload: NodeSet,
    /// They get nothing at all.
    shunned: NodeSet,
    /// It repeats this, so as to look busy.
    first_vertex: Option<Message>,
}

impl Withhold {
    pub(super) fn new(liar: &mut Liar<'_>) -> Self {
        Self {
            without_payload: some_of(&liar.peers(), 3, liar.rng),
            shunned: NodeSet::new(),
            first_vertex: None,
        }
    }
}

impl Tactic for Withhold {
    fn tick(&mut self, liar: &mut Liar<'_>) {
        if liar.rng.u8(..8) == 0 {
            self.without_payload = some_of(&liar.peers(), 3, liar.rng);
            self.shunned = some_of(&liar.peers(), liar.rng.u8(1..8), liar.rng);
        }
        if let Some(message) = self.first_vertex.clone() {
            liar.send(liar.peers(), message);
        }
    }

    fn hear(&mut self, _: &mut Liar<'_>, _: NodeId, message: &mut Message) -> bool {
        !matches!(message, Message::Fetch(_))
    }

    fn send(&mut self, liar: &mut Liar<'_>, mut to: NodeSet, message: Message) {
        if matches!(message, Message::Vertex(_)) {
            self.first_vertex.get_or_insert_with(|| message.clone());
        }
        if matches!(message, Message::Vertex(_) | Message::Coin { .. }) {
            to = to.difference(&self.without_payload);
        }
        liar.send(to.difference(&self.shunned), message);
    }

    fn serve(&mut self, _: &mut Liar<'_>, _: &Request) -> bool {
        false
    }
}
