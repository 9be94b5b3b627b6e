//! Founding a network, and starting its hosts.

use fastrand::Rng;
use kith_core::coin::{self, CoinSecret};
use kith_core::epochs::{Card, Epoch};
use kith_core::ordering::Config;
use kith_core::proof::SigningKey;
use kith_core::{NodeId, NodeSet};
use kith_memory::{Cluster, Conduct, Host, Options, Time};

use super::cast::Part;
use super::{Cast, DAY_MS, Links, MakeConduct, Names, Run, START_DATE_MS, Watcher};
use crate::adversary::pick;
use crate::scenario::distant_members;
use crate::{Behaviour, Fault, Scenario, ScenarioError};

impl<'a> Run<'a> {
    /// Starts the founders, each as the host with the number of its position. `conduct` makes that of
    /// each correct host from its node's name.
    pub fn new(scenario: &'a Scenario, conduct: MakeConduct<'a>) -> Result<Self, ScenarioError> {
        let (mut rng, mut cast) = (
            Rng::with_seed(scenario.seed),
            Cast::new(scenario.faulty.clone()),
        );
        let misdated = scenario
            .wrong_dates
            .iter()
            .map(|&(node, _)| scenario.trust.name(node).into());
        (cast.bound, cast.misdated) = (scenario.check()?, misdated.collect());
        let mut options = Options::default();
        (options.seed, options.clock) = (rng.u64(..), scenario.clock);
        options.snapshot_every_records = scenario.trust.size() * usize::from(rng.u16(5..200));
        options.commits_kept = scenario.commits_kept.unwrap_or(usize::MAX);
        (options.longest_job, options.longest_write) =
            (scenario.longest_job, scenario.longest_write);
        // Encoding would slow a large network down.
        options.encode = rng.u8(..8) == 0 && scenario.trust.size() < 10;
        let links = Links::new(scenario, rng.u64(..));
        let mut run = Self {
            scenario,
            conduct,
            world: Cluster::new(links, Watcher::new(cast), options),
            rng,
            orders: Vec::new(),
            absent: Names::new(),
            obliging: Names::new(),
            newcomers: 0,
            has_late_voter: false,
            // Ticks get no shorter on fast links, so neither does the patience.
            delay: scenario.message_delay().max(Time::DELAY.into()),
            abandoned: NodeSet::new(),
            calm_from: Time(0),
            next_shift: Time(0),
            transactions_left: 0,
        };
        run.found()?;
        run.count_setting();
        Ok(run)
    }

    fn found(&mut self) -> Result<(), ScenarioError> {
        let scenario = self.scenario;
        let names = scenario.trust.names(scenario.trust.nodes());
        let keys: Vec<_> = names.iter().map(|name| self.draw_key(name)).collect();
        let (genesis, secrets) = genesis(scenario, &keys)?;
        let watcher = self.world.observer_mut();
        watcher.report.members = scenario.members();
        watcher.open(genesis.clone(), watcher.report.members.clone());
        let mut hosts = Vec::new();
        for (position, name) in names.iter().enumerate() {
            let conducts = self.conducts(name).into_iter().enumerate();
            hosts.extend(conducts.map(|(instance, conduct)| (instance, position, conduct)));
        }
        hosts.sort_by_key(|&(instance, ..)| instance);
        for (_, position, conduct) in hosts {
            let mut host = Host::new(genesis.clone(), keys[position].clone());
            if let Some(secret) = secrets.get(position) {
                host.keyring = host.keyring.with_dealt_secret(secret.clone());
            }
            self.boot(names[position], host, conduct);
        }
        let silent = scenario.faulty_nodes().difference(&scenario.liars());
        silent.iter().for_each(|host| self.switch_off(host));
        for &(host, error) in &scenario.wrong_dates {
            self.world
                .set_date(host, START_DATE_MS.saturating_add_signed(error));
        }
        Ok(())
    }

    /// Counts the hard cases that the scenario itself sets up.
    fn count_setting(&mut self) {
        let (scenario, report) = (self.scenario, &mut self.world.observer_mut().report);
        let is_slow =
            |fault| matches!(fault, Fault::Orders(how, _) if Behaviour::SLOW.contains(&how));
        let correct = scenario.trust.nodes().difference(&scenario.faulty_nodes());
        let distant = |table| distant_members(&scenario.trust, table, &report.members);
        for (case, times) in [
            (
                "distant_members",
                scenario.round_trips.as_ref().map_or(0, distant),
            ),
            ("fast_lane", scenario.params.fast_lane.into()),
            (
                "genesis_without_coin",
                (scenario.real_coin && !scenario.is_released).into(),
            ),
            (
                "naive_nodes",
                correct.difference(&report.members).len() as u64,
            ),
            ("outages", scenario.outages.len() as u64),
            ("released_genesis", scenario.is_released.into()),
            ("slow_liars", scenario.founders_with(is_slow).len() as u64),
        ] {
            report.coverage.count(case, times);
        }
    }

    /// A new key for the node with this name.
    pub fn draw_key(&mut self, name: &str) -> SigningKey {
        let key = SigningKey::from_seed(&std::array::from_fn(|_| self.rng.u8(..)));
        self.cast_mut().owners.insert(key.public_key(), name.into());
        self.cast_mut().keyring.add(key.clone());
        key
    }

    /// Starts the first log of a node that is no founder, which behaves as the scenario says.
    pub fn start(&mut self, name: &str, make: impl Fn() -> Host) {
        if self.cast().faulty.get(name) != Some(&Behaviour::Crash.into()) {
            for conduct in self.conducts(name) {
                self.boot(name, make(), conduct);
            }
        }
    }

    fn conducts(&mut self, name: &str) -> Vec<Box<dyn Conduct>> {
        let (fault, seed) = (self.cast().faulty.get(name).copied(), self.rng.u64(..));
        self.count("cheats", matches!(fault, Some(Fault::Cheats(_))));
        match fault {
            None | Some(Fault::Custom) => vec![(self.conduct)(name)],
            Some(fault) => fault.conducts(self.cast().faulty.keys().cloned().collect(), seed),
        }
    }

    fn boot(&mut self, name: &str, mut host: Host, conduct: Box<dyn Conduct>) {
        (host.conduct, host.settings.rule_workers) = (conduct, self.scenario.rule_workers);
        host.settings.shares_writes = self.scenario.longest_write > Time(0);
        if self.scenario.rule_workers > 0 {
            host.setup = host.setup.with_ordering(|setup| setup.with_rule(|_| true));
        }
        self.enrol(name, true);
        let host = self.world.add(host);
        let error = match self.cast().is_faulty(name) {
            true => pick(&mut self.rng, &[DAY_MS, -DAY_MS]),
            false => 0,
        };
        self.world
            .set_date(host, START_DATE_MS.saturating_add_signed(error));
    }

    /// To be called for each host, before it starts.
    pub(crate) fn enrol(&mut self, name: &str, is_first_log: bool) -> NodeId {
        self.world.network_mut().names.push(name.into());
        let hosts = &mut self.cast_mut().hosts;
        hosts.push(Part {
            name: name.into(),
            is_first_log,
            is_on: is_first_log,
            ..Part::default()
        });
        NodeId(hosts.len() as u16 - 1)
    }
}

/// With the secrets of the first release's dealer, if it has one.
fn genesis(
    scenario: &Scenario,
    keys: &[SigningKey],
) -> Result<(Epoch, Vec<CoinSecret>), ScenarioError> {
    let (trust, mut params) = (&scenario.trust, scenario.params.clone());
    // The stand-in's leaders follow from the configuration, so each seed needs its own.
    if !scenario.real_coin {
        params.application = format!("simulation {}", scenario.seed);
    }
    if !scenario.is_released {
        let names = trust.names(trust.nodes()).into_iter();
        let cards = Vec::from_iter(
            names
                .zip(keys)
                .map(|(name, key)| Card::new(name, "host:1", key)),
        );
        let found = match scenario.real_coin {
            true => Epoch::genesis,
            false => Epoch::with_predictable_coin_for_simulation,
        };
        return Ok((found(trust, &cards, params)?, Vec::new()));
    }
    let (config, secrets) = if scenario.real_coin {
        let mut seed = [0; 32];
        Rng::with_seed(scenario.seed).fill(&mut seed);
        let (public, secrets) = coin::deal(trust, &seed);
        (Config::new(trust.clone(), public, params)?, secrets)
    } else {
        let config = Config::with_predictable_coin_for_simulation(trust.clone(), params)?;
        (config, Vec::new())
    };
    let keys = keys.iter().map(SigningKey::public_key);
    Ok((Epoch::released(&config, keys)?, secrets))
}
