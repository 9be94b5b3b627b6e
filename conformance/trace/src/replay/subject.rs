//! What an ordering trace is replayed against.

use kith_core::epochs::{self, Epochs};
use kith_core::ordering::{Action, Event, Orderer, Record, RecoverError, Setup};
use kith_core::{Bytes, Wave};

/// A wrapper of [`Orderer`], such as a binding to another language, for traces to be fed to.
///
/// Each method stands for the `Orderer` method that it names, and must behave as that does.
pub trait Subject {
    /// Drops the machine, if any, for [`Orderer::new`] if `records` is empty, and for
    /// [`Orderer::recover`] otherwise. It comes first. `setup` answers for the recorded node's rule.
    ///
    /// Unless the trace is [full](crate::Options::full), vertices are
    /// [stand-ins](kith_core::ordering::Vertex::stand_in), whose digests do not survive encoding.
    fn start(&mut self, setup: Setup, records: Vec<Record>) -> Result<(), RecoverError>;

    /// In place of [`start`](Self::start), for a part that begins in the middle of a run. Tells whether
    /// it goes on from `orderer`. Otherwise the part is compared by its outputs.
    fn resume(&mut self, _orderer: Orderer) -> bool {
        false
    }

    /// [`Orderer::supply_own_share`].
    fn supply_own_share(&mut self, wave: Wave, share: Bytes);

    /// [`Orderer::step_into`].
    fn step(&mut self, event: Event, actions: &mut Vec<Action>);

    /// [`Epochs::step_into`], in place of all the above for a trace of that machine. Replay builds `node`.
    fn step_epochs(
        &mut self,
        node: &mut Epochs,
        event: epochs::Event,
        actions: &mut Vec<epochs::Action>,
    ) {
        node.step_into(event, actions);
    }
}

/// This release's machine, with nothing around it.
#[derive(Default)]
pub(crate) struct Core(pub(crate) Option<Orderer>);

impl Subject for Core {
    fn start(&mut self, setup: Setup, records: Vec<Record>) -> Result<(), RecoverError> {
        self.0 = Some(if records.is_empty() {
            Orderer::new(setup)
        } else {
            Orderer::recover(setup, records)?
        });
        Ok(())
    }

    fn resume(&mut self, orderer: Orderer) -> bool {
        self.0 = Some(orderer);
        true
    }

    fn supply_own_share(&mut self, wave: Wave, share: Bytes) {
        if let Some(orderer) = &mut self.0 {
            orderer.supply_own_share(wave, share);
        }
    }

    fn step(&mut self, event: Event, actions: &mut Vec<Action>) {
        if let Some(orderer) = &mut self.0 {
            orderer.step_into(event, actions);
        }
    }
}
