//! Questions about every pair of formulas.

use std::collections::BTreeSet;

use kith_core::trust::{Formula, NodeId, NodeSet, Trust};

use super::families::Families;
use super::gate::Gate;
use super::overlap::{Found, Overlap, Search, Sides};
use super::{Budget, OutOfTime};
use crate::{B3Violation, Quorum};

/// Up to this many contested nodes, a plain search is cheaper than setting up anything else.
const MAX_PLAIN_SEARCH_NODES: usize = 10;

/// Two quorums that share no node. `None` means that `trust` is admissible.
pub(crate) fn disjoint_quorums(
    trust: &Trust,
    budget: Budget,
) -> Result<Option<[Quorum; 2]>, OutOfTime> {
    split_outside(trust, trust.nodes(), &NodeSet::new(), budget)
}

/// Two quorums of `members` that share no node outside `faulty`.
pub(crate) fn split_outside(
    trust: &Trust,
    members: &NodeSet,
    faulty: &NodeSet,
    budget: Budget,
) -> Result<Option<[Quorum; 2]>, OutOfTime> {
    let is_large = trust.size() > MAX_PLAIN_SEARCH_NODES;
    let mut families = is_large.then(|| Families::new(trust, faulty));
    for pair in pairs(&first_users(trust, members), budget) {
        let pair = pair?;
        if let Some(families) = &mut families
            && families.rule_out(pair, Search::disjoint(budget))?
        {
            continue;
        }
        let formulas = pair.map(|node| trust.formula(node));
        let named = pair.map(|node| trust.named_by(node));
        if let Some(sets) = split_formulas(formulas, named, faulty, budget)? {
            return Ok(Some(minimal_quorums(trust, pair, &sets)));
        }
    }
    Ok(None)
}

/// The same for two formulas and the nodes that each names. The quorums need not be minimal.
pub(crate) fn split_formulas(
    formulas: [&Formula; 2],
    named: [&NodeSet; 2],
    faulty: &NodeSet,
    budget: Budget,
) -> Result<Option<[NodeSet; 2]>, OutOfTime> {
    let contested = named[0].intersection(named[1]).difference(faulty);
    if flat_slacks(formulas).is_some_and(|[a, b]| a + b < contested.len()) {
        return Ok(None);
    } else if contested.len() <= MAX_PLAIN_SEARCH_NODES {
        let contested: Vec<_> = contested.iter().collect();
        let mut sets = named.map(NodeSet::clone);
        return Ok(deal_out(formulas, &contested, &mut sets).then_some(sets));
    }
    let [a, b] = formulas.map(Gate::from);
    let overlap = Search::disjoint(budget).run([&a, &b], faulty)?;
    Ok(overlap.map(|overlap| [0, 1].map(|side| named[side].difference(&overlap.left_out[side]))))
}

/// Two quorums with as few nodes in common as any two.
pub(crate) fn smallest_intersection(
    trust: &Trust,
    budget: Budget,
) -> Result<[Quorum; 2], OutOfTime> {
    let users = first_users(trust, trust.nodes());
    let everyone = [trust.nodes().clone(), trust.nodes().clone()];
    let mut best = minimal_quorums(trust, [users[0]; 2], &everyone);
    let mut families = Families::new(trust, &NodeSet::new());
    let mut search = Search::disjoint(budget);
    for pair in pairs(&users, budget) {
        search.limit = best[0].quorum.count_common(&best[1].quorum);
        if search.limit == 0 {
            break;
        }
        let pair = pair?;
        if let Some(overlap) = overlap(trust, pair, search, &mut families)? {
            best = minimal_quorums(trust, pair, &kept(trust, &overlap));
        }
    }
    Ok(best)
}

pub(crate) fn broken_b3(trust: &Trust, budget: Budget) -> Result<Option<B3Violation>, OutOfTime> {
    let mut search = Search::disjoint(budget);
    search.sides = Sides::Three;
    let mut families = Families::new(trust, &NodeSet::new());
    for pair in pairs(&first_users(trust, trust.nodes()), budget) {
        let pair = pair?;
        if let Some(overlap) = overlap(trust, pair, search, &mut families)? {
            let [a, b] = minimal_quorums(trust, pair, &kept(trust, &overlap)).map(|q| q.quorum);
            return Ok(Some(B3Violation {
                nodes: pair,
                fail_prone: [&a, &b].map(|quorum| trust.nodes().difference(quorum)),
                shared: a.intersection(&b),
            }));
        }
    }
    Ok(None)
}

/// One node of `members` for each distinct formula, with the top tier first.
pub(super) fn first_users(trust: &Trust, members: &NodeSet) -> Vec<NodeId> {
    let top = trust.top_tier().intersection(members);
    let rest = trust.nodes().intersection(members).difference(&top);
    let mut seen = BTreeSet::new();
    let is_first = |&node: &NodeId| seen.insert(trust.formula_index(node));
    top.iter().chain(rest.iter()).filter(is_first).collect()
}

/// Each node with itself, which is the cheaper question, and then with each other one.
fn pairs<'a>(
    nodes: &'a [NodeId],
    budget: Budget<'a>,
) -> impl Iterator<Item = Result<[NodeId; 2], OutOfTime>> + 'a {
    let total = nodes.len() * (nodes.len() + 1) / 2;
    let alone = nodes.iter().map(|&node| [node, node]);
    let earlier = |(index, &b): (usize, &NodeId)| nodes[..index].iter().map(move |&a| [a, b]);
    let all = alone.chain(nodes.iter().enumerate().flat_map(earlier));
    all.enumerate()
        .map(move |(done, pair)| budget.step(done, total).map(|()| pair))
}

fn overlap(trust: &Trust, pair: [NodeId; 2], search: Search, families: &mut Families) -> Found {
    let formulas = pair.map(|node| trust.formula(node));
    // A thousand different lists make half a million pairs, so those get a shortcut.
    if let Some([a, b]) = flat_slacks(formulas) {
        let third = search.third_slack([a, b]);
        if formulas[0].nodes().count_common(formulas[1].nodes()) >= a + b + third + search.limit {
            return Ok(None);
        }
    }
    if families.rule_out(pair, search)? {
        return Ok(None);
    }
    let [a, b] = formulas.map(Gate::from);
    search.run([&a, &b], &NodeSet::new())
}

fn flat_slacks(formulas: [&Formula; 2]) -> Option<[usize; 2]> {
    let flat = formulas.iter().all(|formula| formula.inner().is_empty());
    flat.then(|| formulas.map(|formula| formula.nodes().len() - formula.threshold()))
}

/// Takes each contested node from one set or the other, so that both stay quorums.
fn deal_out(formulas: [&Formula; 2], contested: &[NodeId], sets: &mut [NodeSet; 2]) -> bool {
    let Some((&node, rest)) = contested.split_first() else {
        return true;
    };
    for side in 0..2 {
        sets[side].remove(node);
        if formulas[side].is_quorum(&sets[side]) && deal_out(formulas, rest, sets) {
            return true;
        }
        sets[side].insert(node);
    }
    false
}

fn kept(trust: &Trust, overlap: &Overlap) -> [NodeSet; 2] {
    [0, 1].map(|side| trust.nodes().difference(&overlap.left_out[side]))
}

fn minimal_quorums(trust: &Trust, pair: [NodeId; 2], sets: &[NodeSet; 2]) -> [Quorum; 2] {
    [0, 1].map(|side| {
        let node = pair[side];
        let quorum = trust.formula(node).completion(&NodeSet::new(), &sets[side]);
        let quorum = quorum.expect("every search keeps a quorum on each side");
        Quorum { node, quorum }
    })
}
