//! What a trust system tolerates.

use kith_core::trust::{NodeId, NodeSet, Trust};

use crate::{Effort, OutOfTime, Quorum, solve};

/// The exact figures of a system, each as the witness that attains it.
///
/// ```
/// use kith_core::trust::{NodeSet, Trust};
/// use kith_trust::{Analysis, Effort};
///
/// let analysis = Analysis::of(&Trust::symmetric(100)?, &NodeSet::new(), Effort::default());
/// assert_eq!(analysis.disjoint?, None);
/// assert_eq!(analysis.halting?.len(), 34);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Analysis {
    /// Two quorums that share no node. `None` means that the system is admissible.
    pub disjoint: Result<Option<[Quorum; 2]>, OutOfTime>,
    /// Two closed sets that share no node, where a closed set holds a quorum of each of its members.
    /// `None` is what Stellar calls quorum intersection. It is weaker than admissibility.
    pub disjoint_closed_sets: Result<Option<[NodeSet; 2]>, OutOfTime>,
    /// A smallest quorum of any node.
    pub smallest_quorum: Result<Quorum, OutOfTime>,
    /// Two quorums with the smallest intersection. If the nodes in it lie, the two can disagree.
    pub smallest_intersection: Result<[Quorum; 2], OutOfTime>,
    /// A smallest set of nodes whose crash leaves no closed set.
    pub halting: Result<NodeSet, OutOfTime>,
    /// Why B3 fails, with the complements of quorums as fail-prone sets. `None` if it holds.
    pub b3_violation: Result<Option<B3Violation>, OutOfTime>,
    /// What the given faulty nodes leave standing.
    pub outage: Outage,
}

/// Three sets that together hold every node, which the B3 condition forbids.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct B3Violation {
    /// Two nodes, or one node twice.
    pub nodes: [NodeId; 2],
    /// For each of them, a set whose failure it tolerates.
    pub fail_prone: [NodeSet; 2],
    /// A set whose failure both tolerate.
    pub shared: NodeSet,
}

/// The state of a system in which certain nodes are faulty.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outage {
    /// The faulty nodes.
    pub faulty: NodeSet,
    /// The correct nodes that have no quorum of correct nodes.
    pub naive: NodeSet,
    /// The greatest set of correct nodes that holds a quorum of each of its members.
    pub guild: NodeSet,
    /// Two quorums of guild members that share no correct node. `None` means that the guild is safe.
    pub split: Result<Option<[Quorum; 2]>, OutOfTime>,
}

impl Analysis {
    /// Analyses `trust`. Only [`outage`](Self::outage) depends on `faulty`.
    ///
    /// Admissibility may use all the time allowed. The other figures share what it leaves.
    pub fn of(trust: &Trust, faulty: &NodeSet, effort: Effort) -> Self {
        let budget = effort.start();
        let disjoint = solve::disjoint_quorums(trust, budget.task("disjoint quorums", 1));
        let disjoint_closed_sets = match disjoint {
            // Each closed set holds a quorum.
            Ok(None) => Ok(None),
            _ => solve::disjoint_closed_sets(trust, budget.task("disjoint closed sets", 2)),
        };
        let guild = trust.guild(faulty);
        let split = if faulty.is_empty() {
            disjoint.clone()
        } else {
            solve::split_outside(trust, &guild, faulty, budget.task("safety of the guild", 2))
        };
        let smallest_quorum = solve::smallest_quorum(trust, budget.task("smallest quorum", 4));
        let b3_violation = solve::broken_b3(trust, budget.task("B3", 3));
        let halting = solve::smallest_halting_set(trust, budget.task("smallest halting set", 2));
        let smallest_intersection = match &disjoint {
            Ok(Some(quorums)) => Ok(quorums.clone()),
            _ => solve::smallest_intersection(trust, budget.task("smallest intersection", 1)),
        };
        let correct = trust.nodes().difference(faulty);
        let is_naive = |&node: &NodeId| !trust.formula(node).is_quorum(&correct);
        let outage = Outage {
            faulty: faulty.clone(),
            naive: correct.iter().filter(is_naive).collect(),
            guild,
            split,
        };
        Self {
            disjoint,
            disjoint_closed_sets,
            smallest_quorum,
            smallest_intersection,
            halting,
            b3_violation,
            outage,
        }
    }
}
