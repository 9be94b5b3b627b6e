//! The check that every two quorums share a node.

use alloc::boxed::Box;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::ops::Deref;

use super::search::{Search, TooHard};
use super::{NodeId, NodeSet, Trust};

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
        let mut search = Search::new();
        let first_user = |index| {
            self.nodes()
                .iter()
                .find(|&n| self.formula_index(n) == index)
        };
        let first_users: Vec<_> = (0..self.formulas().len()).filter_map(first_user).collect();
        for (position, &a) in first_users.iter().enumerate() {
            for &b in &first_users[position..] {
                let found = search.overlap_below([self.formula(a), self.formula(b)], 1);
                if let Some([left, right]) = found.map_err(|TooHard| AdmitError::TooHard)? {
                    let minimal = |(node, set)| {
                        let quorum = self.formula(node).completion(&NodeSet::new(), &set);
                        (node, quorum.unwrap_or(set))
                    };
                    return Err(AdmitError::Disjoint(
                        [(a, left), (b, right)].map(minimal).into(),
                    ));
                }
            }
        }
        Ok(Admissible(Arc::new(self)))
    }
}
