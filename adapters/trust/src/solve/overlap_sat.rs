//! The least overlap of two formulas that structure does not settle.

use std::iter::repeat_n;

use super::gate::Gate;
use super::overlap::{Found, Overlap, Search, Sides};
use super::sat::{Sat, twins};

pub(super) fn least(search: Search, gates: &[Gate; 2]) -> Found {
    let mut sat = Sat::new(search.budget);
    let classes = twins(gates, |node| search.cost(node));
    let mut sides = Vec::new();
    for (gate, from_start) in gates.iter().zip([true, false]) {
        let side = sat.ordered_set(&classes, from_start);
        sat.require(gate, &side)?;
        sides.push(side);
    }
    if search.sides == Sides::Three {
        let side = sat.unknown_set(&classes);
        gates.iter().try_for_each(|gate| sat.require(gate, &side))?;
        sides.push(side);
    }
    let mut units = Vec::new();
    for &node in classes.iter().flatten() {
        let common = sat.fresh();
        sat.clause(sides.iter().map(|side| !side.has(node)).chain([common]));
        units.extend(repeat_n(common, search.cost(node).min(search.limit)));
    }
    let total = sat.counter(&units, search.limit)?;

    let nodes = gates[0].named();
    let (mut best, mut limit) = (None, search.limit);
    while sat.solve_below(&total, limit)? {
        let mut overlap = Overlap::default();
        let mut common = nodes.clone();
        for (side, left_out) in sides.iter().zip(&mut overlap.left_out) {
            *left_out = nodes.difference(&sat.members(side));
            common = common.difference(left_out);
        }
        overlap.cost = common.iter().map(|node| search.cost(node)).sum();
        limit = best.insert(overlap).cost;
    }
    Ok(best)
}
