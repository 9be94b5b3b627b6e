//! Nested thresholds.

use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{MAX_DEPTH, MAX_FORMULA_ENTRIES, NodeId, NodeSet};

/// "At least `threshold` of these entries", where an entry is a node or another formula.
///
/// A formula is satisfied by the set of all its nodes, and never by the empty set. The order in
/// which entries were given does not matter.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Formula {
    threshold: usize,
    nodes: NodeSet,
    inner: Vec<Formula>,
}

/// Why a formula cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FormulaError {
    /// The threshold is zero, or above the number of entries.
    #[error("a threshold of {threshold} is impossible with {entries} entries")]
    Threshold {
        /// The threshold asked for.
        threshold: usize,
        /// The entries there are.
        entries: usize,
    },
    /// One list names a node twice.
    #[error("node {0:?} is listed twice")]
    Repeated(NodeId),
    /// The nesting is deeper than [`MAX_DEPTH`].
    #[error("formulas nest at most {MAX_DEPTH} deep")]
    TooDeep,
    /// There are more than [`MAX_FORMULA_ENTRIES`] entries.
    #[error("a formula has at most {MAX_FORMULA_ENTRIES} entries")]
    TooLarge,
}

impl Formula {
    /// At least `threshold` of `nodes`.
    pub fn of(
        threshold: usize,
        nodes: impl IntoIterator<Item = NodeId>,
    ) -> Result<Self, FormulaError> {
        Self::nested(threshold, nodes, [])
    }

    /// At least `threshold` of `nodes` and `inner` together.
    pub fn nested(
        threshold: usize,
        nodes: impl IntoIterator<Item = NodeId>,
        inner: impl IntoIterator<Item = Formula>,
    ) -> Result<Self, FormulaError> {
        let mut set = NodeSet::new();
        for node in nodes {
            if !set.insert(node) {
                return Err(FormulaError::Repeated(node));
            }
        }
        let mut inner: Vec<_> = inner.into_iter().collect();
        inner.sort();
        let formula = Self {
            threshold,
            nodes: set,
            inner,
        };
        let entries = formula.width();
        if threshold == 0 || threshold > entries {
            Err(FormulaError::Threshold { threshold, entries })
        } else if formula.depth() > MAX_DEPTH {
            Err(FormulaError::TooDeep)
        } else if formula.entries() > MAX_FORMULA_ENTRIES {
            Err(FormulaError::TooLarge)
        } else {
            Ok(formula)
        }
    }

    /// How many entries must hold.
    pub fn threshold(&self) -> usize {
        self.threshold
    }

    /// The entries that are nodes.
    pub fn nodes(&self) -> &NodeSet {
        &self.nodes
    }

    /// The entries that are formulas.
    pub fn inner(&self) -> &[Formula] {
        &self.inner
    }

    /// Every node named at any depth.
    pub fn named(&self) -> NodeSet {
        let mut named = self.nodes.clone();
        for inner in &self.inner {
            named.insert_all(&inner.named());
        }
        named
    }

    /// Whether `set` satisfies the formula.
    #[inline]
    pub fn is_quorum(&self, set: &NodeSet) -> bool {
        self.reaches(self.threshold, set, Self::is_quorum)
    }

    /// Whether `set` meets every quorum, so that the nodes outside it satisfy nothing.
    #[inline]
    pub fn is_kernel(&self, set: &NodeSet) -> bool {
        self.reaches(self.width() - self.threshold + 1, set, Self::is_kernel)
    }

    /// Nodes out of `candidates` that turn `have` into a quorum, none of which could be left out.
    /// `None` if all candidates together are too few.
    pub fn completion(&self, have: &NodeSet, candidates: &NodeSet) -> Option<NodeSet> {
        let extra = candidates.intersection(&self.named()).difference(have);
        let mut quorum = have.union(&extra);
        if !self.is_quorum(&quorum) {
            return None;
        }
        for node in extra.iter() {
            quorum.remove(node);
            if !self.is_quorum(&quorum) {
                quorum.insert(node);
            }
        }
        Some(quorum.difference(have))
    }

    #[inline]
    fn reaches(&self, goal: usize, set: &NodeSet, holds: impl Fn(&Self, &NodeSet) -> bool) -> bool {
        let mut missing = goal.saturating_sub(self.nodes.count_common(set));
        for (tried, inner) in self.inner.iter().enumerate() {
            if missing == 0 || missing > self.inner.len() - tried {
                break;
            }
            missing -= usize::from(holds(inner, set));
        }
        missing == 0
    }

    fn width(&self) -> usize {
        self.nodes.len() + self.inner.len()
    }

    pub(crate) fn depth(&self) -> usize {
        1 + self.inner.iter().map(Self::depth).max().unwrap_or(0)
    }

    pub(crate) fn entries(&self) -> usize {
        self.width() + self.inner.iter().map(Self::entries).sum::<usize>()
    }

    /// The formula in post-order, so that decoding needs no recursion.
    fn flatten(&self, terms: &mut Vec<Term>) {
        for inner in &self.inner {
            inner.flatten(terms);
        }
        terms.push(Term::Threshold {
            threshold: self.threshold as u32,
            nodes: self.nodes.clone(),
            inner: self.inner.len() as u32,
        });
    }

    pub(super) fn from_terms(terms: Vec<Term>) -> Option<Self> {
        let mut stack = Vec::new();
        for Term::Threshold {
            threshold,
            nodes,
            inner,
        } in terms
        {
            let inner = stack.split_off(stack.len().checked_sub(inner as usize)?);
            stack.push(Self::nested(threshold as usize, nodes.iter(), inner).ok()?);
        }
        stack.pop().filter(|_| stack.is_empty())
    }
}

impl Serialize for Formula {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut terms = Vec::new();
        self.flatten(&mut terms);
        terms.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Formula {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let terms = crate::wire::at_most::<MAX_FORMULA_ENTRIES, _, _>(deserializer)?;
        Self::from_terms(terms).ok_or(de::Error::custom("not a formula"))
    }
}

/// One step of an encoded formula. Other kinds of term, such as weights, get a new variant.
#[derive(Serialize, Deserialize)]
pub(super) enum Term {
    Threshold {
        threshold: u32,
        nodes: NodeSet,
        inner: u32,
    },
}
