//! Questions about every pair of formulas.

use std::collections::BTreeSet;

use kith_core::trust::{Formula, NodeId, NodeSet, Trust};

use super::families::Families;
use super::gate::Gate;
use super::overlap::{Costs, Overlap, Search, Sides};
use super::{Budget, OutOfTime};
use crate::{B3Violation, Quorum};

/// Up to this many contested nodes, a plain search is cheaper than setting up anything else.
const MAX_PLAIN_SEARCH_NODES: usize = 10;

/// Two quorums of `members` that share no node outside `faulty`.
pub(crate) fn split_outside(
    trust: &Trust,
    members: &NodeSet,
    faulty: &NodeSet,
    budget: Budget,
) -> Result<Option<[Quorum; 2]>, OutOfTime> {
    let is_large = trust.size() > MAX_PLAIN_SEARCH_NODES;
    let mut families = is_large.then(|| Families::new(trust, faulty));
    let search = Search {
        sides: Sides::Two,
        limit: 1,
        budget,
    };
    for pair in pairs(&first_users(trust, members), budget) {
        let pair = pair?;
        if let Some(families) = &mut families
            && families.rule_out(pair, search)?
        {
            continue;
        } else if let Some(quorums) = split_pair(trust, pair, faulty, budget)? {
            return Ok(Some(quorums));
        }
    }
    Ok(None)
}

/// A quorum of each node of `pair`, such that the two share no node outside `faulty`.
fn split_pair(
    trust: &Trust,
    pair: [NodeId; 2],
    faulty: &NodeSet,
    budget: Budget,
) -> Result<Option<[Quorum; 2]>, OutOfTime> {
    let formulas = pair.map(|node| trust.formula(node));
    let named = pair.map(|node| trust.named_by(node));
    let sets = split_formulas(formulas, named, faulty, budget)?;
    Ok(sets.map(|sets| minimal_quorums(trust, pair, &sets)))
}

/// The same for two formulas and the nodes that each names. The quorums need not be minimal.
pub(crate) fn split_formulas(
    formulas: [&Formula; 2],
    named: [&NodeSet; 2],
    faulty: &NodeSet,
    budget: Budget,
) -> Result<Option<[NodeSet; 2]>, OutOfTime> {
    let contested = named[0].intersection(named[1]).difference(faulty);
    Ok(
        if flat_slacks(formulas).is_some_and(|[a, b]| a + b < contested.len()) {
            None
        } else if contested.len() <= MAX_PLAIN_SEARCH_NODES {
            let contested: Vec<_> = contested.iter().collect();
            let mut sets = named.map(NodeSet::clone);
            deal_out(formulas, &contested, &mut sets).then_some(sets)
        } else {
            let search = Search {
                sides: Sides::Two,
                limit: 1,
                budget,
            };
            let [a, b] = formulas.map(Gate::from);
            let overlap = search.run_with([&a, &b], faulty, &Costs::default())?;
            overlap
                .map(|overlap| [0, 1].map(|side| named[side].difference(&overlap.left_out[side])))
        },
    )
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
    for pair in pairs(&users, budget) {
        let limit = best[0].quorum.count_common(&best[1].quorum);
        let search = Search {
            sides: Sides::Two,
            limit,
            budget,
        };
        if limit == 0 {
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
    let search = Search {
        sides: Sides::Three,
        limit: 1,
        budget,
    };
    let mut families = Families::new(trust, &NodeSet::new());
    for pair in pairs(&first_users(trust, trust.nodes()), budget) {
        let pair = pair?;
        if let Some(overlap) = overlap(trust, pair, search, &mut families)? {
            let quorums = minimal_quorums(trust, pair, &kept(trust, &overlap));
            let [first, second] = quorums
                .each_ref()
                .map(|q| trust.nodes().difference(&q.quorum));
            let both = quorums[0].quorum.intersection(&quorums[1].quorum);
            return Ok(Some(B3Violation {
                nodes: pair,
                fail_prone: [first, second],
                shared: both,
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
    let nodes = top.iter().chain(rest.iter());
    nodes
        .filter(|&node| seen.insert(trust.formula_index(node)))
        .collect()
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

fn overlap(
    trust: &Trust,
    pair: [NodeId; 2],
    search: Search,
    families: &mut Families,
) -> Result<Option<Overlap>, OutOfTime> {
    let formulas = pair.map(|node| trust.formula(node));
    // A thousand different lists make half a million pairs, so those get a shortcut.
    if let Some([a, b]) = flat_slacks(formulas) {
        let third = if search.sides == Sides::Three {
            a.min(b)
        } else {
            0
        };
        if formulas[0].nodes().count_common(formulas[1].nodes()) >= a + b + third + search.limit {
            return Ok(None);
        }
    }
    if families.rule_out(pair, search)? {
        return Ok(None);
    }
    let [a, b] = formulas.map(Gate::from);
    search.run([&a, &b], &Costs::default())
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
        let quorum = trust
            .formula(pair[side])
            .completion(&NodeSet::new(), &sets[side]);
        Quorum {
            node: pair[side],
            quorum: quorum.expect("every search keeps a quorum on each side"),
        }
    })
}
