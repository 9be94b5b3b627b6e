//! The machine that a guide steers: the subject's `Orderer`, or an `Epochs`.

use std::sync::Arc;

use kith_core::epochs::{self, Epoch, Epochs, Outcome, SecretShare, Task};
use kith_core::ordering::{self, Note, Orderer, Record, RecoverError, Setup};
use kith_core::{Bytes, Wave};

use crate::Subject;
use crate::format::{Input, lift};
use crate::replay::oracle::Recalled;

pub(in crate::replay) enum Pilot {
    Orderer(Box<Setup>),
    Epochs {
        machine: Box<Epochs>,
        recalled: Arc<Recalled>,
        /// The last epoch whose coin secret the recorded node has found.
        unsealed: Option<u64>,
    },
}

/// What a guide needs of a step's actions.
pub(super) enum Told {
    Store(Record),
    Released(Wave),
    Enter(Epoch),
}

impl Pilot {
    pub(in crate::replay) fn epochs(&self) -> Option<&Epochs> {
        match self {
            Self::Orderer(_) => None,
            Self::Epochs { machine, .. } => Some(machine),
        }
    }

    pub(super) fn epoch(&self) -> Option<&Epoch> {
        self.epochs().map(Epochs::epoch)
    }

    /// Recovers the machine from `log`. An `Epochs` goes on with its changes.
    pub(super) fn restart(
        &mut self,
        log: &[Record],
        subject: &mut dyn Subject,
    ) -> Result<(), RecoverError> {
        match self {
            Self::Orderer(setup) => subject.start(Setup::clone(setup), log.to_vec()),
            Self::Epochs { machine, .. } => {
                let (setup, memory) = (machine.setup().clone(), machine.memory());
                Epochs::resume(setup, log.iter().cloned(), &memory).map(|new| **machine = new)
            }
        }
    }

    pub(super) fn compact(&self, log: Vec<Record>) -> Result<Vec<Record>, RecoverError> {
        Ok(match self {
            Self::Orderer(setup) => Orderer::recover(Setup::clone(setup), log)?.snapshot(),
            Self::Epochs { machine, .. } => {
                Epochs::recover(machine.setup().clone(), log)?.snapshot()
            }
        })
    }

    /// An ordering event is one of the machine's own epoch.
    pub(super) fn step(
        &mut self,
        input: Input<'_>,
        shares: impl Iterator<Item = (Wave, Bytes)>,
        subject: &mut dyn Subject,
    ) -> Vec<Told> {
        match (self, input) {
            (Self::Orderer(_), Input::Ordering(event)) => {
                shares.for_each(|(wave, share)| subject.supply_own_share(wave, share));
                let mut actions = Vec::new();
                subject.step(event.into_owned(), &mut actions);
                actions.into_iter().filter_map(Told::by_orderer).collect()
            }
            (
                Self::Epochs {
                    machine,
                    recalled,
                    unsealed,
                },
                input,
            ) => {
                let event = match input {
                    Input::Ordering(event) => lift(event.into_owned(), machine.epoch()),
                    Input::Epochs(event) => Some(event.into_owned()),
                    _ => None,
                };
                recalled.supply(shares);
                let actions = event.map(|event| step_epochs(machine, event, unsealed, subject));
                let actions = actions.into_iter().flatten();
                actions.filter_map(Told::by_epochs).collect()
            }
            _ => Vec::new(),
        }
    }
}

/// A core that begins to vote later than the recorded node asks for a secret that has come already.
fn step_epochs(
    machine: &mut Epochs,
    event: epochs::Event,
    unsealed: &mut Option<u64>,
    subject: &mut dyn Subject,
) -> Vec<epochs::Action> {
    if let epochs::Event::Done(outcome) = &event
        && let Outcome::Unsealed(epoch, _) = **outcome
    {
        *unsealed = Some(epoch);
    }
    let mut actions = Vec::new();
    subject.step_epochs(machine, event, &mut actions);
    let asks = |action: &_| matches!(action, epochs::Action::Work(job) if matches!(job.task, Task::Unseal(_)));
    if let Some(epoch) = unsealed.filter(|_| actions.iter().any(asks)) {
        let again = epochs::Event::done(Outcome::Unsealed(epoch, SecretShare::default()));
        subject.step_epochs(machine, again, &mut actions);
    }
    actions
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
