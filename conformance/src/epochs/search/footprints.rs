//! What a search keeps of one run.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use kith_core::NodeId;
use kith_core::epochs::{self, Epochs};
use kith_core::ordering::{self, Decision};
use kith_core::replica::{Action, Note, Write};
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
    pub(super) cases: BTreeSet<&'static str>,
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
        let case = match action {
            Action::Note(Note::Epochs(epochs::Note::Ordering(note))) => match note {
                ordering::Note::Decided(_, Decision::Indirect) => Some("a walk back"),
                ordering::Note::Decided(_, Decision::Shortcut) => Some("a shortcut"),
                ordering::Note::Decided(_, Decision::CaughtUp) => Some("catching up"),
                ordering::Note::Skipped(_) => Some("a skipped anchor"),
                ordering::Note::Fetched(_) => Some("a fetched vertex"),
                ordering::Note::Requeued(_) => Some("a vertex under the horizon"),
                ordering::Note::Rejoined(_) => Some("rejoining"),
                ordering::Note::FellBack(_) => Some("the coin"),
                _ => None,
            },
            Action::Note(Note::Entered(_)) => Some("an epoch's end"),
            Action::Note(Note::Epochs(epochs::Note::Switched(_))) => Some("following"),
            Action::Note(Note::Fault(..)) => Some("blame"),
            _ => None,
        };
        self.cases.extend(case);
    }

    pub(crate) fn ticked(&mut self, machine: &Epochs) {
        let status = machine.status().ordering;
        if machine.epoch().number() == 0 && (status.open_rounds as u64) < status.round.0 {
            self.cases.insert("pruning");
        }
    }
}
