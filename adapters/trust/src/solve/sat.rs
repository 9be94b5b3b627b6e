//! Gates and counters as clauses.

use std::collections::BTreeMap;
use std::time::Instant;

use batsat::{BasicCallbacks, BasicSolver, Lit, SolverInterface, SolverOpts, lbool};
use kith_core::trust::{NodeId, NodeSet};

use super::gate::Gate;
use super::{Budget, OutOfTime};

/// An unknown set of nodes: for each node, its place in the order and whether it is a member.
pub(super) struct UnknownSet(BTreeMap<NodeId, (usize, Lit)>);

impl UnknownSet {
    pub(super) fn has(&self, node: NodeId) -> Lit {
        self.0[&node].1
    }
}

/// The nodes of `gates`, in classes of twins: nodes that stand in the same places, and that `kind`
/// does not tell apart. Only the number of twins in a set matters, not which they are.
///
/// The nodes of one gate stay together, so that counters over them line up.
pub(super) fn twins<'a>(
    gates: impl IntoIterator<Item = &'a Gate>,
    kind: impl Fn(NodeId) -> usize,
) -> Vec<Vec<NodeId>> {
    let mut lists = Vec::new();
    for gate in gates {
        gate.visit(&mut |gate| lists.push(&gate.nodes));
    }
    lists.sort_by_key(|nodes| nodes.len());
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for (place, nodes) in lists.into_iter().enumerate() {
        for node in nodes.iter() {
            places.entry(node).or_default().push(place);
        }
    }
    let mut classes = BTreeMap::<_, Vec<_>>::new();
    for (node, places) in places {
        classes.entry((places, kind(node))).or_default().push(node);
    }
    classes.into_values().collect()
}

pub(super) struct Sat<'a> {
    solver: BasicSolver,
    budget: Budget<'a>,
}

impl<'a> Sat<'a> {
    pub(super) fn new(budget: Budget<'a>) -> Self {
        let mut callbacks = BasicCallbacks::new();
        if let Some(deadline) = budget.deadline {
            callbacks.set_stop(move || Instant::now() >= deadline);
        }
        let solver = BasicSolver::new(SolverOpts::default(), callbacks);
        Self { solver, budget }
    }

    pub(super) fn fresh(&mut self) -> Lit {
        Lit::new(self.solver.new_var_default(), true)
    }

    pub(super) fn clause(&mut self, lits: impl IntoIterator<Item = Lit>) {
        self.solver.add_clause_reuse(&mut Vec::from_iter(lits));
    }

    pub(super) fn unknown_set(&mut self, classes: &[Vec<NodeId>]) -> UnknownSet {
        let nodes = classes.iter().flatten().enumerate();
        let members = nodes.map(|(place, &node)| (node, (place, self.fresh())));
        UnknownSet(members.collect())
    }

    /// An unknown set that takes the nodes of each class from its start, or else from its end.
    pub(super) fn ordered_set(&mut self, classes: &[Vec<NodeId>], from_start: bool) -> UnknownSet {
        let set = self.unknown_set(classes);
        for pair in classes.iter().flat_map(|class| class.windows(2)) {
            let (first, second) = (set.has(pair[0]), set.has(pair[1]));
            match from_start {
                true => self.clause([first, !second]),
                false => self.clause([second, !first]),
            }
        }
        set
    }

    pub(super) fn require(&mut self, gate: &Gate, set: &UnknownSet) -> Result<(), OutOfTime> {
        let holds = self.holds(gate, set)?;
        self.clause([holds]);
        Ok(())
    }

    /// A literal that is true only if `set` satisfies `gate`.
    pub(super) fn holds(&mut self, gate: &Gate, set: &UnknownSet) -> Result<Lit, OutOfTime> {
        Ok(self.encode(gate, set)?.1)
    }

    /// The literal comes with the place of the gate's first node.
    fn encode(&mut self, gate: &Gate, set: &UnknownSet) -> Result<(usize, Lit), OutOfTime> {
        let mut entries: Vec<_> = gate.nodes.iter().map(|node| set.0[&node]).collect();
        for inner in &gate.inner {
            entries.push(self.encode(inner, set)?);
        }
        entries.sort_by_key(|&(place, _)| place);
        let lits = entries.iter().map(|&(_, lit)| lit);
        let holds = self.fresh();
        match gate.need {
            0 => {}
            1 => self.clause(lits.chain([!holds])),
            need if need == entries.len() => lits.for_each(|lit| self.clause([lit, !holds])),
            _ => {
                let failures: Vec<_> = lits.map(|lit| !lit).collect();
                let more_than = self.counter(&failures, gate.slack() + 1)?;
                self.clause([!more_than[gate.slack()], !holds]);
            }
        }
        Ok((entries.first().map_or(0, |&(place, _)| place), holds))
    }

    /// A totalizer of at most `length` outputs: output `i` is true if more than `i` inputs are.
    pub(super) fn counter(&mut self, inputs: &[Lit], length: usize) -> Result<Vec<Lit>, OutOfTime> {
        if inputs.len() <= 1 {
            return Ok(inputs.to_vec());
        }
        self.budget.check()?;
        let (left, right) = inputs.split_at(inputs.len() / 2);
        let (left, right) = (self.counter(left, length)?, self.counter(right, length)?);
        let count = length.min(inputs.len());
        let outputs: Vec<_> = (0..count).map(|_| self.fresh()).collect();
        for half in [&left, &right] {
            for (&input, &output) in half.iter().zip(&outputs) {
                self.clause([!input, output]);
            }
        }
        for (i, &a) in left.iter().enumerate() {
            for (&b, &output) in right.iter().zip(outputs.iter().skip(i + 1)) {
                self.clause([!a, !b, output]);
            }
        }
        Ok(outputs)
    }

    /// A [`counter`](Self::counter) of the members of `set`.
    pub(super) fn size(&mut self, set: &UnknownSet, length: usize) -> Result<Vec<Lit>, OutOfTime> {
        let in_order = BTreeMap::from_iter(set.0.values().copied());
        self.counter(&Vec::from_iter(in_order.into_values()), length)
    }

    /// Whether a solution has fewer than `limit` of a counter's inputs. The limit stays in force.
    pub(super) fn solve_below(&mut self, counter: &[Lit], limit: usize) -> Result<bool, OutOfTime> {
        if limit == 0 {
            return Ok(false);
        } else if let Some(&reached) = counter.get(limit - 1) {
            self.clause([!reached]);
        }
        self.solve()
    }

    pub(super) fn solve(&mut self) -> Result<bool, OutOfTime> {
        match self.solver.solve_limited(&[]) {
            answer if answer == lbool::TRUE => Ok(true),
            answer if answer == lbool::FALSE => Ok(false),
            _ => Err(OutOfTime),
        }
    }

    /// The members of `set` in the last solution.
    pub(super) fn members(&self, set: &UnknownSet) -> NodeSet {
        let is_member = |node: &NodeId| self.solver.value_lit(set.has(*node)) == lbool::TRUE;
        set.0.keys().copied().filter(is_member).collect()
    }
}
