//! The check that every two quorums share a node.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::ops::Deref;

use super::{Formula, NodeId, NodeSet, Trust};

/// How many partial splits [`Trust::admit`] tries before it gives up.
const SEARCH_STEPS: u32 = 4_000_000;

/// A [`Trust`] in which every two quorums, of any two nodes or of one, share a node.
///
/// Every machine needs one, because a single pair of disjoint quorums can fork the network.
/// [`Trust::admit`] makes one for a small system, and `kith_trust::admit` for any. Clones share
/// one system.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Admissible(Arc<Trust>);

impl Admissible {
    /// Takes the caller's word that an exact check has passed on this very system.
    ///
    /// If it has not, correct nodes can commit different transactions.
    pub fn assume_checked_elsewhere(trust: Trust) -> Self {
        Self(Arc::new(trust))
    }
}

impl Deref for Admissible {
    type Target = Trust;

    fn deref(&self) -> &Trust {
        &self.0
    }
}

/// Why [`Trust::admit`] gave no [`Admissible`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AdmitError {
    /// Two nodes, or one node twice, each with a quorum. The quorums share no node.
    #[error("the quorum {:?} of {:?} and the quorum {:?} of {:?} share no node", .0[0].1, .0[0].0, .0[1].1, .0[1].0)]
    Disjoint(Box<[(NodeId, NodeSet); 2]>),
    /// The search ran out of steps.
    #[error("this system is too large for the core's search: check it with `kith_trust::admit`")]
    TooHard,
}

impl Trust {
    /// Checks admissibility by a plain search, which is exact but gives up on large nested systems.
    pub fn admit(self) -> Result<Admissible, AdmitError> {
        let mut steps = SEARCH_STEPS;
        let first_users: Vec<_> = (0..self.formulas().len())
            .filter_map(|index| {
                self.nodes()
                    .iter()
                    .find(|&n| self.formula_index(n) == index)
            })
            .collect();
        for (position, &a) in first_users.iter().enumerate() {
            for &b in &first_users[position..] {
                if let Some([left, right]) = split(self.formula(a), self.formula(b), &mut steps)? {
                    return Err(AdmitError::Disjoint(Box::new([(a, left), (b, right)])));
                }
            }
        }
        Ok(Admissible(Arc::new(self)))
    }
}

/// Looks for a quorum of `a` and one of `b` that are disjoint.
fn split(a: &Formula, b: &Formula, steps: &mut u32) -> Result<Option<[NodeSet; 2]>, AdmitError> {
    let flat = a.inner().is_empty() && b.inner().is_empty();
    if flat && a.threshold() + b.threshold() > a.nodes().union(b.nodes()).len() {
        return Ok(None);
    }
    // Each entry holds what either side may still use. A contested node goes to one of them.
    let mut open = alloc::vec![[a.named(), b.named()]];
    while let Some([left, right]) = open.pop() {
        *steps = steps.checked_sub(1).ok_or(AdmitError::TooHard)?;
        if !a.is_quorum(&left) || !b.is_quorum(&right) {
            continue;
        }
        let Some(contested) = left.intersection(&right).iter().next().map(NodeSet::of) else {
            let minimal = |f: &Formula, set| f.completion(&NodeSet::new(), &set).unwrap_or(set);
            return Ok(Some([minimal(a, left), minimal(b, right)]));
        };
        open.push([left.difference(&contested), right.clone()]);
        open.push([left, right.difference(&contested)]);
    }
    Ok(None)
}
