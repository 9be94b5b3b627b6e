//! A scenario from a seed.

use fastrand::Rng;
use kith_core::ordering::Params;
use kith_memory::Time;

use super::cast::Names;
use super::{Cast, Cheat, Fault, Scenario, Step};
use crate::adversary::pick;
use crate::{Behaviour, NetworkKind, random_trust};

impl Scenario {
    /// The scenario that `seed` picks, which a later release may change. One in four deals real keys.
    pub fn random(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed.rotate_left(17) ^ 0x9e37_79b9_7f4a_7c15);
        let real_coin = rng.u8(..4) == 0;
        // The cost of a dealing grows with the cube of the nodes.
        let most = if real_coin {
            pick(&mut rng, &[4, 5, 5, 7])
        } else {
            7
        };
        let faults = pick(&mut rng, &[0, 0, 1, 1, 1, 1, 2]);
        let mut scenario =
            std::iter::repeat_with(|| Self::with_faults(most, faults, real_coin, &mut rng))
                .take(200)
                .find_map(|scenario| scenario)
                .unwrap_or_else(|| Self::new(random_trust(seed)));
        if rng.u8(..6) == 0 {
            scenario
                .faulty
                .insert("new1".into(), draw_fault(real_coin, &mut rng));
        }
        let count = pick(
            &mut rng,
            if real_coin {
                &[1, 1, 1, 2]
            } else {
                &[1, 2, 2, 3]
            },
        );
        let (usual, mishaps) = Step::ALL.split_at(Step::Weaken as usize);
        scenario.steps = (0..count)
            .map(|_| (pick(&mut rng, usual), rng.u64(..1000)))
            .collect();

        use NetworkKind::{Hostile, Lockstep, Random};
        scenario.network = pick(
            &mut rng,
            &[Hostile, Hostile, Hostile, Random, Random, Lockstep],
        );
        (scenario.real_coin, scenario.is_released) = (real_coin, rng.u8(..4) == 0);
        if rng.u8(..if scenario.is_released { 3 } else { 6 }) < 2 {
            scenario.params = Params::fixed_anchors();
            scenario.params.fast_anchors = pick(&mut rng, &[0, 1, 6, 6]);
        }
        scenario.params.horizon_rounds = pick(&mut rng, &[4, 8, 16, 128]);
        scenario.params.max_transaction_bytes = 32;
        scenario.params.max_vertex_bytes = if real_coin { 6000 } else { 1500 };
        scenario.restarts = rng.u8(..3) > 0;
        scenario.longest_write = Time(pick(&mut rng, &[0, 2, 8, 40]));
        scenario.longest_job = Time::delays(pick(&mut rng, &[0, 1, 1, 5, 30]));
        (scenario.transactions, scenario.seed) = (rng.u8(2..10).into(), rng.u64(..));
        if rng.u8(..3) == 0 {
            let position = rng.u8(..=count).into();
            (scenario.steps).insert(position, (pick(&mut rng, mishaps), rng.u64(..1000)));
        }
        if scenario.longest_job <= Time::DELAY {
            scenario.rule_workers = pick(&mut rng, &[0, 0, 0, 4]);
        }
        scenario
    }

    fn with_faults(most: usize, faults: usize, real_coin: bool, rng: &mut Rng) -> Option<Self> {
        let trust = Some(random_trust(rng.u64(..))).filter(|trust| trust.size() <= most)?;
        let mut names = trust.names(trust.nodes());
        rng.shuffle(&mut names);
        let faulty = names.into_iter().take(faults.min((trust.size() - 1) / 3));
        let mut scenario = Self::new(trust.clone());
        scenario.faulty = faulty
            .map(|name| (name.into(), draw_fault(real_coin, rng)))
            .collect();
        (Cast::new(scenario.faulty.clone())
            .members(&trust, &Names::new())
            .len()
            > 1)
        .then_some(scenario)
    }
}

fn draw_fault(real_coin: bool, rng: &mut Rng) -> Fault {
    match rng.u8(..8) {
        0 => Fault::Orders(Behaviour::Crash, 0),
        1..4 if real_coin => Fault::Cheats(pick(rng, Cheat::IN_DEALING)),
        4..6 if real_coin => Fault::Cheats(pick(rng, Cheat::ALL)),
        1..4 => Fault::Cheats(pick(rng, &Cheat::ALL[Cheat::IN_DEALING.len()..])),
        _ => Fault::Orders(pick(rng, Behaviour::ALL), pick(rng, &[0, 0, 1, 1, 2])),
    }
}
