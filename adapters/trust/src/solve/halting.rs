//! The fewest crashes that leave no closed set.
//!
//! In the end every node has stopped, so each strongly connected component can take for granted
//! that the nodes outside it have. The answer is then the sum over the components.

use std::collections::BTreeMap;

use kith_core::trust::{NodeId, NodeSet, Trust};

use super::cheapest::cheapest;
use super::gate::Gate;
use super::sat::{Sat, twins};
use super::{Budget, OutOfTime};
use crate::graph::components;

/// The nodes that share a formula. They stop together, once the stopped nodes satisfy `blocked`.
struct Camp {
    nodes: NodeSet,
    blocked: Gate,
}

pub(crate) fn smallest_halting_set(trust: &Trust, budget: Budget) -> Result<NodeSet, OutOfTime> {
    let mut crashed = NodeSet::new();
    let mut done = 0;
    let mut open = vec![trust.nodes().clone()];
    while let Some(nodes) = open.pop() {
        budget.step(done, trust.size())?;
        let camps = camps(trust, &nodes);
        let running = nodes.difference(&stopped(&camps, NodeSet::new()));
        let mut needs = vec![NodeSet::new(); trust.size()];
        for camp in &camps {
            let named = camp.blocked.named();
            camp.nodes
                .iter()
                .for_each(|n| needs[n.index()] = named.clone());
        }
        let parts = components(&running, needs);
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

/// The camps of `nodes`, given that all other nodes have stopped.
fn camps(trust: &Trust, nodes: &NodeSet) -> Vec<Camp> {
    let mut users = BTreeMap::<_, NodeSet>::new();
    for node in nodes.iter() {
        users
            .entry(trust.formula_index(node))
            .or_default()
            .insert(node);
    }
    let outside = trust.nodes().difference(nodes);
    let camps = users.into_iter().map(|(index, nodes)| {
        // Whether a lone node is blocked matters only while it has not crashed.
        let running = if nodes.len() == 1 {
            nodes.clone()
        } else {
            NodeSet::new()
        };
        let blocked = Gate::from(&trust.formulas()[index])
            .dual()
            .given(&outside, &running);
        Camp { nodes, blocked }
    });
    camps.collect()
}

/// The crashed nodes, and all that stop because of them.
fn stopped(camps: &[Camp], mut stopped: NodeSet) -> NodeSet {
    loop {
        let before = stopped.len();
        for camp in camps {
            if !camp.nodes.is_subset(&stopped) && camp.blocked.holds(&stopped) {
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
        kernel = cheapest(&camp.blocked, kernel.len(), budget)?.unwrap_or(kernel);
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
            blow = cheapest(&camp.blocked.with(&down), blow.len(), budget)?.unwrap_or(blow);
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
    let camp_of = |node: NodeId| camps.iter().take_while(|c| !c.nodes.contains(node)).count();
    let classes = twins(camps.iter().map(|camp| &camp.blocked), camp_of);
    let mut sat = Sat::new(budget);
    let crashed = sat.unknown_set(&classes);
    sat.fill_in_order(&crashed, &classes, true);
    let members: Vec<_> = classes.iter().flatten().map(|&n| crashed.has(n)).collect();
    let size = sat.counter(&members, best.len())?;
    while best.len() > lower_bound {
        sat.below(&size, best.len());
        if !sat.solve()? {
            break;
        }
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
        let first_to_stop = others
            .iter()
            .map(|camp| sat.holds(&camp.blocked.with(&granted), &crashed));
        let lesson = first_to_stop.collect::<Result<Vec<_>, _>>()?;
        sat.clause(lesson);
    }
    Ok(best)
}
