//! The machine, with the recorder that it is stepped through.

use kith_core::epochs::{Action, Epochs, Event, Standing};
use kith_trace::Recorder;

pub(in crate::node) struct Machine {
    pub(in crate::node) epochs: Epochs,
    pub(in crate::node) recorder: Option<Recorder>,
    /// As of the last batch.
    pub(in crate::node) standing: Standing,
    /// Whether it has turned to a source in this epoch that the operator has not named.
    pub(in crate::node) asks_voters: bool,
}

impl Machine {
    pub(in crate::node) fn new(mut epochs: Epochs, mut recorder: Option<Recorder>) -> Self {
        if let Some(recorder) = &mut recorder {
            recorder.restart_epochs(&mut epochs);
        }
        Self {
            standing: epochs.status().standing,
            asks_voters: false,
            epochs,
            recorder,
        }
    }

    pub(in crate::node) fn step(&mut self, event: Event, actions: &mut Vec<Action>) {
        match &mut self.recorder {
            Some(recorder) => recorder.step(&mut self.epochs, event, actions),
            None => self.epochs.step_into(event, actions),
        }
    }

    /// Whether `transaction` would be taken or refused for good. Otherwise it should wait, for room
    /// or for a seat that is about to come.
    pub(in crate::node) fn can_answer(&self, transaction: &[u8]) -> bool {
        match self.epochs.orderer() {
            Some(orderer) => {
                orderer.has_room(transaction) || self.epochs.takes_transactions().is_err()
            }
            None => !matches!(
                self.standing,
                Standing::Voter | Standing::Behind | Standing::Renewing
            ),
        }
    }
}
