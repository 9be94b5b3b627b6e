//! What a tactic needs of the machine that it hides.

use kith_core::ordering::{Action, Event, Orderer, Roster, Setup, Status};

/// The machine that a faulty node runs: an `Orderer`, or one epoch of a network that changes.
pub(super) trait Honest {
    fn step_into(&mut self, event: Event, out: &mut Vec<Action>);
    fn setup(&self) -> &Setup;
    fn status(&self) -> Status;
    fn roster(&self) -> Option<&Roster>;

    fn step(&mut self, event: Event) -> Vec<Action> {
        let mut actions = Vec::new();
        self.step_into(event, &mut actions);
        actions
    }
}

impl Honest for Orderer {
    fn step_into(&mut self, event: Event, out: &mut Vec<Action>) {
        Orderer::step_into(self, event, out);
    }

    fn setup(&self) -> &Setup {
        Orderer::setup(self)
    }

    fn status(&self) -> Status {
        Orderer::status(self)
    }

    fn roster(&self) -> Option<&Roster> {
        Orderer::roster(self)
    }
}
