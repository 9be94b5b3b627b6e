//! One round of sets, each of which counts only once its values have been delivered.

use alloc::vec::Vec;

use crate::{NodeId, NodeSet};

#[derive(Clone, Debug, Default)]
pub(super) struct Collector {
    heard: NodeSet,
    waiting: Vec<(NodeId, NodeSet)>,
    /// Whose sets are in `union`.
    pub(super) senders: NodeSet,
    pub(super) union: NodeSet,
}

impl Collector {
    /// Keeps the first set of each sender.
    pub(super) fn receive(&mut self, from: NodeId, set: NodeSet) {
        if self.heard.insert(from) {
            self.waiting.push((from, set));
        }
    }

    /// Takes in the sets that `delivered` now contains, and returns their senders.
    pub(super) fn absorb(&mut self, delivered: &NodeSet) -> NodeSet {
        let mut absorbed = NodeSet::new();
        for (from, set) in self
            .waiting
            .extract_if(.., |(_, set)| set.is_subset(delivered))
        {
            self.union.insert_all(&set);
            absorbed.insert(from);
        }
        self.senders.insert_all(&absorbed);
        absorbed
    }
}
