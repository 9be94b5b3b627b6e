//! Exact searches among the quorums of formulas, within a fixed number of steps.
//!
//! Nodes that stand in the same lists are interchangeable. So a search chooses how many of each such
//! class to take, and not which. That suffices for thresholds of any size and for a few organisations.

use alloc::vec::Vec;

use super::{Formula, NodeSet};

/// The search has run out of steps.
pub(crate) struct TooHard;

/// It holds the steps that are left, so every node reaches the same verdict.
pub(crate) struct Search(usize);

impl Search {
    pub(crate) fn new() -> Self {
        Self(4_000_000)
    }

    pub(super) fn spend(&mut self, steps: usize) -> Result<(), TooHard> {
        self.0 = self.0.checked_sub(steps).ok_or(TooHard)?;
        Ok(())
    }

    /// A quorum of each formula, such that the two share fewer than `limit` nodes.
    pub(super) fn overlap_below(
        &mut self,
        formulas @ [a, b]: [&Formula; 2],
        limit: usize,
    ) -> Result<Option<[NodeSet; 2]>, TooHard> {
        let is_flat = a.inner().is_empty() && b.inner().is_empty();
        let by_counting =
            (a.threshold() + b.threshold()).saturating_sub(a.nodes().union(b.nodes()).len());
        if limit == 0 || (is_flat && by_counting >= limit) {
            return Ok(None);
        }
        let named = formulas.map(Formula::named);
        let classes = classes_of(named[0].intersection(&named[1]), formulas);
        self.deal_out(formulas, &classes, named, limit - 1)
    }

    /// Takes the nodes of each class from one side or the other, and leaves up to `shared` in both.
    fn deal_out(
        &mut self,
        formulas @ [a, b]: [&Formula; 2],
        classes: &[NodeSet],
        [mut left, right]: [NodeSet; 2],
        shared: usize,
    ) -> Result<Option<[NodeSet; 2]>, TooHard> {
        let Some((class, rest)) = classes.split_first() else {
            return Ok(Some([left, right]));
        };
        loop {
            let mut right = right.difference(&left.intersection(class));
            let mut common = class.iter().filter(|&node| left.contains(node));
            for left_over in (0..=shared).rev() {
                self.spend(1)?;
                if b.is_quorum(&right) {
                    let sides = [left.clone(), right.clone()];
                    if let found @ Some(_) = self.deal_out(formulas, rest, sides, left_over)? {
                        return Ok(found);
                    }
                }
                let Some(node) = common.next() else { break };
                right.insert(node);
            }
            drop(common);
            let dropped = class.iter().any(|node| left.remove(node));
            if !dropped || !a.is_quorum(&left) {
                return Ok(None);
            }
        }
    }

    /// Whether `set` has a part that `suffices` and is no quorum of `formula`. It leaves out nodes of
    /// `classes` alone. What suffices must do so with more nodes too, and each try costs `cost` steps.
    pub(super) fn finds_non_quorum(
        &mut self,
        formula: &Formula,
        (mut set, classes): (NodeSet, &[NodeSet]),
        (suffices, cost): (&impl Fn(&NodeSet) -> bool, usize),
    ) -> Result<bool, TooHard> {
        self.spend(classes.len())?;
        let fixed = classes.iter().fold(set.clone(), |set, c| set.difference(c));
        if formula.is_quorum(&fixed) {
            return Ok(false);
        }
        let Some((class, rest)) = classes.split_first() else {
            return Ok(suffices(&set));
        };
        loop {
            self.spend(cost)?;
            if !suffices(&set) {
                return Ok(false);
            } else if self.finds_non_quorum(formula, (set.clone(), rest), (suffices, cost))? {
                return Ok(true);
            } else if !class.iter().any(|node| set.remove(node)) {
                return Ok(false);
            }
        }
    }
}

/// Splits `nodes` into the classes that no list of `formulas` tells apart.
pub(super) fn classes_of<'a>(
    nodes: NodeSet,
    formulas: impl IntoIterator<Item = &'a Formula>,
) -> Vec<NodeSet> {
    let (mut classes, mut open) = (alloc::vec![nodes], Vec::from_iter(formulas));
    while let Some(formula) = open.pop() {
        classes = split_by(classes, formula.nodes());
        open.extend(formula.inner());
    }
    classes
}

pub(super) fn split_by(classes: Vec<NodeSet>, list: &NodeSet) -> Vec<NodeSet> {
    let halves = |class: NodeSet| [class.intersection(list), class.difference(list)];
    let classes = classes.into_iter().flat_map(halves);
    classes.filter(|class| !class.is_empty()).collect()
}
