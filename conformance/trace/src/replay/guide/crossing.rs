//! Keeping a core with the recorded node from one epoch to the next.
//!
//! Both cross on the same signatures, so they differ only in when they have the last commits. A core
//! that is early goes ahead unsteered. One that is late is given ticks.

use kith_core::epochs::{Epoch, Event, Message};

use super::{Guide, Heard, Lost, Spares};
use crate::Subject;
use crate::format::Input;
use crate::read::Step;

/// Of all peers, for the core's next epoch.
const MAX_EARLY_MESSAGES: usize = 1 << 14;
/// A core reads only a few dealings in each step, and a large network has many.
const MAX_TICKS_TO_CROSS: usize = 1024;

impl Guide {
    /// Whether the core is in the epoch that the recorded node was in.
    pub(super) fn is_abreast(&self, step: &Step) -> bool {
        self.pilot.epoch().map(Epoch::number) == step.epoch.as_ref().map(Epoch::number)
    }

    /// The event of `step`, for the epoch that the core is in.
    pub(super) fn translate(&mut self, step: &Step) -> Input<'static> {
        let Some((epoch, event)) = self.pilot.epoch().zip(step.epochs_event()) else {
            return step.input.clone();
        };
        match &event {
            Event::Message {
                message: Message::Ordering(number, _),
                ..
            } if *number == epoch.number() + 1 && self.early.len() < MAX_EARLY_MESSAGES => {
                self.early.push(event.clone());
            }
            Event::Answered(_, answer) if answer.epoch == epoch.number() => {
                let vertices = answer.commits.vertices.iter();
                vertices.for_each(|vertex| self.spares.add(vertex));
            }
            _ => {}
        }
        Input::lowered(event, epoch)
    }

    /// Upon the core's crossing.
    pub(super) fn enter(&mut self, epoch: &Epoch) {
        (self.heard, self.spares) = (Heard::new(epoch.config(), &[]), Spares::default());
        self.unmatched.clear();
        (self.released_early, self.unheard_until) = (None, None);
    }

    /// Once it has crossed. A restart will have made it forget them.
    pub(super) fn repeat_early(&mut self, subject: &mut dyn Subject) {
        for event in std::mem::take(&mut self.early) {
            if let Some(epoch) = self.pilot.epoch()
                && let Input::Ordering(event) = Input::lowered(event, epoch)
            {
                self.heard.note_event(&event, true);
                self.tell(event.into_owned(), subject);
            }
        }
    }

    /// Upon the recorded node's crossing.
    pub(super) fn keep_up(
        &mut self,
        entered: &Epoch,
        subject: &mut dyn Subject,
    ) -> Result<(), Lost> {
        for _ in 0..MAX_TICKS_TO_CROSS {
            let own = self.pilot.epoch();
            if own.is_none_or(|own| own.number() >= entered.number()) {
                self.owed.clear();
                return Ok(());
            }
            self.prod(subject)?;
        }
        Err(Lost::Crossing(entered.number()))
    }
}
