//! Two honest machines under one identity.

use fastrand::Rng;
use kith_core::NodeSet;
use kith_core::ordering::{Action, Event, Orderer, Setup};

use super::{Honest, Tactic, peers_of, some_of};

pub(super) struct Twin {
    second: Orderer,
    /// The peers that hear the second machine instead of the first.
    audience: NodeSet,
    /// The second machine is flushed less often, so that it makes other vertices.
    flushes: u64,
}

impl Twin {
    pub(super) fn new(setup: &Setup, rng: &mut Rng) -> Self {
        let audience = some_of(&peers_of(setup), 2, rng);
        Self {
            second: Orderer::new(setup.clone()),
            audience,
            flushes: 0,
        }
    }
}

impl Tactic for Twin {
    fn step(&mut self, first: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        self.flushes += u64::from(event == Event::Flush);
        let skipped = match event {
            Event::Flush => !self.flushes.is_multiple_of(3),
            Event::Submit(_) => true,
            _ => false,
        };
        let of_second = if skipped {
            Vec::new()
        } else {
            self.second.step(event.clone())
        };
        for action in of_second {
            if let Action::Send { to, message } = action {
                out.push(Action::Send {
                    to: to.intersection(&self.audience),
                    message,
                });
            }
        }
        for mut action in first.step(event) {
            if let Action::Send { to, .. } = &mut action {
                *to = to.difference(&self.audience);
            }
            out.push(action);
        }
    }
}
