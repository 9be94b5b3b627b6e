//! The least overlap of formulas that spell out their quorums, as fail-prone sets do.
//!
//! A solver would have to refute each pair of quorums on its own. Trying the pairs is much faster.

use kith_core::trust::{MAX_FORMULA_ENTRIES, NodeSet};

use super::gate::Gate;
use super::overlap::{Found, Overlap, Search, Sides};

/// The quorums of a gate made of "all" and "any" alone, unless they are too many.
pub(super) fn quorums(gate: &Gate) -> Option<Vec<NodeSet>> {
    if gate.need == 1 {
        let mut choices: Vec<_> = gate.nodes.iter().map(NodeSet::of).collect();
        for inner in &gate.inner {
            choices.extend(quorums(inner)?);
            if choices.len() > MAX_FORMULA_ENTRIES {
                return None;
            }
        }
        Some(choices)
    } else if gate.need == gate.width() {
        let mut sets = vec![gate.nodes.clone()];
        for inner in &gate.inner {
            let choices = quorums(inner)?;
            if sets.len() * choices.len() > MAX_FORMULA_ENTRIES {
                return None;
            }
            let extend = |set| choices.iter().map(move |choice| choice.union(set));
            sets = sets.iter().flat_map(extend).collect();
        }
        Some(sets)
    } else {
        None
    }
}

pub(super) fn least(search: Search, gates: &[Gate; 2], quorums: [&[NodeSet]; 2]) -> Found {
    let nodes = gates[0].named();
    let smallest = quorums.map(|list| list.iter().map(NodeSet::len).min().unwrap_or(0));
    let third_can_spare = search.third_slack(smallest.map(|size| nodes.len() - size));
    let (mut best, mut limit) = (None, search.limit);
    for first in quorums[0] {
        search.budget.check()?;
        for second in quorums[1] {
            // Every node costs at least 1.
            if first.count_common(second) >= limit + third_can_spare {
                continue;
            }
            let (mut common, mut spared) = (first.intersection(second), NodeSet::new());
            let rest = nodes.difference(&common);
            if search.sides == Sides::Three && gates.iter().all(|gate| gate.holds(&rest)) {
                spared = std::mem::take(&mut common);
            }
            let cost = common.iter().map(|node| search.cost(node)).sum();
            if cost < limit {
                let left_out = [nodes.difference(first), nodes.difference(second), spared];
                (best, limit) = (Some(Overlap { cost, left_out }), cost);
            }
            if limit == 0 {
                return Ok(best);
            }
        }
    }
    Ok(best)
}
