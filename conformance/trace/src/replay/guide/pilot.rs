//! The machine that a guide steers: the subject's `Orderer`, or an `Epochs`.

use std::sync::Arc;

use kith_core::epochs::{self, Epoch, Epochs, Outcome, SecretShare, Task};
use kith_core::ordering::{self, Note, Orderer, Record, RecoverError};
use kith_core::{Bytes, Wave};

use crate::Subject;
use crate::format::Input;
use crate::read::{Machine, Recalled};

pub(in crate::replay) struct Pilot {
    /// An `Orderer` is here for its setup alone, since the subject has the one that runs.
    pub(in crate::replay) machine: Machine,
    pub(in crate::replay) recalled: Arc<Recalled>,
    /// The last epoch whose coin secret the recorded node has found.
    pub(in crate::replay) unsealed: Option<u64>,
}

/// What a guide needs of a step's actions.
pub(super) enum Told {
    Store(Record),
    Released(Wave),
    Enter(Epoch),
}

impl Pilot {
    pub(super) fn epoch(&self) -> Option<&Epoch> {
        self.machine.epochs().map(Epochs::epoch)
    }

    /// Recovers the machine from `log`. An `Epochs` goes on with its changes.
    pub(super) fn restart(
        &mut self,
        log: &[Record],
        subject: &mut dyn Subject,
    ) -> Result<(), RecoverError> {
        match &mut self.machine {
            Machine::Orderer(orderer) => subject.start(orderer.setup().clone(), log.to_vec()),
            Machine::Epochs(node) => {
                let (setup, memory) = (node.setup().clone(), node.memory());
                Epochs::resume(setup, log.to_vec(), &memory).map(|new| **node = new)
            }
            _ => Ok(()),
        }
    }

    pub(super) fn compact(&self, log: Vec<Record>) -> Result<Vec<Record>, RecoverError> {
        Ok(match &self.machine {
            Machine::Orderer(orderer) => Orderer::recover(orderer.setup().clone(), log)?.snapshot(),
            Machine::Epochs(node) => Epochs::recover(node.setup().clone(), log)?.snapshot(),
            _ => log,
        })
    }

    /// An ordering event is one of the machine's own epoch.
    pub(super) fn step(
        &mut self,
        input: Input<'_>,
        shares: impl Iterator<Item = (Wave, Bytes)>,
        subject: &mut dyn Subject,
    ) -> Vec<Told> {
        let Machine::Epochs(node) = &mut self.machine else {
            shares.for_each(|(wave, share)| subject.supply_own_share(wave, share));
            let mut actions = Vec::new();
            if let Input::Ordering(event) = input {
                subject.step(event.into_owned(), &mut actions);
            }
            return actions.into_iter().filter_map(Told::by_orderer).collect();
        };
        self.recalled.supply(shares);
        let mut actions = Vec::new();
        if let Some(event) = input.lifted(node.epoch()) {
            if let epochs::Event::Done(outcome) = &event
                && let Outcome::Unsealed(epoch, _) = **outcome
            {
                self.unsealed = Some(epoch);
            }
            subject.step_epochs(node, event, &mut actions);
        }
        // A core that begins to vote later than the recorded node asks for a secret that has come already.
        let asks = |action: &_| matches!(action, epochs::Action::Work(job) if matches!(job.task, Task::Unseal(_)));
        if let Some(epoch) = self.unsealed.filter(|_| actions.iter().any(asks)) {
            let again = epochs::Event::done(Outcome::Unsealed(epoch, SecretShare::default()));
            subject.step_epochs(node, again, &mut actions);
        }
        actions.into_iter().filter_map(Told::by_epochs).collect()
    }
}

impl Told {
    fn by_orderer(action: ordering::Action) -> Option<Self> {
        match action {
            ordering::Action::Store(record) => Some(Self::Store(record)),
            ordering::Action::Note(Note::CoinReleased { wave, .. }) => Some(Self::Released(wave)),
            _ => None,
        }
    }

    fn by_epochs(action: epochs::Action) -> Option<Self> {
        match action {
            epochs::Action::Store(record) => Some(Self::Store(record)),
            epochs::Action::Note(epochs::Note::Ordering(note)) => {
                Self::by_orderer(ordering::Action::Note(note))
            }
            epochs::Action::Enter(epoch) => Some(Self::Enter(epoch)),
            _ => None,
        }
    }
}
