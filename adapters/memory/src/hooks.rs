//! Where a test plugs into a [`Cluster`](crate::Cluster).

use kith_core::ordering::{Action, Commit, Event, Orderer, Record, RecoverError};
use kith_core::{CommitIndex, NodeId};

use crate::{Moment, Time};

/// What runs on one simulated node: an [`Orderer`], or a wrapper that records it or misbehaves.
pub trait Process {
    /// Takes in one event, and appends what to do.
    fn step(&mut self, now: Time, event: Event, actions: &mut Vec<Action>);

    /// Forgets everything, and starts again from what the disk holds.
    fn recover(&mut self, records: Vec<Record>) -> Result<(), RecoverError>;

    /// The machine inside.
    fn orderer(&self) -> &Orderer;
}

impl Process for Orderer {
    fn step(&mut self, _now: Time, event: Event, actions: &mut Vec<Action>) {
        self.step_into(event, actions);
    }

    fn recover(&mut self, records: Vec<Record>) -> Result<(), RecoverError> {
        *self = Self::recover(self.setup().clone(), records)?;
        Ok(())
    }

    fn orderer(&self) -> &Orderer {
        self
    }
}

impl<P: Process + ?Sized> Process for Box<P> {
    fn step(&mut self, now: Time, event: Event, actions: &mut Vec<Action>) {
        (**self).step(now, event, actions);
    }

    fn recover(&mut self, records: Vec<Record>) -> Result<(), RecoverError> {
        (**self).recover(records)
    }

    fn orderer(&self) -> &Orderer {
        (**self).orderer()
    }
}

/// Watches a run. `()` watches nothing.
pub trait Observer {
    /// The clock has moved. All that is observed until the next call happens at this moment.
    fn advanced(&mut self, _now: Moment) {}

    /// An event is about to be stepped in.
    fn event(&mut self, _node: NodeId, _event: &Event) {}

    /// An action is being carried out. Those that a crash cuts off are never seen.
    fn action(&mut self, _node: NodeId, _action: &Action) {}

    /// A record has become durable.
    fn durable(&mut self, _node: NodeId, _record: &Record) {}

    /// A commit has become durable, so that an application would find it even after a crash.
    fn committed(&mut self, _now: Time, _node: NodeId, _commit: &Commit) {}

    /// A node has taken a snapshot, and now keeps only the commits from this one on.
    fn pruned(&mut self, _node: NodeId, _first_kept: CommitIndex) {}

    /// A node has handled a tick.
    fn ticked(&mut self, _node: NodeId, _orderer: &Orderer) {}
}

impl Observer for () {}
