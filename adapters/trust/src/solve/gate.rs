//! Formulas that can be simplified.

use kith_core::trust::{Formula, NodeId, NodeSet};

/// At least `need` of the entries. Unlike a [`Formula`], it can be a constant: one without entries.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Gate {
    pub(super) need: usize,
    pub(super) nodes: NodeSet,
    pub(super) inner: Vec<Gate>,
}

impl From<&Formula> for Gate {
    fn from(formula: &Formula) -> Self {
        Self {
            need: formula.threshold(),
            nodes: formula.nodes().clone(),
            inner: formula.inner().iter().map(Self::from).collect(),
        }
    }
}

impl Gate {
    pub(super) fn flat(need: usize, nodes: NodeSet) -> Self {
        Self {
            need,
            nodes,
            inner: Vec::new(),
        }
    }

    pub(super) fn width(&self) -> usize {
        self.nodes.len() + self.inner.len()
    }

    /// How many entries may fail. The gate must not be the constant false.
    pub(super) fn slack(&self) -> usize {
        self.width() - self.need
    }

    pub(super) fn is_false(&self) -> bool {
        self.need > self.width()
    }

    pub(super) fn is_flat(&self) -> bool {
        self.inner.is_empty()
    }

    pub(super) fn named(&self) -> NodeSet {
        let mut named = NodeSet::new();
        self.visit(&mut |gate| named.insert_all(&gate.nodes));
        named
    }

    /// The nodes that stand in more than one place.
    pub(super) fn repeated(&self) -> NodeSet {
        let (mut seen, mut repeated) = (NodeSet::new(), NodeSet::new());
        self.visit(&mut |gate| {
            repeated.insert_all(&seen.intersection(&gate.nodes));
            seen.insert_all(&gate.nodes);
        });
        repeated
    }

    /// Calls `visitor` on every gate, inner ones first.
    pub(super) fn visit<'a>(&'a self, visitor: &mut impl FnMut(&'a Gate)) {
        for inner in &self.inner {
            inner.visit(visitor);
        }
        visitor(self);
    }

    pub(super) fn holds(&self, set: &NodeSet) -> bool {
        let inner = self.inner.iter().filter(|inner| inner.holds(set));
        self.nodes.count_common(set) + inner.count() >= self.need
    }

    /// The gate that holds on this one's kernels.
    pub(super) fn dual(&self) -> Self {
        Self {
            need: self.width() + 1 - self.need,
            nodes: self.nodes.clone(),
            inner: self.inner.iter().map(Self::dual).collect(),
        }
    }

    /// What is left to satisfy once `present` nodes count for certain.
    pub(super) fn with(&self, present: &NodeSet) -> Self {
        self.given(present, &NodeSet::new())
    }

    /// What is left to satisfy once `absent` nodes do not count.
    pub(super) fn without(&self, absent: &NodeSet) -> Self {
        self.given(&NodeSet::new(), absent)
    }

    /// What is left to satisfy once `present` nodes count for certain, and `absent` ones do not.
    pub(super) fn given(&self, present: &NodeSet, absent: &NodeSet) -> Self {
        let mut met = self.nodes.count_common(present);
        let mut nodes = self.nodes.difference(present).difference(absent);
        let mut inner = Vec::new();
        for gate in self.inner.iter().map(|gate| gate.given(present, absent)) {
            if gate.width() == 0 {
                met += usize::from(gate.need == 0);
            } else if !gate.only_node().is_some_and(|node| nodes.insert(node)) {
                inner.push(gate);
            }
        }
        inner.sort();
        let need = self.need.saturating_sub(met);
        if need == 0 || need > nodes.len() + inner.len() {
            Self::flat(usize::from(need > 0), NodeSet::new())
        } else if nodes.is_empty() && inner.len() == 1 {
            inner.swap_remove(0)
        } else {
            Self { need, nodes, inner }
        }
    }

    fn only_node(&self) -> Option<NodeId> {
        self.nodes.iter().next().filter(|_| self.width() == 1)
    }
}
