//! The nodes that share a formula, which a search can treat as one.

use std::collections::BTreeMap;

use kith_core::trust::{NodeId, NodeSet, Trust};

use super::gate::Gate;
use super::sat::twins;
use crate::graph;

pub(super) struct Camp {
    pub(super) nodes: NodeSet,
    /// Their formula, as the search at hand needs it.
    pub(super) gate: Gate,
}

impl Camp {
    /// The camps of `nodes`, in the order of [`Trust::formulas`].
    pub(super) fn all_of(trust: &Trust, nodes: &NodeSet) -> Vec<Self> {
        let mut users = BTreeMap::<_, NodeSet>::new();
        for node in nodes.iter() {
            let formula = trust.formula_index(node);
            users.entry(formula).or_default().insert(node);
        }
        let camps = users.into_iter().map(|(formula, nodes)| Self {
            nodes,
            gate: Gate::from(&trust.formulas()[formula]),
        });
        camps.collect()
    }

    /// The camp's node if it has only one, and otherwise nobody.
    pub(super) fn lone_node(&self) -> NodeSet {
        let alone = self.nodes.len() == 1;
        self.nodes.iter().filter(|_| alone).collect()
    }
}

/// The strongly connected components among `nodes`, in the graph "my camp's gate names you".
pub(super) fn components(trust: &Trust, camps: &[Camp], nodes: &NodeSet) -> Vec<NodeSet> {
    let mut edges = vec![NodeSet::new(); trust.size()];
    for camp in camps {
        let named = camp.gate.named();
        for node in camp.nodes.iter() {
            edges[node.index()] = named.clone();
        }
    }
    graph::components(nodes, edges)
}

/// The classes of [`twins`] in the gates of `camps`. Nodes of different camps are no twins.
pub(super) fn classes(camps: &[Camp]) -> Vec<Vec<NodeId>> {
    let camp_of = |node| camps.iter().take_while(|c| !c.nodes.contains(node)).count();
    twins(camps.iter().map(|camp| &camp.gate), camp_of)
}
