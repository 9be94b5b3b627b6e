//! The trust system as one node sees it.

use super::{Formula, NodeId, NodeSet, Trust};

/// A machine was asked to be a node that its trust system does not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the trust system has no node {0:?}")]
pub struct UnknownNode(pub NodeId);

#[derive(Clone, Debug)]
pub(crate) struct View {
    pub(crate) me: NodeId,
    pub(crate) formula: Formula,
    /// The nodes that `formula` names.
    pub(crate) named: NodeSet,
    /// Every node but this one.
    pub(crate) peers: NodeSet,
    pub(crate) top_tier: NodeSet,
    /// The nodes whose votes can matter here: those named, and the top tier.
    pub(crate) heeded: NodeSet,
}

impl View {
    pub(crate) fn new(trust: &Trust, me: NodeId) -> Result<Self, UnknownNode> {
        let mut peers = trust.nodes().clone();
        if !peers.remove(me) {
            return Err(UnknownNode(me));
        }
        Ok(Self {
            me,
            formula: trust.formula(me).clone(),
            named: trust.named_by(me).clone(),
            peers,
            top_tier: trust.top_tier().clone(),
            heeded: trust.named_by(me).union(trust.top_tier()),
        })
    }

    pub(crate) fn size(&self) -> usize {
        self.peers.len() + 1
    }

    pub(crate) fn is_node(&self, node: NodeId) -> bool {
        node == self.me || self.peers.contains(node)
    }

    pub(crate) fn is_quorum(&self, set: &NodeSet) -> bool {
        self.formula.is_quorum(set)
    }

    pub(crate) fn is_kernel(&self, set: &NodeSet) -> bool {
        self.formula.is_kernel(set)
    }
}
