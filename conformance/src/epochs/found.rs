//! Founding a network, and starting its hosts.

use fastrand::Rng;
use kith_core::NodeId;
use kith_core::coin::{self, CoinSecret};
use kith_core::epochs::{Card, Epoch, Objection};
use kith_core::ordering::Config;
use kith_core::proof::SigningKey;
use kith_memory::Options;
use kith_memory::epochs::{Cluster, Conduct, Host};

use super::cast::{Names, Part};
use super::links::Links;
use super::run::{MakeConduct, Run};
use super::watcher::Watcher;
use super::{Cast, Cheat, Fault, Scenario};
use crate::Behaviour;
use crate::adversary::{Across, Cheater, Falsifier, Flooder, Half, Withholder, pick};
use crate::scenario::START_DATE_MS;

const DAY_MS: i64 = 86_400_000;

impl<'a> Run<'a> {
    pub(super) fn found(
        scenario: &'a Scenario,
        conduct: MakeConduct<'a>,
    ) -> Result<Self, Objection> {
        let (mut rng, cast) = (
            Rng::with_seed(scenario.seed),
            Cast::new(scenario.faulty.clone()),
        );
        if cast.members(&scenario.trust, &Names::new()).is_empty() {
            return Err(Objection::Invalid(
                "the faulty nodes leave no closed and safe set".into(),
            ));
        }
        let mut options = Options::default();
        options.seed = rng.u64(..);
        options.snapshot_every_records = scenario.trust.size() * usize::from(rng.u16(5..200));
        (options.longest_job, options.longest_write) =
            (scenario.longest_job, scenario.longest_write);
        options.encode = rng.u8(..8) == 0;
        let links = Links::new(scenario.network, rng.u64(..));
        let mut run = Self::new(
            scenario,
            conduct,
            Cluster::new(links, Watcher::new(cast), options),
            rng,
        );

        let names = scenario.trust.names(scenario.trust.nodes());
        let keys: Vec<_> = names.iter().map(|name| run.draw_key(name)).collect();
        let (genesis, secrets) = genesis(scenario, &keys, &mut run.rng)?;
        run.count("released_genesis", scenario.is_released);
        run.count(
            "genesis_without_coin",
            scenario.real_coin && !scenario.is_released,
        );
        run.world.observer_mut().open(genesis.clone());
        for (position, (name, key)) in names.into_iter().zip(keys).enumerate() {
            run.start(name, || {
                let mut host = Host::new(genesis.clone(), key.clone());
                if let Some(secret) = secrets.get(position) {
                    host.keyring = host.keyring.with_dealt_secret(secret.clone());
                }
                host
            });
        }
        Ok(run)
    }

    pub(super) fn draw_key(&mut self, name: &str) -> SigningKey {
        let key = SigningKey::from_seed(&std::array::from_fn(|_| self.rng.u8(..)));
        self.cast_mut().owners.insert(key.public_key(), name.into());
        self.cast_mut().keyring.add(key.clone());
        key
    }

    /// Starts the first log of a node, which behaves as the scenario says.
    pub(super) fn start(&mut self, name: &str, make: impl Fn() -> Host) {
        let (fault, seed) = (self.cast().faulty.get(name).copied(), self.rng.u64(..));
        let accomplices = self.cast().faulty.keys().cloned().collect();
        self.count("cheats", matches!(fault, Some(Fault::Cheats(_))));
        let conducts: Vec<Box<dyn Conduct>> = match fault {
            None => vec![(self.conduct)(name)],
            Some(Fault::Orders(Behaviour::Crash, 0)) => Vec::new(),
            Some(Fault::Orders(Behaviour::Twin, _)) => {
                vec![Box::new(Half::new(false)), Box::new(Half::new(true))]
            }
            Some(Fault::Orders(how, from)) => {
                vec![Box::new(Across::new(Some(how), from, accomplices, seed))]
            }
            Some(Fault::Cheats(Cheat::JunkNotices)) => {
                vec![Box::new(Across::new(None, seed % 2, accomplices, seed))]
            }
            Some(Fault::Cheats(Cheat::WithholdsReplies)) => vec![Box::new(Withholder)],
            Some(Fault::Cheats(Cheat::ForgesReplies)) => vec![Box::new(Falsifier(self.rng.fork()))],
            Some(Fault::Cheats(Cheat::FloodsRequests)) => {
                vec![Box::new(Flooder::new(self.rng.fork()))]
            }
            Some(Fault::Cheats(cheat)) => vec![Box::new(Cheater::new(cheat, seed))],
        };
        for conduct in conducts {
            let mut host = make();
            (host.conduct, host.settings.rule_workers) = (conduct, self.scenario.rule_workers);
            if self.scenario.rule_workers > 0 {
                host.setup = host.setup.with_ordering(|setup| setup.with_rule(|_| true));
            }
            self.enrol(name, true);
            let host = self.world.add(host);
            let error = fault.map_or(0, |_| pick(&mut self.rng, &[DAY_MS, -DAY_MS]));
            self.world
                .set_date(host, START_DATE_MS.saturating_add_signed(error));
        }
    }

    /// To be called for each host, before it starts.
    pub(super) fn enrol(&mut self, name: &str, is_first_log: bool) -> NodeId {
        self.world.network_mut().names.push(name.into());
        let hosts = &mut self.cast_mut().hosts;
        hosts.push(Part {
            name: name.into(),
            is_first_log,
            is_on: is_first_log,
            is_lost: false,
            rejoins: false,
            nonces: Vec::new(),
            epoch: 0,
            stored_epoch: 0,
            open_proofs: 0,
            standing: None,
        });
        NodeId(hosts.len() as u16 - 1)
    }
}

/// With the secrets of the first release's dealer, if it has one.
fn genesis(
    scenario: &Scenario,
    keys: &[SigningKey],
    rng: &mut Rng,
) -> Result<(Epoch, Vec<CoinSecret>), Objection> {
    let (trust, mut params) = (&scenario.trust, scenario.params.clone());
    // The stand-in's leaders follow from the configuration, so each seed needs its own.
    params.application = format!("simulation {}", scenario.seed);
    if !scenario.is_released {
        let names = trust.names(trust.nodes()).into_iter();
        let cards: Vec<_> = names
            .zip(keys)
            .map(|(name, key)| Card::new(name, "host:1", key))
            .collect();
        let found = if scenario.real_coin {
            Epoch::genesis
        } else {
            Epoch::with_predictable_coin_for_simulation
        };
        return Ok((found(trust, &cards, params)?, Vec::new()));
    }
    let (config, secrets) = if scenario.real_coin {
        let (public, secrets) = coin::deal(trust, &std::array::from_fn(|_| rng.u8(..)));
        (Config::new(trust.clone(), public, params), secrets)
    } else {
        (
            Config::with_predictable_coin_for_simulation(trust.clone(), params),
            Vec::new(),
        )
    };
    let config = config.map_err(|error| Objection::Invalid(error.to_string()))?;
    Ok((
        Epoch::released(&config, keys.iter().map(SigningKey::public_key))?,
        secrets,
    ))
}
