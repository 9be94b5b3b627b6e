//! Settling many pairs of formulas at once.
//!
//! Nodes often add themselves, or their own organisation, to a formula that they all share. Taking
//! those entries as met gives one laxer formula for the whole family. It has all their quorums, so
//! an overlap that it cannot reach, none of them can.

use std::collections::BTreeMap;

use kith_core::trust::{NodeId, NodeSet, Trust};

use super::OutOfTime;
use super::camp::Camp;
use super::gate::Gate;
use super::overlap::Search;

/// What is known about the families, for one kind of search.
pub(super) struct Families<'a> {
    trust: &'a Trust,
    faulty: NodeSet,
    /// For each distinct formula, its position in `families`.
    family_of: Vec<usize>,
    /// The lax formula, and how many formulas it stands for.
    families: Vec<(Gate, usize)>,
    /// By two families and the limit of the search.
    ruled_out: BTreeMap<([usize; 2], usize), bool>,
}

impl<'a> Families<'a> {
    pub(super) fn new(trust: &'a Trust, faulty: &NodeSet) -> Self {
        let mut positions = BTreeMap::new();
        let (mut families, mut family_of) = (Vec::new(), Vec::new());
        for camp in Camp::all_of(trust, trust.nodes()) {
            let position = *positions.entry(lax(camp)).or_insert_with_key(|gate| {
                families.push((gate.clone(), 0));
                families.len() - 1
            });
            families[position].1 += 1;
            family_of.push(position);
        }
        Self {
            trust,
            faulty: faulty.clone(),
            family_of,
            families,
            ruled_out: BTreeMap::new(),
        }
    }

    /// Whether `search` is certain to find nothing for `pair`.
    pub(super) fn rule_out(
        &mut self,
        pair: [NodeId; 2],
        search: Search,
    ) -> Result<bool, OutOfTime> {
        let pair = pair.map(|node| self.family_of[self.trust.formula_index(node)]);
        let [(first, first_size), (second, second_size)] =
            pair.map(|family| &self.families[family]);
        if first_size * second_size == 1 {
            return Ok(false);
        } else if let Some(&known) = self.ruled_out.get(&(pair, search.limit)) {
            return Ok(known);
        }
        let found = search.run([first, second], &self.faulty)?;
        self.ruled_out.insert((pair, search.limit), found.is_none());
        Ok(found.is_none())
    }
}

/// The camp's gate, with the outermost entries met that name only the camp's nodes.
fn lax(Camp { nodes, mut gate }: Camp) -> Gate {
    let width = gate.width();
    gate.nodes = gate.nodes.difference(&nodes);
    gate.inner.retain(|inner| !inner.named().is_subset(&nodes));
    gate.need = gate.need.saturating_sub(width - gate.width());
    gate.with(&NodeSet::new())
}
