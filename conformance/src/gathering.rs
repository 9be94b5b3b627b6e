//! One simulated gather, checked against the paper's definition.

use std::collections::BTreeMap;

use fastrand::Rng;
use kith_core::gather::{Action, Event, Gather, Variant};
use kith_core::trust::Admissible;
use kith_core::{Bytes, NodeId, NodeSet};
use kith_memory::network::{QuorumFirst, Random};
use kith_memory::{Time, run_gather};

use crate::Violation;
use crate::adversary::some_of;

/// Room for a node's name, which is what it proposes.
pub(crate) const MAX_VALUE_BYTES: usize = 128;

/// All that determines a gather, in which each node proposes its name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GatherScenario {
    /// The nodes.
    pub trust: Admissible,
    /// The protocol.
    pub variant: Variant,
    /// Whether each node hears one of its quorums first. Otherwise delays are random.
    pub quorum_first: bool,
    /// Picks the delays, and whom each twin talks to.
    pub seed: u64,
    /// Nodes that never send anything.
    pub crashed: NodeSet,
    /// Nodes that run twice, with two values, each for half of the peers.
    pub twins: NodeSet,
}

/// The result of a [`GatherScenario`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct GatherReport {
    /// The nodes that the promises were checked for.
    pub members: NodeSet,
    /// What each correct node has delivered, if it has.
    pub outputs: BTreeMap<NodeId, Vec<(NodeId, Bytes)>>,
    /// The authors in every member's output, if they hold a quorum of a member.
    pub common_core: Option<NodeSet>,
    /// Those of termination, validity, agreement and common core that were broken.
    pub violations: Vec<Violation>,
}

impl GatherScenario {
    /// The constant-round gather on correct nodes, with random delays.
    pub fn new(trust: Admissible) -> Self {
        let (crashed, twins) = Default::default();
        Self {
            trust,
            variant: Variant::Constant,
            quorum_first: false,
            seed: 0,
            crashed,
            twins,
        }
    }

    /// Runs it until nothing more happens.
    pub fn run(&self) -> GatherReport {
        self.run_with(|_, _, machine, event| machine.step(event))
    }

    /// Like [`run`](Self::run), with `step` stepping the machines of the correct nodes.
    pub fn run_with(
        &self,
        mut step: impl FnMut(Time, NodeId, &mut Gather, Event) -> Vec<Action>,
    ) -> GatherReport {
        let mut rng = Rng::with_seed(self.seed);
        let live = self.trust.nodes().difference(&self.crashed);
        let machine = |node| Gather::new(&self.trust, node, self.variant, MAX_VALUE_BYTES).ok();
        let mut machines: BTreeMap<_, _> =
            live.iter().filter_map(|n| Some((n, machine(n)?))).collect();
        let twin = |node| Some((node, (machine(node)?, some_of(&live, 2, &mut rng))));
        let mut twins: BTreeMap<_, _> = self.twins.iter().filter_map(twin).collect();
        let step = |now, node, event| match (machines.get_mut(&node), twins.get_mut(&node)) {
            (Some(first), Some((second, audience))) => step_twins(first, second, audience, event),
            (Some(machine), None) => step(now, node, machine, event),
            (None, _) => Vec::new(),
        };
        let proposals = live.iter().map(|node| (node, self.value_of(node)));
        let actions = if self.quorum_first {
            run_gather(&live, proposals, QuorumFirst::new(&self.trust), step)
        } else {
            run_gather(&live, proposals, Random::new(rng.u64(..)), step)
        };
        self.judge(actions)
    }

    fn value_of(&self, node: NodeId) -> Bytes {
        self.trust.name(node).to_owned().into()
    }

    fn judge(&self, actions: Vec<(NodeId, Action)>) -> GatherReport {
        let (trust, faulty) = (&self.trust, self.crashed.union(&self.twins));
        let members = crate::promised::members(trust, &faulty, &self.twins);
        let mut violations = Vec::new();
        let mut require = |holds: bool, invariant, node| {
            if !holds {
                violations.push(Violation::new(
                    invariant,
                    format!("at {}", trust.name(node)),
                ));
            }
        };
        let mut outputs = BTreeMap::new();
        for (node, action) in actions {
            match action {
                Action::Deliver(values) => {
                    require(outputs.insert(node, values).is_none(), "integrity", node)
                }
                Action::Blame { peer, .. } => {
                    require(faulty.contains(peer), "no false blame", node)
                }
                _ => {}
            }
        }
        let (mut everywhere, mut values) = (trust.nodes().clone(), BTreeMap::new());
        for member in members.iter() {
            require(outputs.contains_key(&member), "termination", member);
            let output = outputs.get(&member).map_or(&[][..], Vec::as_slice);
            for (author, value) in output {
                require(
                    faulty.contains(*author) || *value == self.value_of(*author),
                    "validity",
                    member,
                );
                require(
                    *values.entry(author).or_insert(value) == value,
                    "agreement",
                    member,
                );
            }
            everywhere =
                everywhere.intersection(&output.iter().map(|&(author, _)| author).collect());
        }
        let has_core = members
            .iter()
            .any(|member| trust.formula(member).is_quorum(&everywhere));
        if !has_core && !members.is_empty() {
            let detail = "no member's quorum is in every output";
            violations.push(Violation::new("common core", detail));
        }
        GatherReport {
            members,
            outputs,
            common_core: has_core.then_some(everywhere),
            violations,
        }
    }
}

fn step_twins(
    first: &mut Gather,
    second: &mut Gather,
    audience: &NodeSet,
    event: Event,
) -> Vec<Action> {
    let other = if matches!(event, Event::Propose(_)) {
        Event::Propose("another value".into())
    } else {
        event.clone()
    };
    let sends = first.step(event).into_iter().map(|action| (action, false));
    let sends = sends.chain(second.step(other).into_iter().map(|action| (action, true)));
    let narrowed = sends.filter_map(|(action, is_second)| {
        let Action::Send { to, message } = action else {
            return None;
        };
        let to = if is_second {
            to.intersection(audience)
        } else {
            to.difference(audience)
        };
        Some(Action::Send { to, message })
    });
    narrowed.collect()
}
