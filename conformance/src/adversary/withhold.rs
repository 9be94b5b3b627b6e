//! Helps some peers and starves the rest.

use fastrand::Rng;
use kith_core::NodeSet;
use kith_core::ordering::{Action, Event, Message, Setup};

use super::{Honest, Tactic, peers_of, some_of};

pub(super) struct Withhold {
    rng: Rng,
    /// They get none of its vertices.
    without_payload: NodeSet,
    /// They get nothing at all.
    shunned: NodeSet,
    /// It repeats this, so as to look busy.
    first_vertex: Option<Message>,
}

impl Withhold {
    pub(super) fn new(setup: &Setup, mut rng: Rng) -> Self {
        let without_payload = some_of(&peers_of(setup), 3, &mut rng);
        Self {
            rng,
            without_payload,
            shunned: NodeSet::new(),
            first_vertex: None,
        }
    }
}

impl Tactic for Withhold {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        match event {
            Event::Message {
                message: Message::Fetch(_),
                ..
            } => return,
            Event::Tick if self.rng.u8(..8) == 0 => {
                let peers = peers_of(honest.setup());
                self.without_payload = some_of(&peers, 3, &mut self.rng);
                self.shunned = some_of(&peers, self.rng.u8(1..8), &mut self.rng);
            }
            _ => {}
        }
        if let Some(message) = self.first_vertex.clone().filter(|_| event == Event::Tick) {
            out.push(Action::Send {
                to: peers_of(honest.setup()),
                message,
            });
        }
        for mut action in honest.step(event) {
            match &mut action {
                Action::Serve(_) => continue,
                Action::Send { to, message } => {
                    *to = to.difference(&self.shunned);
                    if matches!(message, Message::Vertex(_)) {
                        self.first_vertex.get_or_insert_with(|| message.clone());
                    }
                    if matches!(message, Message::Vertex(_) | Message::Coin { .. }) {
                        *to = to.difference(&self.without_payload);
                    }
                }
                _ => {}
            }
            out.push(action);
        }
    }
}
