//! A founded network in lockstep, which is changed by hand and measured.

use std::collections::BTreeMap;

use kith_core::NodeId;
use kith_core::epochs::{Amendment, Card, ChangeRequest, Epoch, OwnChange, Settings};
use kith_core::ordering::Params;
use kith_core::proof::SigningKey;
use kith_core::trust::{Admissible, Formula, Trust};
use kith_memory::network::Lockstep;
use kith_memory::{Cluster, Host, Observer};
use kith_memory::{Options, Time};

/// No change in lockstep takes this long.
const PATIENCE_DELAYS: u64 = 2000;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Kind {
    Address,
    Key,
    Settings,
    /// A newcomer takes the place of a node of the top tier, in every formula.
    Replace,
}

impl Kind {
    pub(crate) const ALL: [Self; 4] = [Self::Address, Self::Key, Self::Settings, Self::Replace];
}

pub(crate) struct Changing<O> {
    pub(crate) cluster: Cluster<Lockstep, O>,
    /// Of the running nodes, by name.
    pub(crate) hosts: BTreeMap<String, NodeId>,
    /// Whether each of them is offered a transaction in each delay. It holds the time of that.
    pub(crate) is_loaded: bool,
    serial: u64,
}

impl<O: Observer> Changing<O> {
    /// Runs it until it has a joint coin.
    pub(crate) fn found(trust: &Admissible, observer: O) -> Self {
        let mut options = Options::default();
        options.snapshot_every_records = 500;
        let mut network = Self {
            cluster: Cluster::new(Lockstep, observer, options),
            hosts: BTreeMap::new(),
            is_loaded: false,
            serial: 0,
        };
        let names = trust.names(trust.nodes());
        let keys = Vec::from_iter(names.iter().map(|_| network.new_key()));
        let founders = names.into_iter().zip(keys);
        let cards = founders
            .clone()
            .map(|(name, key)| Card::new(name, "host:1", &key));
        let genesis = Epoch::genesis(trust, &Vec::from_iter(cards), Params::fast_lane()).unwrap();
        for (name, key) in founders {
            let host = network.cluster.add(Host::new(genesis.clone(), key));
            network.hosts.insert(name.into(), host);
        }
        network.reach(1);
        network
    }

    pub(crate) fn epoch(&self) -> Epoch {
        let host = *self.hosts.values().next().unwrap();
        self.cluster.machine(host).epoch().clone()
    }

    pub(crate) fn run(&mut self, delays: u64) {
        for _ in 0..delays {
            let now = self.cluster.now();
            for &host in self.hosts.values().filter(|_| self.is_loaded) {
                self.cluster
                    .submit(host, now.0.to_be_bytes().to_vec().into());
            }
            self.cluster.run_until(now + Time::DELAY);
        }
    }

    /// Runs until all vote in the next epoch. The first running node of the top tier is the one to change.
    pub(crate) fn change(&mut self, kind: Kind) {
        let epoch = self.epoch();
        let top = epoch.trust().names(epoch.trust().top_tier());
        let name = top
            .into_iter()
            .find(|&name| self.hosts.contains_key(name))
            .unwrap();
        let (host, key, mut own) = (self.hosts[name], self.new_key(), OwnChange::default());
        match kind {
            Kind::Address => own.address = Some(format!("host:{}", self.serial)),
            Kind::Key => {
                own.key = Some(key.public_key());
                self.cluster.add_key(host, key);
            }
            Kind::Settings => {
                let mut settings = Settings::default();
                settings.horizon_rounds = Some(epoch.config().params().horizon_rounds ^ 1);
                self.approve(&Amendment::default().with_settings(settings));
            }
            Kind::Replace => self.replace(name, key),
        }
        if own != OwnChange::default() {
            self.cluster.wish(host, ChangeRequest::Change(own));
        }
        self.reach(epoch.number() + 1);
        if let Kind::Replace = kind {
            self.cluster.crash(host);
        }
    }

    fn replace(&mut self, leaver: &str, key: SigningKey) {
        let (epoch, name) = (self.epoch(), format!("new{:04}", self.serial));
        let (trust, card) = (epoch.trust(), Card::new(&name, "host:1", &key));
        let row = |node| -> (&str, Formula) {
            let old = trust.name(node);
            (
                if old == leaver { &name } else { old },
                trust.formula(node).clone(),
            )
        };
        let next = Trust::new(trust.nodes().iter().map(row)).unwrap();
        let amendment = Amendment::between(&epoch, &next, &[card]).unwrap();
        let lineage = self.cluster.lineage(self.hosts[leaver]).clone();
        let mut host = Host::new(lineage.genesis().clone(), key);
        (host.start.first, host.start.epoch) = (epoch.first_commit(), epoch.clone());
        host.lineage = lineage;
        self.hosts.insert(name, self.cluster.add(host));
        self.approve(&amendment);
        self.hosts.remove(leaver);
    }

    fn approve(&mut self, amendment: &Amendment) {
        for &host in self.hosts.values() {
            self.cluster
                .wish(host, ChangeRequest::Approve(amendment.clone()));
        }
    }

    fn reach(&mut self, number: u64) {
        for _ in 0..PATIENCE_DELAYS {
            let mut machines = self.hosts.values().map(|&host| self.cluster.machine(host));
            if machines.all(|node| node.epoch().number() == number && node.orderer().is_some()) {
                return;
            }
            self.run(1);
        }
        panic!("epoch {number} does not begin");
    }

    fn new_key(&mut self) -> SigningKey {
        self.serial += 1;
        let mut seed = [0; 32];
        seed[..8].copy_from_slice(&self.serial.to_le_bytes());
        SigningKey::from_seed(&seed)
    }
}
