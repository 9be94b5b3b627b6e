//! Scenarios and trust systems from a seed.

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::ordering::Params;
use kith_core::trust::{Admissible, Formula, Trust};
use kith_memory::Time;

use super::generate_timely::timely;
use super::{NetworkKind, Scenario};
use crate::adversary::pick;
use crate::run::{Cast, DAY_MS, Names};
use crate::{Behaviour, Cheat, Fault, Step};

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
    /// The scenario that `kith swarm` runs for `seed`, which a later release may change: a trust system,
    /// faults that leave some members, a schedule, and limits small enough to be reached.
    ///
    /// An odd seed has steps. Of the others, one in six picks a [timely](Self::timely) network.
    pub fn random(seed: u64) -> Self {
        use NetworkKind::{Hostile, Lockstep, Random};
        let rng = &mut Rng::with_seed(seed.rotate_left(17) ^ 0x9e37_79b9_7f4a_7c15);
        let changes = seed % 2 == 1;
        if !changes && rng.u8(..6) == 0 {
            return timely(rng);
        }
        let real_coin = rng.u8(..if changes { 4 } else { 32 }) == 0;
        let mut scenario = match changes {
            true => Self::with_steps(real_coin, rng),
            false => Self::without_steps(rng),
        };
        scenario.network = pick(rng, &[Hostile, Hostile, Hostile, Random, Random, Lockstep]);
        (scenario.real_coin, scenario.is_released) = (real_coin, rng.u8(..4) == 0 || !changes);
        let odds = match (changes, scenario.is_released) {
            (false, _) => 4,
            (true, true) => 3,
            (true, false) => 6,
        };
        if rng.u8(..odds) < 2 {
            scenario.params.fast_anchors = pick(rng, &[0, 1, 6, 6]);
        } else {
            scenario.params = Params::fast_lane();
        }
        scenario.params.horizon_rounds = pick(rng, &[4, 8, 16, 128]);
        scenario.params.max_transaction_bytes = 32;
        scenario.restarts = rng.u8(..3) > 0;
        scenario.longest_write = Time(pick(rng, &[0, 2, 8, 40]));
        scenario.longest_job = Time::delays(pick(rng, &[0, 1, 1, 5, 30]));
        (scenario.transactions, scenario.seed) = (rng.u8(2..10).into(), rng.u64(..));
        match changes {
            true => scenario.trouble_the_operators(rng),
            false => scenario.trouble_the_ordering(rng),
        }
        scenario
    }

    fn with_steps(real_coin: bool, rng: &mut Rng) -> Self {
        // The cost of a dealing grows with the cube of the nodes.
        let most = if real_coin {
            pick(rng, &[4, 5, 5, 7])
        } else {
            7
        };
        let faults = pick(rng, &[0, 0, 1, 1, 1, 1, 2]);
        let mut scenario = loop {
            let trust = random_trust(rng.u64(..));
            if trust.size() <= most {
                let faults = faults.min((trust.size() - 1) / 3);
                let drawn = Self::with_faults(trust, faults, rng, |rng| draw_fault(real_coin, rng));
                if Cast::new(drawn.faulty.clone())
                    .members(&drawn.trust, &Names::new())
                    .len()
                    > 1
                {
                    break drawn;
                }
            }
        };
        if rng.u8(..6) == 0 {
            (scenario.faulty).insert("new1".into(), draw_fault(real_coin, rng));
        }
        let counts = if real_coin {
            [1, 1, 1, 2]
        } else {
            [1, 2, 2, 3]
        };
        let usual = &Step::ALL[..Step::Weaken as usize];
        let steps = (0..pick(rng, &counts)).map(|_| (pick(rng, usual), rng.u64(..1000)));
        (scenario.steps, scenario.clock) = (steps.collect(), true);
        scenario
    }

    fn without_steps(rng: &mut Rng) -> Self {
        loop {
            let (trust, faults) = (random_trust(rng.u64(..)), pick(rng, &[1, 1, 1, 2, 2, 3]));
            let drawn =
                Self::with_faults(trust, faults, rng, |rng| pick(rng, Behaviour::ALL).into());
            if !drawn.members().is_empty() {
                return drawn;
            }
        }
    }

    fn with_faults(
        trust: Admissible,
        faults: usize,
        rng: &mut Rng,
        draw: impl Fn(&mut Rng) -> Fault,
    ) -> Self {
        let mut nodes = Vec::from_iter(trust.nodes().iter());
        rng.shuffle(&mut nodes);
        let mut scenario = Self::new(trust);
        for node in nodes.into_iter().take(faults) {
            scenario.add_fault(node, draw(rng));
        }
        scenario
    }

    /// Perhaps a mishap among the steps, and a rule.
    fn trouble_the_operators(&mut self, rng: &mut Rng) {
        // A dealing must fit.
        self.params.max_vertex_bytes = if self.real_coin { 6000 } else { 1500 };
        if rng.u8(..3) == 0 {
            let position = rng.u8(..=self.steps.len() as u8).into();
            let mishap = pick(rng, &Step::ALL[Step::Weaken as usize..]);
            self.steps.insert(position, (mishap, rng.u64(..1000)));
        }
        if self.longest_job <= Time::DELAY {
            self.rule_workers = pick(rng, &[0, 0, 0, 4]);
        }
    }

    /// A load that fills vertices, perhaps no clock or the starving network, and wrong dates.
    fn trouble_the_ordering(&mut self, rng: &mut Rng) {
        self.params.max_vertex_bytes = pick(rng, &[36, 128]);
        (self.transactions, self.outsiders_submit) = (rng.u8(20..80).into(), rng.bool());
        self.clock = rng.u8(..4) > 0;
        // It never heals, and could keep a member under a shorter horizon for ever.
        if self.params.fast_lane && self.params.horizon_rounds >= 16 && rng.u8(..4) == 0 {
            (self.network, self.restarts) = (NetworkKind::Starving, false);
        }
        // With the faulty nodes' up to a third of the dates are wrong, as long as some members need no wrong one.
        let (error, mut wrong) = (pick(rng, &[DAY_MS, -DAY_MS]), self.faulty_nodes());
        let outsiders = self.trust.nodes().difference(&self.members());
        let mut correct = Vec::from_iter(self.trust.nodes().difference(&wrong).iter());
        rng.shuffle(&mut correct);
        for node in correct {
            wrong.insert(node);
            if wrong.len() > self.trust.size() / 3
                || self.trust.guild(&wrong.union(&outsiders)).is_empty()
            {
                break;
            }
            self.wrong_dates.push((node, error));
        }
    }
}

fn draw_fault(real_coin: bool, rng: &mut Rng) -> Fault {
    match rng.u8(..8) {
        0 => Behaviour::Crash.into(),
        1..4 if real_coin => Fault::Cheats(pick(rng, Cheat::IN_DEALING)),
        4..6 if real_coin => Fault::Cheats(pick(rng, Cheat::ALL)),
        1..4 => Fault::Cheats(pick(rng, &Cheat::ALL[Cheat::IN_DEALING.len()..])),
        _ => Fault::Orders(pick(rng, Behaviour::ALL), pick(rng, &[0, 0, 1, 1, 2])),
    }
}
