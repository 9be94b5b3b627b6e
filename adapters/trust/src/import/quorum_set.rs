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
    pub(super) fn empty() -> Self {
        Self {
            threshold: 0,
            keys: Vec::new(),
            inner: Vec::new(),
        }
    }

    pub(super) fn any_of(inner: Vec<Arc<Self>>) -> Self {
        Self {
            threshold: 1,
            keys: Vec::new(),
            inner,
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
        self.keys
            .iter()
            .chain(self.inner.iter().flat_map(|set| set.named()))
            .collect()
    }

    pub(super) fn holds(&self, present: &impl Fn(&K) -> bool) -> bool {
        let keys = self.keys.iter().filter(|key| present(key));
        let inner = self.inner.iter().filter(|set| set.holds(present));
        keys.count() + inner.count() >= self.threshold
    }

    pub(super) fn repeats_a_key(&self) -> bool
    where
        K: Ord,
    {
        let distinct: std::collections::BTreeSet<_> = self.keys.iter().collect();
        distinct.len() < self.keys.len() || self.inner.iter().any(|set| set.repeats_a_key())
    }

    /// The formula over the keys that have an `id`. They must satisfy the set, and no keys must not.
    pub(super) fn formula(
        &self,
        id: &impl Fn(&K) -> Option<NodeId>,
    ) -> Result<Formula, FormulaError> {
        let (mut threshold, mut nodes, mut inner) = (self.threshold, NodeSet::new(), Vec::new());
        for node in self.keys.iter().filter_map(id) {
            if !nodes.insert(node) {
                inner.push(Formula::of(1, [node])?);
            }
        }
        for set in &self.inner {
            if set.holds(&|_| false) {
                threshold = threshold.saturating_sub(1);
            } else if set.holds(&|key| id(key).is_some()) {
                inner.push(set.formula(id)?);
            }
        }
        Formula::nested(threshold, nodes.iter(), inner)
    }
}
