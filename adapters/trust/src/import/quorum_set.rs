//! Quorum sets as other networks declare them: not always satisfiable, and over unknown keys.

use std::sync::Arc;

use kith_core::trust::{Formula, FormulaError, NodeId, NodeSet};

/// At least `threshold` of the entries. A key that is listed twice counts twice.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct QuorumSet<K> {
    pub(super) threshold: usize,
    pub(super) keys: Vec<K>,
    pub(super) inner: Vec<Arc<QuorumSet<K>>>,
}

impl<K> QuorumSet<K> {
    pub(super) fn of(threshold: usize, keys: Vec<K>) -> Self {
        Self {
            threshold,
            keys,
            inner: Vec::new(),
        }
    }

    pub(super) fn width(&self) -> usize {
        self.keys.len() + self.inner.len()
    }

    pub(super) fn entries(&self) -> usize {
        self.width() + self.inner.iter().map(|set| set.entries()).sum::<usize>()
    }

    /// The keys at every depth.
    pub(super) fn named(&self) -> Vec<&K> {
        let inner = self.inner.iter().flat_map(|set| set.named());
        self.keys.iter().chain(inner).collect()
    }

    pub(super) fn holds(&self, present: &impl Fn(&K) -> bool) -> bool {
        let keys = self.keys.iter().filter(|key| present(key));
        let inner = self.inner.iter().filter(|set| set.holds(present));
        keys.count() + inner.count() >= self.threshold
    }

    /// Whether the empty set satisfies it.
    pub(super) fn needs_nobody(&self) -> bool {
        self.holds(&|_| false)
    }
}

/// Over positions in a list of nodes, and with its entries sorted.
impl QuorumSet<usize> {
    pub(super) fn repeats_a_key(&self) -> bool {
        let here = self.keys.windows(2).any(|pair| pair[0] == pair[1]);
        here || self.inner.iter().any(|set| set.repeats_a_key())
    }

    /// The formula over the nodes that have an id. They must satisfy the set, and no nodes must not.
    pub(super) fn formula(&self, ids: &[Option<NodeId>]) -> Result<Formula, FormulaError> {
        let (mut threshold, mut nodes, mut inner) = (self.threshold, NodeSet::new(), Vec::new());
        for node in self.keys.iter().filter_map(|&key| ids[key]) {
            if !nodes.insert(node) {
                inner.push(Formula::of(1, [node])?);
            }
        }
        for set in &self.inner {
            if set.needs_nobody() {
                threshold = threshold.saturating_sub(1);
            } else if set.holds(&|&key| ids[key].is_some()) {
                inner.push(set.formula(ids)?);
            }
        }
        Formula::nested(threshold, nodes.iter(), inner)
    }
}
