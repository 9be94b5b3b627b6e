//! Two closed sets that share no node: the question that stellar-core's checker answers.
//!
//! Every closed set holds one that is strongly connected, so the search stays within components.
//! Counting then rules out the pairs of nodes that cannot stand on opposite sides, and the solver
//! gets what is left.

use kith_core::trust::{NodeSet, Trust};

use super::camp::{Camp, classes, components};
use super::overlap::Search;
use super::sat::Sat;
use super::{Budget, OutOfTime, split_outside};

pub(crate) fn disjoint_closed_sets(
    trust: &Trust,
    budget: Budget,
) -> Result<Option<[NodeSet; 2]>, OutOfTime> {
    let found = match closed_components(trust, budget)?.as_slice() {
        [first, second, ..] => Some([first.clone(), second.clone()]),
        [only] if split_outside(trust, only, &NodeSet::new(), budget)?.is_some() => {
            split_component(trust, only, budget)?
        }
        _ => None,
    };
    Ok(found.map(|sets| sets.map(|set| shrink(trust, set, budget))))
}

/// The greatest closed set within `nodes`.
fn closed_within(trust: &Trust, nodes: &NodeSet) -> NodeSet {
    trust.guild(&trust.nodes().difference(nodes))
}

/// The greatest sets that are both closed and strongly connected.
fn closed_components(trust: &Trust, budget: Budget) -> Result<Vec<NodeSet>, OutOfTime> {
    let (mut found, mut open) = (Vec::new(), vec![trust.nodes().clone()]);
    while let Some(nodes) = open.pop() {
        budget.step(0, 1)?;
        let nodes = closed_within(trust, &nodes);
        let parts = components(trust, &camps(trust, &nodes), &nodes);
        if parts.len() == 1 {
            found.push(nodes);
        } else {
            open.extend(parts.into_iter().rev());
        }
    }
    Ok(found)
}

/// The camps of `nodes`, with what each asks of them.
fn camps(trust: &Trust, nodes: &NodeSet) -> Vec<Camp> {
    let outside = trust.nodes().difference(nodes);
    let mut camps = Camp::all_of(trust, nodes);
    for camp in &mut camps {
        camp.gate = camp.gate.without(&outside);
    }
    camps
}

fn split_component(
    trust: &Trust,
    nodes: &NodeSet,
    budget: Budget,
) -> Result<Option<[NodeSet; 2]>, OutOfTime> {
    let camps = camps(trust, nodes);
    let (mut inseparable, mut separable) = (Vec::new(), NodeSet::new());
    for (index, camp) in camps.iter().enumerate() {
        budget.step(index, camps.len())?;
        for (other_index, other) in camps[..=index].iter().enumerate() {
            let Some(sides) = disjoint_quorums([camp, other], nodes, budget)? else {
                inseparable.push([index, other_index]);
                continue;
            };
            // Most split networks show it at once, so each camp gets one cheap try.
            if !camp.nodes.is_subset(&separable) {
                for side in &sides {
                    let first = closed_within(trust, side);
                    let second = closed_within(trust, &nodes.difference(&first));
                    if !first.is_empty() && !second.is_empty() {
                        return Ok(Some([first, second]));
                    }
                }
            }
            separable.insert_all(&camp.nodes);
            separable.insert_all(&other.nodes);
        }
    }
    if closed_within(trust, &separable).is_empty() {
        return Ok(None);
    }
    solve(&camps, &inseparable, budget)
}

/// Disjoint parts of `nodes` in which a node of each camp would have a quorum.
fn disjoint_quorums(
    [first, second]: [&Camp; 2],
    nodes: &NodeSet,
    budget: Budget,
) -> Result<Option<[NodeSet; 2]>, OutOfTime> {
    // A set that holds any of a camp is certain to hold these.
    let own = [first.lone_node(), second.lone_node()];
    let a = first.gate.given(&own[0], &own[1]);
    let b = second.gate.given(&own[1], &own[0]);
    let one_node = own[0].count_common(&own[1]) > 0;
    let must_overlap = || a.slack() + b.slack() < a.nodes.count_common(&b.nodes);
    if one_node || a.is_false() || b.is_false() || (a.is_flat() && b.is_flat() && must_overlap()) {
        return Ok(None);
    }
    let overlap = Search::disjoint(budget).run([&a, &b], &NodeSet::new())?;
    Ok(overlap.map(|overlap| {
        let side = a.named().difference(&overlap.left_out[0]).union(&own[0]);
        [nodes.difference(&side), side]
    }))
}

/// A camp's formula goes to the solver only once a proposal has broken it, since all of them
/// together can be very large.
fn solve(
    camps: &[Camp],
    inseparable: &[[usize; 2]],
    budget: Budget,
) -> Result<Option<[NodeSet; 2]>, OutOfTime> {
    let classes = classes(camps);
    let mut sat = Sat::new(budget);
    let sides = [true, false].map(|from_start| {
        let set = sat.ordered_set(&classes, from_start);
        sat.clause(classes.iter().flatten().map(|&node| set.has(node)));
        let involves: Vec<_> = camps.iter().map(|_| sat.fresh()).collect();
        for (camp, &involved) in camps.iter().zip(&involves) {
            for node in camp.nodes.iter() {
                sat.clause([!set.has(node), involved]);
            }
        }
        (set, involves)
    });
    for &node in classes.iter().flatten() {
        sat.clause(sides.iter().map(|(set, _)| !set.has(node)));
    }
    for &[a, b] in inseparable {
        sat.clause([!sides[0].1[a], !sides[1].1[b]]);
        sat.clause([!sides[0].1[b], !sides[1].1[a]]);
    }
    let mut given = 0;
    while sat.solve()? {
        budget.step(given, 2 * camps.len() + 1)?;
        let proposal = sides.each_ref().map(|(set, _)| sat.members(set));
        let before = given;
        for ((set, involves), members) in sides.iter().zip(&proposal) {
            let broken =
                |camp: &Camp| camp.nodes.count_common(members) > 0 && !camp.gate.holds(members);
            if let Some(index) = camps.iter().position(broken) {
                let holds = sat.holds(&camps[index].gate, set)?;
                sat.clause([!involves[index], holds]);
                given += 1;
            }
        }
        if given == before {
            return Ok(Some(proposal));
        }
    }
    Ok(None)
}

/// A closed set within `set` that holds no smaller one, as far as time allows.
fn shrink(trust: &Trust, mut set: NodeSet, budget: Budget) -> NodeSet {
    for node in set.clone().iter() {
        if set.contains(node) && budget.check().is_ok() {
            let smaller = closed_within(trust, &set.difference(&NodeSet::of(node)));
            if !smaller.is_empty() {
                set = smaller;
            }
        }
    }
    set
}
