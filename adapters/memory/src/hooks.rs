//! Where a test plugs into a [`Cluster`](crate::Cluster).

use kith_core::epochs::{Action, Epochs, Event, Objection, Plan};
use kith_core::ordering::{Commit, Record};
use kith_core::replica::{self, Packet, Replica, Write};
use kith_core::{CommitIndex, NodeId};

use crate::Moment;

/// Stands inside a host's replica and before its links, to record it or to misbehave. `()` does neither.
pub trait Conduct {
    /// The host has started with this log, which is a snapshot if it is new. `replica` has yet to take a step.
    fn started(&mut self, _replica: &mut Replica, _log: &[Record]) {}

    /// The host's clock has moved, whether or not its machine is [told](crate::Options::clock).
    fn advanced(&mut self, _now: Moment) {}

    /// Steps the machine inside the replica, and appends what to do.
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        machine.step_into(event, actions);
    }

    /// Checks that a change is admissible. The default is the core's own search, which suits small systems.
    fn admit(&mut self, plan: &Plan) -> Result<(), Objection> {
        Objection::by_plain_search(plan.trust())
    }

    /// Appends what the recipients of `packet` are sent in its place.
    fn send(&mut self, packet: Packet, sent: &mut Vec<Packet>) {
        sent.push(packet);
    }
}

impl Conduct for () {}

/// Watches a run. `()` watches nothing.
pub trait Observer {
    /// The clock has moved. All that is observed until the next call happens at this moment.
    fn advanced(&mut self, _now: Moment) {}

    /// A host has started, from a new log or from its disk, and has yet to take a step.
    fn started(&mut self, _host: NodeId, _machine: &Epochs) {}

    /// The machine inside a replica is about to take in this event. It is ahead of the disk.
    fn event(&mut self, _host: NodeId, _event: &Event) {}

    /// A replica's action is being carried out. Those that a crash cuts off are never seen.
    fn action(&mut self, _host: NodeId, _action: &replica::Action) {}

    /// A write has become durable.
    fn durable(&mut self, _host: NodeId, _write: &Write) {}

    /// A commit has become durable, so that an application would find it even after a crash.
    fn committed(&mut self, _host: NodeId, _commit: &Commit) {}

    /// A host has taken a snapshot, and now keeps only the commits from this one on.
    fn pruned(&mut self, _host: NodeId, _first_kept: CommitIndex) {}

    /// The machine inside a replica has handled a tick.
    fn ticked(&mut self, _host: NodeId, _machine: &Epochs) {}
}

impl Observer for () {}
