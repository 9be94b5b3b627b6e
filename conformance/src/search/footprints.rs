//! What a search keeps of one run.

use std::hash::{DefaultHasher, Hash, Hasher};

use kith_core::NodeId;
use kith_core::replica::{Action, Write};
use kith_memory::Moment;

use super::story::{NODES, delay_at};

/// An action that leaves a mark, on the disk or on a peer. Crashes between two of them are alike.
pub(super) struct Effect {
    pub(super) node: NodeId,
    pub(super) delay: u64,
    /// How many actions and writes the node has carried out, this one included.
    pub(super) actions: usize,
}

#[derive(Default)]
pub(crate) struct Footprints {
    /// A hash of all logs, at the end of each moment.
    pub(super) states: Vec<u64>,
    pub(super) effects: Vec<Effect>,
    pub(super) cases: Vec<&'static str>,
    /// The delay after the first in which each node has had a commit of the next epoch.
    pub(super) crossed_at: u64,
    logs: [DefaultHasher; NODES as usize + 1],
    actions: [usize; NODES as usize + 1],
    delay: u64,
}

impl Footprints {
    pub(crate) fn advanced(&mut self, now: Moment) {
        let mut state = DefaultHasher::new();
        self.logs.each_ref().map(Hasher::finish).hash(&mut state);
        self.states.push(state.finish());
        self.delay = delay_at(now);
    }

    pub(crate) fn durable(&mut self, host: NodeId, write: &Write) {
        self.count(host, !matches!(write, Write::Commit(_)));
        if let Write::Record(record) = write {
            let mut bytes = Vec::new();
            record.encode_into(&mut bytes);
            bytes.hash(&mut self.logs[host.index()]);
        }
    }

    fn count(&mut self, node: NodeId, leaves_mark: bool) {
        self.actions[node.index()] += 1;
        let (delay, actions) = (self.delay, self.actions[node.index()]);
        self.effects.extend(leaves_mark.then_some(Effect {
            node,
            delay,
            actions,
        }));
    }

    pub(crate) fn action(&mut self, node: NodeId, action: &Action) {
        self.count(node, matches!(action, Action::Send(..)));
    }
}
