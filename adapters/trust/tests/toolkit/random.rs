//! Seeded random systems, in shapes that reach each rule of the search.

use fastrand::Rng;
use kith_core::trust::{Formula, NodeId, Trust};

pub(crate) fn system(rng: &mut Rng, size: usize) -> Trust {
    let mut nodes: Vec<_> = (0..size as u16).map(NodeId).collect();
    rng.shuffle(&mut nodes);
    let mut shapes = Shapes {
        strict: rng.bool(),
        rng: rng.fork(),
    };
    let tree = shapes.partition(&nodes, 3);
    let kinds = rng.usize(1..=size.min(6));
    let only = rng.usize(..10);
    let formulas: Vec<_> = (0..kinds)
        .map(|_| match if only < 5 { only } else { rng.usize(..5) } {
            0 => shapes.tangle(&nodes, 1),
            1 => shapes.tangle(&nodes, 3),
            2 => shapes.listed(&nodes),
            _ => shapes.variation(&tree, &nodes),
        })
        .collect();
    let with_themselves = rng.u8(..4) == 0;
    let nodes = (0..size as u16).map(|node| {
        let mut formula = formulas[rng.usize(..kinds)].clone();
        if with_themselves && node % 3 == 0 {
            formula = Formula::nested(rng.usize(1..8).min(2), [NodeId(node)], [formula]).unwrap();
        }
        (format!("n{node}"), formula)
    });
    Trust::new(nodes).unwrap()
}

struct Shapes {
    rng: Rng,
    /// High thresholds, without which few systems would be admissible.
    strict: bool,
}

impl Shapes {
    fn gate(&mut self, nodes: Vec<NodeId>, inner: Vec<Formula>) -> Formula {
        let width = nodes.len() + inner.len();
        let lowest = if self.strict { width / 2 + 1 } else { 1 };
        Formula::nested(self.rng.usize(lowest..=width), nodes, inner).unwrap()
    }

    /// Any node may stand in any number of places.
    fn tangle(&mut self, pool: &[NodeId], depth: usize) -> Formula {
        let count = self.rng.usize(1..=pool.len());
        let nodes = self.rng.choose_multiple(pool.iter().copied(), count);
        let inner = (0..self.rng.usize(..depth))
            .map(|_| self.tangle(pool, depth - 1))
            .collect();
        self.gate(nodes, inner)
    }

    /// A few quorums, spelt out.
    fn listed(&mut self, pool: &[NodeId]) -> Formula {
        let quorums = (0..self.rng.usize(1..8)).map(|_| {
            let size = self.rng.usize(pool.len().div_ceil(2)..=pool.len());
            Formula::of(size, self.rng.choose_multiple(pool.iter().copied(), size)).unwrap()
        });
        Formula::nested(1, [], quorums).unwrap()
    }

    /// Organisations: each node stands in one place.
    fn partition(&mut self, mut pool: &[NodeId], depth: usize) -> Formula {
        let (mut nodes, mut inner) = (Vec::new(), Vec::new());
        while !pool.is_empty() {
            let (part, rest) = pool.split_at(self.rng.usize(1..=depth * 2).min(pool.len()));
            match part {
                [_, _, ..] if depth > 1 => inner.push(self.partition(part, depth - 1)),
                _ => nodes.extend(part),
            }
            pool = rest;
        }
        self.gate(nodes, inner)
    }

    /// `model` with a few entries dropped or added, and a few thresholds changed.
    fn variation(&mut self, model: &Formula, pool: &[NodeId]) -> Formula {
        if self.rng.u8(..4) == 0 {
            return model.clone();
        }
        let mut nodes = model.nodes().clone();
        let toggled = pool[self.rng.usize(..pool.len())];
        if self.rng.u8(..4) == 0 && !nodes.insert(toggled) {
            nodes.remove(toggled);
        }
        let mut inner: Vec<_> = model
            .inner()
            .iter()
            .map(|f| self.variation(f, pool))
            .collect();
        inner.retain(|_| self.rng.u8(..8) > 0);
        if nodes.is_empty() && inner.is_empty() {
            return model.clone();
        }
        self.gate(nodes.iter().collect(), inner)
    }
}
