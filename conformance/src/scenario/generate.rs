//! Scenarios and trust systems from a seed.

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::trust::{Admissible, Formula, Trust};

use super::generate_timely::timely;
use super::{NetworkKind, Scenario};
use crate::Behaviour;
use crate::adversary::pick;

/// The behaviours that [`Scenario::random`] draws. Tests pin its seeds, so it never draws others.
const WRONG_BEHAVIOURS: usize = 9;

/// An admissible system of 4 to 9 nodes: a top tier, and dependents of which some are careless.
pub fn random_trust(seed: u64) -> Admissible {
    let mut rng = Rng::with_seed(seed);
    loop {
        let top = rng.u16(4..=7);
        let formulas = random_formulas(top, top + rng.u16(..3), &mut rng);
        let named = formulas
            .into_iter()
            .flatten()
            .zip('a'..)
            .map(|(formula, name)| (name, formula));
        if let Some(trust) = Trust::new(named).ok().and_then(|trust| trust.admit().ok()) {
            return trust;
        }
    }
}

/// For `size` nodes, of which the first `top` name only each other. They need not be admissible.
pub(crate) fn random_formulas(top: u16, size: u16, rng: &mut Rng) -> Option<Vec<Formula>> {
    let [top, all] = [top, size].map(|count| Vec::from_iter((0..count).map(NodeId)));
    let common = majority_of(&top, rng);
    let formula = |node: &NodeId| match (top.contains(node), rng.u8(..4)) {
        (true, 0) => majority_of(&top, rng),
        (true, _) | (false, 0) => common.clone(),
        (false, 1) => majority_of(&all, rng),
        (false, _) => dependent(&all, majority_of(&top, rng)?, rng),
    };
    all.iter().map(formula).collect()
}

/// More than half of most of `nodes`, some of which may form a group.
pub(crate) fn majority_of(nodes: &[NodeId], rng: &mut Rng) -> Option<Formula> {
    let mut nodes = nodes.to_vec();
    rng.shuffle(&mut nodes);
    nodes.truncate(nodes.len() - usize::from(rng.u8(..5) == 0));
    let grouped = nodes.len() >= 5 && rng.u8(..3) == 0;
    let group = if grouped {
        Some(Formula::of(2, nodes.split_off(nodes.len() - 3)).ok()?)
    } else {
        None
    };
    let entries = nodes.len() + usize::from(grouped);
    let threshold = if rng.u8(..4) == 0 {
        entries / 2 + 1
    } else {
        entries - entries.saturating_sub(1) / 3
    };
    Formula::nested(threshold, nodes, group).ok()
}

/// Needs `base`, and one or two particular nodes as well.
fn dependent(nodes: &[NodeId], base: Formula, rng: &mut Rng) -> Option<Formula> {
    let mut friends = nodes.to_vec();
    rng.shuffle(&mut friends);
    friends.truncate(rng.u8(1..3).into());
    Formula::nested(friends.len() + 1, friends, [base]).ok()
}

impl Scenario {
    /// The scenario that `seed` picks: a trust system, faults that leave some members, a schedule,
    /// and limits small enough to be reached. It never picks the fast lane.
    pub fn random(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let wrong = &Behaviour::ALL[..WRONG_BEHAVIOURS];
        loop {
            let mut scenario = Self::new(random_trust(rng.u64(..)));
            let mut nodes: Vec<_> = scenario.trust.nodes().iter().collect();
            rng.shuffle(&mut nodes);
            nodes.truncate(pick(&mut rng, &[1, 1, 1, 2, 2, 3]));
            scenario.faulty = nodes
                .into_iter()
                .map(|node| (node, pick(&mut rng, wrong)))
                .collect();
            if scenario.members().is_empty() {
                continue;
            }
            use NetworkKind::{Hostile, Random};
            scenario.network = pick(&mut rng, &[Hostile, Hostile, Hostile, Random]);
            scenario.params.fast_anchors = pick(&mut rng, &[0, 0, 1, 2, 6, 6]);
            scenario.params.horizon_rounds = pick(&mut rng, &[4, 6, 8, 16, 128]);
            scenario.params.max_transaction_bytes = 32;
            scenario.params.max_vertex_bytes = pick(&mut rng, &[36, 128]);
            scenario.transactions = rng.u8(20..80).into();
            scenario.outsiders_submit = rng.bool();
            scenario.real_coin = rng.u8(..32) == 0;
            scenario.seed = rng.u64(..);
            return scenario;
        }
    }

    /// The scenario that `kith swarm` runs for `seed`.
    ///
    /// Half of the seeds run the fast lane, and three in four have a clock. One in six picks a
    /// [timely](Self::timely) network. The others pick that of [`random`](Self::random), in which a
    /// liar may be slow rather than wrong, or may aim at the fast lane.
    ///
    /// In the fast lane, up to a third of the clocks are a day ahead or a day behind.
    pub(crate) fn of_swarm(seed: u64) -> Self {
        let mut scenario = Self::undated_swarm(seed);
        if scenario.params.fast_lane {
            scenario.misdate(&mut Rng::with_seed(seed.rotate_left(32)));
        }
        scenario
    }

    /// The faulty nodes' clocks come first. Those of correct ones are wrong only as long as some
    /// timekeepers remain.
    fn misdate(&mut self, rng: &mut Rng) {
        const DAY_MS: i64 = 86_400_000;
        let (error, faulty) = (pick(rng, &[DAY_MS, -DAY_MS]), self.faulty_nodes());
        let mut nodes: Vec<_> = self.trust.nodes().iter().collect();
        rng.shuffle(&mut nodes);
        nodes.sort_by_key(|&node| !faulty.contains(node));
        nodes.truncate(faulty.len().max(nodes.len() / 3));
        loop {
            self.wrong_dates = Some(nodes.iter().map(|&node| (node, error)).collect());
            if !self.timekeepers().is_empty() || nodes.pop().is_none() {
                return;
            }
        }
    }

    fn undated_swarm(seed: u64) -> Self {
        let mut rng = Rng::with_seed(!seed);
        let (is_timely, fast_lane, clock) = (rng.u8(..6) == 0, rng.bool(), rng.u8(..4) > 0);
        if is_timely {
            return timely(fast_lane, clock, &mut rng);
        }
        let mut scenario = Self::random(seed);
        scenario.clock = clock;
        for (_, behaviour) in &mut scenario.faulty {
            match rng.u8(..4) {
                _ if *behaviour == Behaviour::Crash => {}
                0 => *behaviour = pick(&mut rng, Behaviour::SLOW),
                1 if fast_lane => *behaviour = pick(&mut rng, Behaviour::AGAINST_FRONTS),
                _ => {}
            }
        }
        if fast_lane {
            (scenario.params.fast_lane, scenario.params.fast_anchors) = (true, 0);
            // It never heals, and could keep a member under a shorter horizon for ever.
            if scenario.params.horizon_rounds >= 16 && rng.u8(..4) == 0 {
                scenario.network = NetworkKind::Starving;
            }
        }
        scenario
    }
}
