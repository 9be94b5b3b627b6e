//! Shows its vertices only while nobody expects them, so that it is let back in and fails again.

use kith_core::ordering::{Action, Event, Message};

use super::{Honest, Tactic, is_expected, keep_votes_to_itself};

pub(super) struct SpoilFront;

impl Tactic for SpoilFront {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        let me = honest.setup().node();
        for mut action in honest.step(event) {
            keep_votes_to_itself(&mut action, me);
            match &action {
                Action::Send {
                    message: Message::Vertex(vertex),
                    ..
                } if vertex.slot().author == me && is_expected(honest) => {}
                _ => out.push(action),
            }
        }
    }
}
