//! All nodes and their formulas.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::formula::Term;
use super::{Formula, MAX_NAME_BYTES, MAX_NODES, NodeId, NodeSet};
use crate::index::Index;

/// The nodes of a network, each with a name and a [`Formula`].
///
/// Methods that take a [`NodeId`] and return a name or a formula index a slice, and panic as it
/// does on a node that is not in [`nodes`](Self::nodes).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trust {
    names: Vec<String>,
    by_name: Index,
    formula_of: Vec<usize>,
    formulas: Vec<Formula>,
    named_by: Vec<NodeSet>,
    nodes: NodeSet,
    top_tier: NodeSet,
}

/// Why a [`Trust`] cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TrustError {
    /// There is no node, or there are more than [`MAX_NODES`].
    #[error("a network has 1 to {MAX_NODES} nodes, not {0}")]
    Size(usize),
    /// A name fails [`Trust::is_valid_name`].
    #[error("{0:?} is not a name: use 1 to {MAX_NAME_BYTES} letters, digits, `_`, `-` and `.`")]
    BadName(String),
    /// Two nodes have this name.
    #[error("two nodes are called {0}")]
    RepeatedName(String),
    /// This node's formula names a position at which there is no node.
    #[error("the formula of {0} names a node that does not exist")]
    UnknownNode(String),
}

impl Trust {
    /// Builds the system in which the `i`th pair describes `NodeId(i)`.
    pub fn new<N: Into<String>>(
        nodes: impl IntoIterator<Item = (N, Formula)>,
    ) -> Result<Self, TrustError> {
        let mut positions = BTreeMap::new();
        let (mut names, mut formula_of, mut formulas) = (Vec::new(), Vec::new(), Vec::new());
        for (name, formula) in nodes {
            names.push(name.into());
            formula_of.push(*positions.entry(formula).or_insert_with_key(|formula| {
                formulas.push(formula.clone());
                formulas.len() - 1
            }));
        }
        if names.is_empty() || names.len() > MAX_NODES {
            return Err(TrustError::Size(names.len()));
        }
        let nodes: NodeSet = (0..names.len() as u16).map(NodeId).collect();
        let named_by: Vec<_> = formulas.iter().map(Formula::named).collect();
        let mut seen = BTreeSet::new();
        for (name, &formula) in names.iter().zip(&formula_of) {
            if !Self::is_valid_name(name) {
                return Err(TrustError::BadName(name.clone()));
            } else if !seen.insert(name) {
                return Err(TrustError::RepeatedName(name.clone()));
            } else if !named_by[formula].is_subset(&nodes) {
                return Err(TrustError::UnknownNode(name.clone()));
            }
        }
        let top_tier = sink_components(formula_of.iter().map(|&f| named_by[f].clone()).collect());
        Ok(Self {
            by_name: Index::new(&names),
            names,
            formula_of,
            formulas,
            named_by,
            nodes,
            top_tier,
        })
    }

    /// `size` nodes, `n1` and on, that all tolerate fewer than a third being faulty.
    pub fn symmetric(size: usize) -> Result<Self, TrustError> {
        let ids = (0..size.min(MAX_NODES) as u16).map(NodeId);
        let formula = Formula::of(size - size.saturating_sub(1) / 3, ids)
            .ok()
            .filter(|_| size <= MAX_NODES)
            .ok_or(TrustError::Size(size))?;
        Self::new((1..=size).map(|i| (alloc::format!("n{i}"), formula.clone())))
    }

    /// Whether `name` is made of ASCII letters, digits, `_`, `-` and `.`. Names become file names,
    /// so dots alone are none.
    pub fn is_valid_name(name: &str) -> bool {
        name.len() <= MAX_NAME_BYTES
            && name.bytes().any(|b| b != b'.')
            && name
                .bytes()
                .all(|b| b.is_ascii_alphanumeric() || b"_-.".contains(&b))
    }

    /// The number of nodes.
    pub fn size(&self) -> usize {
        self.names.len()
    }

    /// All nodes.
    pub fn nodes(&self) -> &NodeSet {
        &self.nodes
    }

    /// The name of `node`.
    pub fn name(&self, node: NodeId) -> &str {
        &self.names[node.index()]
    }

    /// The names of the nodes in `set`.
    pub fn names(&self, set: &NodeSet) -> Vec<&str> {
        let names = set.iter().filter_map(|node| self.names.get(node.index()));
        names.map(String::as_str).collect()
    }

    /// The node called `name`.
    pub fn find(&self, name: &str) -> Option<NodeId> {
        self.by_name.find(name, |node| self.name(node) == name)
    }

    /// The formula of `node`.
    pub fn formula(&self, node: NodeId) -> &Formula {
        &self.formulas[self.formula_index(node)]
    }

    /// The distinct formulas, in order of first use.
    pub fn formulas(&self) -> &[Formula] {
        &self.formulas
    }

    /// Where the formula of `node` stands in [`formulas`](Self::formulas).
    pub fn formula_index(&self, node: NodeId) -> usize {
        self.formula_of[node.index()]
    }

    /// The nodes that the formula of `node` names.
    pub fn named_by(&self, node: NodeId) -> &NodeSet {
        &self.named_by[self.formula_index(node)]
    }

    /// The nodes that at least one formula names.
    pub fn named(&self) -> NodeSet {
        self.named_by
            .iter()
            .fold(NodeSet::new(), |all, named| all.union(named))
    }

    /// The union of the sink components of the graph "my formula names you".
    pub fn top_tier(&self) -> &NodeSet {
        &self.top_tier
    }

    /// The distinct formulas of the top tier, in order of first use. They name no other node.
    pub(crate) fn top_tier_formulas(&self) -> Vec<Formula> {
        let used: BTreeSet<_> = self
            .top_tier
            .iter()
            .map(|n| self.formula_index(n))
            .collect();
        used.into_iter().map(|f| self.formulas[f].clone()).collect()
    }

    /// Whether `set` is a quorum of at least one node.
    pub fn is_any_quorum(&self, set: &NodeSet) -> bool {
        self.formulas.iter().any(|formula| formula.is_quorum(set))
    }

    /// Whether `set` has a *self-sufficient* part: some nodes that hold a quorum of each of
    /// themselves, correct or not. Such a part holds a member, and that member's whole quorum.
    pub fn holds_self_sufficient(&self, set: &NodeSet) -> bool {
        !self.guild(&self.nodes.difference(set)).is_empty()
    }

    /// The greatest set without `faulty` nodes that holds a quorum of each of its members.
    pub fn guild(&self, faulty: &NodeSet) -> NodeSet {
        let mut guild = self.nodes.difference(faulty);
        loop {
            let served: Vec<_> = self.formulas.iter().map(|f| f.is_quorum(&guild)).collect();
            let rest: NodeSet = guild
                .iter()
                .filter(|&n| served[self.formula_index(n)])
                .collect();
            if rest == guild {
                return guild;
            }
            guild = rest;
        }
    }
}

/// The nodes that are reached back by everything they reach.
fn sink_components(mut reach: Vec<NodeSet>) -> NodeSet {
    let ids = (0..reach.len() as u16).map(NodeId);
    for via in ids.clone() {
        let onward = reach[via.index()].clone();
        for set in reach.iter_mut().filter(|set| set.contains(via)) {
            set.insert_all(&onward);
        }
    }
    ids.filter(|&node| {
        reach[node.index()]
            .iter()
            .all(|other| reach[other.index()].contains(node))
    })
    .collect()
}

#[derive(Serialize, Deserialize)]
struct Encoded<F> {
    formulas: F,
    nodes: Vec<(String, u32)>,
}

impl Serialize for Trust {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let positions = self.formula_of.iter().map(|&position| position as u32);
        Encoded {
            formulas: &self.formulas,
            nodes: self.names.iter().cloned().zip(positions).collect(),
        }
        .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Trust {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Encoded { formulas, nodes } = Encoded::<Vec<Vec<Term>>>::deserialize(deserializer)?;
        if nodes.len() > MAX_NODES {
            return Err(de::Error::custom(TrustError::Size(nodes.len())));
        }
        let formulas: Vec<_> = formulas.into_iter().map(Formula::from_terms).collect();
        let nodes = nodes
            .into_iter()
            .map(|(name, position)| Some((name, formulas.get(position as usize)?.clone()?)))
            .collect::<Option<Vec<_>>>()
            .ok_or_else(|| de::Error::custom("malformed formula"))?;
        Self::new(nodes).map_err(de::Error::custom)
    }
}
