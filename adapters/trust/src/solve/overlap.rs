//! How little the quorums of two formulas can have in common.
//!
//! Four rules shrink the question before the solver sees it:
//! 1. A node that only one formula names costs nothing, since the other side leaves it out.
//! 2. Parts of the two formulas over the same nodes, which stand nowhere else, act as one node.
//! 3. Flat thresholds are a matter of counting.
//! 4. A few repeated nodes are tried on each side in turn, so that the other rules can apply.

use std::collections::BTreeMap;

use kith_core::trust::{NodeId, NodeSet};

use super::cheapest::cheapest;
use super::gate::Gate;
use super::{Budget, OutOfTime, overlap_listed, overlap_sat};

/// The sets that should have little in common.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sides {
    /// A quorum of each formula.
    Two,
    /// Those, and a set that is a quorum of both. B3 fails if the three can share nothing, so the
    /// limit is always 1.
    Three,
}

/// What each side leaves out. A node that no side leaves out is common to them all.
#[derive(Clone, Default)]
pub(super) struct Overlap {
    pub(super) cost: usize,
    pub(super) left_out: [NodeSet; 3],
}

impl Overlap {
    fn absorb(&mut self, other: &Self) {
        for (mine, theirs) in self.left_out.iter_mut().zip(&other.left_out) {
            mine.insert_all(theirs);
        }
    }
}

/// The least overlap, if one is below the limit.
pub(super) type Found = Result<Option<Overlap>, OutOfTime>;

/// A search for the least overlap, among those that cost less than `limit`.
#[derive(Clone, Copy)]
pub(super) struct Search<'a> {
    pub(super) sides: Sides,
    pub(super) limit: usize,
    pub(super) budget: Budget<'a>,
    /// For each node that stands for a whole part, the cost of having it in common.
    costs: &'a BTreeMap<NodeId, usize>,
}

/// A part of both formulas that one of its nodes, the delegate, stands for.
struct Part {
    nodes: NodeSet,
    delegate: NodeId,
    overlap: Option<Overlap>,
}

impl<'a> Search<'a> {
    /// A search for two quorums that have nothing in common.
    pub(super) fn disjoint(budget: Budget<'a>) -> Self {
        Self {
            sides: Sides::Two,
            limit: 1,
            budget,
            costs: const { &BTreeMap::new() },
        }
    }

    /// The cost of having `node` in common.
    pub(super) fn cost(self, node: NodeId) -> usize {
        self.costs.get(&node).copied().unwrap_or(1)
    }

    /// How many nodes the third side can leave out, given how many each of the others can.
    pub(super) fn third_slack(self, [first, second]: [usize; 2]) -> usize {
        match self.sides {
            Sides::Two => 0,
            Sides::Three => first.min(second),
        }
    }

    /// Every side has the `present` nodes at no cost.
    pub(super) fn run(self, gates: [&Gate; 2], present: &NodeSet) -> Found {
        self.budget.check()?;
        let (gates, free) = without_unshared_nodes(gates, present);
        let found = if gates.iter().all(Gate::is_flat) {
            Some(self.count(&gates))
        } else {
            self.nested(&gates)?
        };
        Ok(found.filter(|o| o.cost < self.limit).map(|mut overlap| {
            overlap.absorb(&free);
            overlap
        }))
    }

    /// Both gates list the same nodes. Each side leaves out all it can, the dearest first.
    fn count(self, [first, second]: &[Gate; 2]) -> Overlap {
        let third = self.third_slack([first.slack(), second.slack()]);
        let mut nodes: Vec<_> = first.nodes.iter().collect();
        nodes.sort_by_key(|&node| self.cost(node));
        let left_out = [first.slack(), second.slack(), third]
            .map(|slack| nodes.drain(nodes.len().saturating_sub(slack)..).collect());
        let cost = nodes.into_iter().map(|node| self.cost(node)).sum();
        Overlap { cost, left_out }
    }

    fn nested(self, gates: &[Gate; 2]) -> Found {
        let parts = self.shared_parts(gates)?;
        if !parts.is_empty() {
            return self.with_delegates(gates, &parts);
        }
        if let [Some(first), Some(second)] = &gates.each_ref().map(overlap_listed::quorums) {
            return overlap_listed::least(self, gates, [first, second]);
        }
        let repeated = gates[0].repeated().union(&gates[1].repeated());
        // Each node triples the work, which pays only where the solver would have much to count.
        let affordable = (2 + gates[0].named().len() / 24).min(6);
        if let Some(node) = repeated.iter().next()
            && self.sides == Sides::Two
            && repeated.len() <= affordable
        {
            return self.branch(gates, node);
        }
        let unit_costs = || gates[0].named().iter().all(|node| self.cost(node) == 1);
        match gates.iter().position(Gate::is_flat) {
            Some(flat) if unit_costs() => self.flat_and_nested(gates, flat),
            _ => overlap_sat::least(self, gates),
        }
    }

    /// Tries `node` left out by the first side, left out by the second, and common to both.
    fn branch(mut self, gates: &[Gate; 2], node: NodeId) -> Found {
        let (only, none) = (NodeSet::of(node), NodeSet::new());
        let others = gates[0].named().difference(&only);
        let mut best = None;
        for without in [Some(0), Some(1), None] {
            let cost = if without.is_none() {
                self.cost(node)
            } else {
                0
            };
            let [first, second] = [0, 1].map(|side| match without {
                Some(chosen) if chosen == side => gates[side].without(&only),
                _ => gates[side].with(&only),
            });
            if cost >= self.limit || first.is_false() || second.is_false() {
                continue;
            }
            let limit = self.limit - cost;
            let rest = Self { limit, ..self };
            if let Some(mut overlap) = rest.run([&first, &second], &none)? {
                overlap.cost += cost;
                overlap.left_out[0].insert_all(&others.difference(&first.named()));
                if let Some(side) = without {
                    overlap.left_out[side].insert(node);
                }
                self.limit = best.insert(overlap).cost;
            }
        }
        Ok(best)
    }

    /// The nested side takes a smallest quorum, and the flat side leaves out what it can of that.
    fn flat_and_nested(self, gates: &[Gate; 2], flat: usize) -> Found {
        let slack = gates[flat].slack();
        let limit = self.limit + slack + self.third_slack([slack; 2]);
        let Some(quorum) = cheapest(&gates[1 - flat], limit, self.budget)? else {
            return Ok(None);
        };
        let mut overlap = Overlap {
            cost: quorum.len().saturating_sub(slack),
            ..Overlap::default()
        };
        if self.sides == Sides::Three && overlap.cost > 0 {
            return overlap_sat::least(self, gates);
        }
        overlap.left_out[flat] = quorum.iter().take(slack).collect();
        overlap.left_out[1 - flat] = gates[flat].nodes.difference(&quorum);
        Ok(Some(overlap))
    }

    fn shared_parts(self, gates: &[Gate; 2]) -> Result<Vec<Part>, OutOfTime> {
        let theirs: BTreeMap<_, _> = closed_parts(&gates[1]).into_iter().collect();
        let (mut parts, mut taken) = (Vec::new(), NodeSet::new());
        for (nodes, mine) in closed_parts(&gates[0]).into_iter().rev() {
            let delegate = nodes.iter().next().filter(|&node| !taken.contains(node));
            let (Some(&other), Some(delegate)) = (theirs.get(&nodes), delegate) else {
                continue;
            };
            let overlap = self.run([mine, other], &NodeSet::new())?;
            // The third side could satisfy just one of two different parts, which no node mimics.
            if self.sides == Sides::Two || mine == other || overlap.is_some() {
                taken.insert_all(&nodes);
                parts.push(Part {
                    nodes,
                    delegate,
                    overlap,
                });
            }
        }
        Ok(parts)
    }

    fn with_delegates(self, gates: &[Gate; 2], parts: &[Part]) -> Found {
        let (mut costs, mut free) = (self.costs.clone(), NodeSet::new());
        for part in parts {
            let cost = part.overlap.as_ref().map_or(self.limit, |o| o.cost);
            costs.insert(part.delegate, cost);
            if cost == 0 {
                free.insert(part.delegate);
            }
        }
        let delegates = parts.iter().map(|p| (&p.nodes, p.delegate)).collect();
        let [first, second] = gates.each_ref().map(|gate| delegated(gate, &delegates));
        let costs = &costs;
        let Some(mut overlap) = (Search { costs, ..self }).run([&first, &second], &free)? else {
            return Ok(None);
        };
        for part in parts {
            let mut sides = overlap.left_out.iter_mut();
            if let Some(side) = sides.find(|side| side.contains(part.delegate)) {
                side.insert_all(&part.nodes);
            } else if let Some(within) = &part.overlap {
                overlap.absorb(within);
            }
        }
        Ok(Some(overlap))
    }
}

/// The gates once they name the same nodes, and who leaves out the others.
fn without_unshared_nodes(gates: [&Gate; 2], present: &NodeSet) -> ([Gate; 2], Overlap) {
    let mut named = gates.map(Gate::named);
    let mut open = named[0].union(&named[1]).difference(present);
    let mut gates = gates.map(|gate| gate.with(present));
    let mut free = Overlap::default();
    loop {
        named = gates.each_ref().map(Gate::named);
        let shared = named[0].intersection(&named[1]);
        if shared == open {
            return (gates, free);
        }
        for (left_out, named) in free.left_out.iter_mut().zip(&named) {
            left_out.insert_all(&open.difference(named));
        }
        gates = gates.map(|gate| gate.with(&open.difference(&shared)));
        open = shared;
    }
}

/// The inner gates whose nodes stand nowhere else in `root`, with those nodes, inner ones first.
fn closed_parts(root: &Gate) -> Vec<(NodeSet, &Gate)> {
    fn collect<'a>(gate: &'a Gate, elsewhere: &NodeSet, parts: &mut Vec<(NodeSet, &'a Gate)>) {
        let named: Vec<_> = gate.inner.iter().map(Gate::named).collect();
        let mut seen = elsewhere.union(&gate.nodes);
        let mut contested = seen.clone();
        for nodes in &named {
            contested.insert_all(&seen.intersection(nodes));
            seen.insert_all(nodes);
        }
        for (inner, nodes) in gate.inner.iter().zip(named) {
            collect(inner, &contested, parts);
            if nodes.count_common(&contested) == 0 {
                parts.push((nodes, inner));
            }
        }
    }
    let mut parts = Vec::new();
    collect(root, &NodeSet::new(), &mut parts);
    parts
}

fn delegated(gate: &Gate, delegates: &BTreeMap<&NodeSet, NodeId>) -> Gate {
    let mut result = Gate::flat(gate.need, gate.nodes.clone());
    for inner in &gate.inner {
        if let Some(&delegate) = delegates.get(&inner.named()) {
            result.nodes.insert(delegate);
        } else {
            result.inner.push(delegated(inner, delegates));
        }
    }
    result
}
