//! The fewest crashes that leave no closed set.
//!
//! In the end every node has stopped, so each strongly connected component can take for granted
//! that the nodes outside it have. The answer is then the sum over the components.

use kith_core::trust::{NodeSet, Trust};

use super::camp::{Camp, classes, components};
use super::cheapest::cheapest;
use super::sat::Sat;
use super::{Budget, OutOfTime};

pub(crate) fn smallest_halting_set(trust: &Trust, budget: Budget) -> Result<NodeSet, OutOfTime> {
    let mut crashed = NodeSet::new();
    let mut done = 0;
    let mut open = vec![trust.nodes().clone()];
    while let Some(nodes) = open.pop() {
        budget.step(done, trust.size())?;
        let camps = camps(trust, &nodes);
        let running = nodes.difference(&stopped(&camps, NodeSet::new()));
        let parts = components(trust, &camps, &running);
        if parts == [nodes.clone()] {
            crashed.insert_all(&halt(&camps, &nodes, budget)?);
            done += nodes.len();
        } else {
            done += nodes.len() - running.len();
            open.extend(parts);
        }
    }
    Ok(crashed)
}

/// The camps of `nodes`, given that all other nodes have stopped. A camp stops as one, once the
/// stopped nodes satisfy its gate.
fn camps(trust: &Trust, nodes: &NodeSet) -> Vec<Camp> {
    let outside = trust.nodes().difference(nodes);
    let mut camps = Camp::all_of(trust, nodes);
    for camp in &mut camps {
        // Whether a lone node is blocked matters only while it has not crashed.
        camp.gate = camp.gate.dual().given(&outside, &camp.lone_node());
    }
    camps
}

/// The crashed nodes, and all that stop because of them.
fn stopped(camps: &[Camp], mut stopped: NodeSet) -> NodeSet {
    loop {
        let before = stopped.len();
        for camp in camps {
            if !camp.nodes.is_subset(&stopped) && camp.gate.holds(&stopped) {
                stopped.insert_all(&camp.nodes);
            }
        }
        if stopped.len() == before {
            return stopped;
        }
    }
}

fn halt(camps: &[Camp], nodes: &NodeSet, budget: Budget) -> Result<NodeSet, OutOfTime> {
    // Unless all crash, some camp is the first to stop, on crashes alone. That gives a lower bound.
    let mut kernel = nodes.clone();
    for camp in camps {
        budget.check()?;
        kernel = cheapest(&camp.gate, kernel.len(), budget)?.unwrap_or(kernel);
    }
    let lower_bound = kernel.len();
    let enough = extend_until_halted(camps, nodes, kernel, budget)?;
    if enough.len() == lower_bound {
        Ok(enough)
    } else {
        improve(camps, nodes, enough, lower_bound, budget)
    }
}

/// Adds the cheapest next blow until all have stopped, then spares the nodes that it can.
fn extend_until_halted(
    camps: &[Camp],
    nodes: &NodeSet,
    mut crashed: NodeSet,
    budget: Budget,
) -> Result<NodeSet, OutOfTime> {
    let at_first = crashed.len();
    let mut down = stopped(camps, crashed.clone());
    while down != *nodes {
        let mut blow = nodes.difference(&down);
        for camp in camps.iter().filter(|camp| !camp.nodes.is_subset(&down)) {
            budget.check()?;
            blow = cheapest(&camp.gate.with(&down), blow.len(), budget)?.unwrap_or(blow);
        }
        crashed.insert_all(&blow);
        down = stopped(camps, down.union(&blow));
    }
    if crashed.len() > at_first {
        for node in crashed.clone().iter() {
            budget.check()?;
            crashed.remove(node);
            if stopped(camps, crashed.clone()) != *nodes {
                crashed.insert(node);
            }
        }
    }
    Ok(crashed)
}

/// Asks the solver for fewer crashes than `best`, and learns from each proposal that falls short.
///
/// The lesson holds for any camps, short of all: one of the other camps is the first of those to
/// stop, and only crashes and the chosen camps can have stopped it.
fn improve(
    camps: &[Camp],
    nodes: &NodeSet,
    mut best: NodeSet,
    lower_bound: usize,
    budget: Budget,
) -> Result<NodeSet, OutOfTime> {
    let classes = classes(camps);
    let mut sat = Sat::new(budget);
    let crashed = sat.ordered_set(&classes, true);
    let size = sat.size(&crashed, best.len())?;
    while best.len() > lower_bound && sat.solve_below(&size, best.len())? {
        let proposal = sat.members(&crashed);
        let mut down = stopped(camps, proposal.clone());
        if down == *nodes {
            best = proposal;
            continue;
        }
        // The more camps are granted, the more proposals the lesson rules out.
        for camp in camps {
            budget.check()?;
            let further = stopped(camps, down.union(&camp.nodes));
            if further != *nodes {
                down = further;
            }
        }
        let (granted, others): (Vec<_>, Vec<_>) =
            camps.iter().partition(|c| c.nodes.is_subset(&down));
        let granted: NodeSet = granted.iter().flat_map(|camp| camp.nodes.iter()).collect();
        let mut lesson = Vec::new();
        for first_to_stop in others {
            lesson.push(sat.holds(&first_to_stop.gate.with(&granted), &crashed)?);
        }
        sat.clause(lesson);
    }
    Ok(best)
}
