//! The smallest set that satisfies a formula.

use kith_core::trust::{NodeSet, Trust};

use super::gate::Gate;
use super::sat::{Sat, twins};
use super::{Budget, OutOfTime};
use crate::Quorum;

/// Up to this many repeated nodes, trying each in and out beats the solver at counting.
const MAX_BRANCHED_NODES: usize = 8;

/// A smallest quorum of any node.
pub(crate) fn smallest_quorum(trust: &Trust, budget: Budget) -> Result<Quorum, OutOfTime> {
    let users = super::pairs::first_users(trust, trust.nodes());
    let mut best = (users[0], trust.nodes().clone());
    for (done, &node) in users.iter().enumerate() {
        budget.step(done, users.len())?;
        if let Some(quorum) = cheapest(&trust.formula(node).into(), best.1.len(), budget)? {
            best = (node, quorum);
        }
    }
    let (node, quorum) = best;
    Ok(Quorum { node, quorum })
}

/// A smallest set that satisfies `gate`, if it has fewer than `limit` nodes.
pub(super) fn cheapest(
    gate: &Gate,
    mut limit: usize,
    budget: Budget,
) -> Result<Option<NodeSet>, OutOfTime> {
    if limit == 0 || gate.is_false() {
        return Ok(None);
    }
    let repeated = gate.repeated();
    let Some(node) = repeated.iter().next().map(NodeSet::of) else {
        return Ok(Some(greedy(gate)).filter(|set| set.len() < limit));
    };
    budget.check()?;
    let none = NodeSet::new();
    let cases = if gate.need == 1 {
        let single = Gate::flat(1, gate.nodes.clone());
        let choices = gate.inner.iter().cloned().chain([single]);
        choices.map(|choice| (choice, &none)).collect()
    } else if repeated.len() <= MAX_BRANCHED_NODES {
        vec![(gate.with(&node), &node), (gate.without(&node), &none)]
    } else {
        return by_solver(gate, limit, budget);
    };
    let mut best = None;
    for (rest, taken) in cases {
        if let Some(set) = cheapest(&rest, limit.saturating_sub(taken.len()), budget)? {
            limit = set.len() + taken.len();
            best = Some(set.union(taken));
        }
    }
    Ok(best)
}

/// Takes the cheapest entries, which is exact where no node is repeated.
fn greedy(gate: &Gate) -> NodeSet {
    let mut set: NodeSet = gate.nodes.iter().take(gate.need).collect();
    let mut inner: Vec<_> = gate.inner.iter().map(greedy).collect();
    inner.sort_by_key(NodeSet::len);
    for part in inner.iter().take(gate.need - set.len()) {
        set.insert_all(part);
    }
    set
}

fn by_solver(gate: &Gate, limit: usize, budget: Budget) -> Result<Option<NodeSet>, OutOfTime> {
    let mut best = Some(greedy(gate)).filter(|set| set.len() < limit);
    let mut limit = best.as_ref().map_or(limit, NodeSet::len);
    let mut sat = Sat::new(budget);
    let classes = twins([gate], |_| 0);
    let set = sat.ordered_set(&classes, true);
    sat.require(gate, &set)?;
    let size = sat.size(&set, limit)?;
    while sat.solve_below(&size, limit)? {
        limit = best.insert(sat.members(&set)).len();
    }
    Ok(best)
}
