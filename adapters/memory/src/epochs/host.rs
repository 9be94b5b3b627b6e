//! One replica, with all that its host keeps.

use std::cell::RefCell;
use std::collections::BTreeMap;

use kith_core::epochs::{Epoch, Epochs, Keyring, Lineage, Nonce, Returned, Setup, Start};
use kith_core::proof::{PublicKey, SigningKey};
use kith_core::replica::{Followers, Job, Outcome, Peers, Replica, Settings, Write};
use kith_core::{CommitIndex, NodeId};

use super::Conduct;
use super::links::Link;
use super::storage::{Signatures, Storage};
use crate::hardware::Hardware;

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
}

pub(super) struct State {
    pub(super) replica: Replica,
    pub(super) conduct: Box<dyn Conduct>,
    pub(super) settings: Settings,
    pub(super) hardware: Hardware,
    /// The commit at which its log began.
    pub(super) first: CommitIndex,
    pub(super) keys: Vec<PublicKey>,
    pub(super) keyring: Keyring,
    pub(super) lineage: Lineage,
    pub(super) returned: Vec<Returned>,
    pub(super) signatures: Signatures,
    pub(super) session: Session,
}

/// What a crash takes from the host.
#[derive(Default)]
pub(super) struct Session {
    pub(super) peers: Option<Peers>,
    /// By the host at the other end.
    pub(super) links: BTreeMap<NodeId, Link>,
    /// Those that the disk is busy with.
    pub(super) writes: Option<Vec<Write>>,
    /// Those that its jobs have read.
    epochs: BTreeMap<u64, Epoch>,
    /// The id of the last submission that was taken.
    pub(super) last_taken: Option<u64>,
}

impl State {
    /// One that is not running yet.
    pub(super) fn new(mut host: Host) -> Self {
        host.setup.latest = host.lineage.latest().clone();
        host.setup.sources = Vec::from_iter(host.settings.sources.iter().map(|source| source.key));
        let (keys, machine) = (host.setup.keys.clone(), Epochs::new(host.setup, host.start));
        let mut hardware = Hardware::default();
        hardware.disk.compact(machine.snapshot(), 0);
        Self {
            first: machine.next_commit(),
            replica: Replica::around(machine, host.settings.clone()),
            conduct: host.conduct,
            settings: host.settings,
            hardware,
            keys,
            keyring: host.keyring,
            lineage: host.lineage,
            returned: Vec::new(),
            signatures: Signatures::new(),
            session: Session::default(),
        }
    }

    /// Of a start from its disk.
    pub(super) fn setup(&self, nonce: Nonce) -> Setup {
        let mut setup = self.replica.epochs().setup().clone();
        (setup.latest, setup.keys) = (self.lineage.latest().clone(), self.keys.clone());
        (setup.nonce, setup.rejoins) = (nonce, false);
        setup
    }

    pub(super) fn run(&mut self, job: Job) -> Outcome {
        let storage = Storage {
            first: self.first,
            commits: self.hardware.disk.commits(),
            lineage: RefCell::new(&mut self.lineage),
            epochs: RefCell::new(&mut self.session.epochs),
            signatures: RefCell::new(&mut self.signatures),
        };
        let conduct = &mut self.conduct;
        job.run(&storage, &self.keyring, |plan| conduct.admit(plan))
    }
}
