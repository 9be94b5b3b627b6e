//! Where a test plugs into a [`Cluster`](super::Cluster).

use kith_core::NodeId;
use kith_core::epochs::{Action, Answer, Epochs, Event, Job, Keyring, Objection, Outcome};
use kith_core::ordering::{Commit, Record};

use crate::Moment;

/// Stands between a host's machine and its driver, to record it or to misbehave. `()` does neither.
pub trait Conduct {
    /// Takes in one event, and appends what to do.
    fn step(&mut self, machine: &mut Epochs, event: Event, actions: &mut Vec<Action>) {
        machine.step_into(event, actions);
    }

    /// Runs a job. By default admissibility is checked by the core's own search, which suits small systems.
    fn work(&mut self, job: &Job, keyring: &Keyring) -> Outcome {
        job.run(keyring, |plan| match plan.changes_trust() {
            true => Objection::by_plain_search(plan.trust()),
            false => Ok(()),
        })
    }

    /// What a follower is sent in place of this answer.
    fn answer(&mut self, answer: Answer) -> Option<Answer> {
        Some(answer)
    }
}

impl Conduct for () {}

/// Watches a run. `()` watches nothing.
pub trait Observer {
    /// The clock has moved. All that is observed until the next call happens at this moment.
    fn advanced(&mut self, _now: Moment) {}

    /// A host has started, from a new log or from its disk, and has yet to take a step.
    fn started(&mut self, _host: NodeId, _machine: &Epochs) {}

    /// An event is about to be stepped in.
    fn event(&mut self, _host: NodeId, _event: &Event) {}

    /// An action is being carried out. Those that a crash cuts off are never seen.
    fn action(&mut self, _host: NodeId, _action: &Action) {}

    /// A record has become durable.
    fn durable(&mut self, _host: NodeId, _record: &Record) {}

    /// A commit has become durable, so that an application would find it even after a crash.
    fn committed(&mut self, _host: NodeId, _commit: &Commit) {}

    /// A host has handled a tick.
    fn ticked(&mut self, _host: NodeId, _machine: &Epochs) {}
}

impl Observer for () {}
