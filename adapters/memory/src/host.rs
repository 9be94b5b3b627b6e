//! One replica, with all that its host keeps.

use std::cell::RefCell;
use std::collections::BTreeMap;

use kith_core::coin::CoinSecret;
use kith_core::epochs::{Epoch, Epochs, Keyring, Lineage, Nonce, Setup, Start};
use kith_core::ordering::Config;
use kith_core::proof::{PublicKey, SigningKey};
use kith_core::replica::{Followers, Job, Outcome, Peers, Replica, Settings, Write};
use kith_core::{Digest, NodeId};

use crate::Conduct;
use crate::Moment;
use crate::disk::{Disk, Signatures, Storage};
use crate::links::Link;

/// What a host is made from. Start from [`Host::new`].
#[non_exhaustive]
pub struct Host {
    /// Of its first start. Its `latest` is taken from `lineage`, and its `sources` from `settings`.
    /// Later starts draw their own nonces.
    pub setup: Setup,
    /// Of each start.
    pub settings: Settings,
    /// Where its log begins.
    pub start: Start,
    /// Its secrets.
    pub keyring: Keyring,
    /// The handovers that it is given.
    pub lineage: Lineage,
    /// How it behaves.
    pub conduct: Box<dyn Conduct>,
}

impl Host {
    /// A correct node with the first log of `key`, from commit 0, that knows nothing but the genesis.
    /// Its first nonce follows from the key, and anyone may follow it.
    pub fn new(genesis: Epoch, key: SigningKey) -> Self {
        let public = key.public_key();
        let nonce = Nonce(std::array::from_fn(|position| public.0[position]));
        let mut settings = Settings::default();
        settings.followers = Followers::Any;
        let founders = genesis.seats().map(|(_, seat)| seat.name.clone());
        settings.founding_addresses = founders.map(|name| (name.clone(), name)).collect();
        Self {
            settings,
            setup: Setup::new(genesis.clone(), public, nonce),
            start: Start::first_log(genesis.clone()),
            keyring: Keyring::new(key),
            lineage: Lineage::new(genesis),
            conduct: Box::new(()),
        }
    }

    /// The nodes of a network that a dealer has made, in order. `secrets` are the dealer's, or none under
    /// the predictable coin. It panics if `config` is that of a later epoch.
    pub fn all_of(config: &Config, secrets: &[CoinSecret]) -> Vec<Self> {
        let key = |node: NodeId| SigningKey::from_seed(&Digest::of(&node.0.to_le_bytes()).0);
        let nodes = config.trust().nodes();
        let genesis = Epoch::released(config, nodes.iter().map(|node| key(node).public_key()));
        let genesis = genesis.expect("the configuration is a first one");
        let mut hosts = Vec::from_iter(
            nodes
                .iter()
                .map(|node| Self::new(genesis.clone(), key(node))),
        );
        for (host, secret) in hosts.iter_mut().zip(secrets) {
            host.keyring = host.keyring.clone().with_dealt_secret(secret.clone());
        }
        hosts
    }
}

pub(crate) struct State {
    pub(crate) replica: Replica,
    pub(crate) conduct: Box<dyn Conduct>,
    pub(crate) settings: Settings,
    pub(crate) disk: Disk,
    /// What its wall clock read at the start of the run.
    pub(crate) first_date_ms: u64,
    pub(crate) keys: Vec<PublicKey>,
    pub(crate) keyring: Keyring,
    pub(crate) lineage: Lineage,
    pub(crate) signatures: Signatures,
    pub(crate) session: Session,
}

/// What a crash takes from the host.
#[derive(Default)]
pub(crate) struct Session {
    pub(crate) is_up: bool,
    /// Whether the machine inside the replica has taken a step.
    pub(crate) has_stepped: bool,
    /// It crashes when it has carried out this many more actions.
    pub(crate) fuse: Option<usize>,
    /// The moment that the replica was last told.
    pub(crate) told: Option<Moment>,
    pub(crate) wake_at: Option<Moment>,
    pub(crate) peers: Option<Peers>,
    /// By the host at the other end.
    pub(crate) links: BTreeMap<NodeId, Link>,
    /// Those that the disk is busy with.
    pub(crate) writes: Option<Vec<Write>>,
    /// Those that its jobs have read.
    epochs: BTreeMap<u64, Epoch>,
    /// The id of the last submission that was taken.
    pub(crate) last_taken: Option<u64>,
}

impl Session {
    /// To be asked before each action.
    pub(crate) fn blows_fuse(&mut self) -> bool {
        let is_blown = self.fuse == Some(0);
        self.fuse = self.fuse.map(|left| left.saturating_sub(1));
        is_blown
    }
}

impl State {
    /// One that is not running yet.
    pub(crate) fn new(mut host: Host) -> Self {
        host.setup.latest = host.lineage.latest().clone();
        host.setup.sources = Vec::from_iter(host.settings.sources.iter().map(|source| source.key));
        let (keys, machine) = (host.setup.keys.clone(), Epochs::new(host.setup, host.start));
        let mut disk = Disk::default();
        disk.compact(machine.snapshot(), 0);
        disk.first = machine.next_commit();
        Self {
            replica: Replica::around(machine, host.settings.clone()),
            conduct: host.conduct,
            settings: host.settings,
            disk,
            first_date_ms: 0,
            keys,
            keyring: host.keyring,
            lineage: host.lineage,
            signatures: Signatures::new(),
            session: Session::default(),
        }
    }

    /// Of a start from its disk.
    pub(crate) fn setup(&self, nonce: Nonce) -> Setup {
        let mut setup = self.replica.epochs().setup().clone();
        (setup.latest, setup.keys) = (self.lineage.latest().clone(), self.keys.clone());
        (setup.nonce, setup.rejoins) = (nonce, false);
        setup
    }

    pub(crate) fn run(&mut self, job: Job) -> Outcome {
        let storage = Storage {
            disk: &self.disk,
            lineage: RefCell::new(&mut self.lineage),
            epochs: RefCell::new(&mut self.session.epochs),
            signatures: RefCell::new(&mut self.signatures),
        };
        job.run(&storage, &self.keyring, |plan| self.conduct.admit(plan))
    }
}
