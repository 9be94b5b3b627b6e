//! One machine, with all that its driver keeps.

use std::collections::BTreeMap;

use kith_core::epochs::{Contacts, Epoch, Epochs, Keyring, Lineage, Nonce, Returned, Setup, Start};
use kith_core::proof::{PublicKey, SigningKey};
use kith_core::{CommitIndex, NodeId};

use super::Conduct;
use super::serve::{HeldQuestion, Signatures};
use crate::hardware::Hardware;

/// What a host is made from. Start from [`Host::new`].
#[non_exhaustive]
pub struct Host {
    /// Of its first start. Its `latest` is taken from `lineage`, and later starts draw their own nonces.
    pub setup: Setup,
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
    /// Its first nonce follows from the key.
    pub fn new(genesis: Epoch, key: SigningKey) -> Self {
        let public = key.public_key();
        let nonce = Nonce(std::array::from_fn(|position| public.0[position]));
        Self {
            setup: Setup::new(genesis.clone(), public, nonce),
            start: Start::first_log(genesis.clone()),
            keyring: Keyring::new(key),
            lineage: Lineage::new(genesis),
            conduct: Box::new(()),
        }
    }
}

pub(super) struct State {
    pub(super) machine: Epochs,
    pub(super) conduct: Box<dyn Conduct>,
    pub(super) hardware: Hardware,
    pub(super) keys: Vec<PublicKey>,
    pub(super) keyring: Keyring,
    pub(super) lineage: Lineage,
    pub(super) returned: Vec<Returned>,
    pub(super) signatures: Signatures,
    pub(super) session: Session,
}

/// What a crash takes from the driver.
#[derive(Default)]
pub(super) struct Session {
    pub(super) contacts: Option<Contacts>,
    /// The hosts that it is linked with, by their keys, and its own key on each link.
    pub(super) links: BTreeMap<(PublicKey, NodeId), PublicKey>,
    /// The number of its open question with each source.
    pub(super) asked: BTreeMap<PublicKey, u64>,
    /// One for each host that waits for news from it.
    pub(super) held: BTreeMap<NodeId, HeldQuestion>,
}

impl State {
    /// One that is not running yet.
    pub(super) fn new(mut host: Host) -> Self {
        host.setup.latest = host.lineage.latest().clone();
        let (keys, machine) = (host.setup.keys.clone(), Epochs::new(host.setup, host.start));
        let mut hardware = Hardware::default();
        hardware.disk.compact(machine.snapshot(), 0);
        Self {
            machine,
            conduct: host.conduct,
            hardware,
            keys,
            keyring: host.keyring,
            lineage: host.lineage,
            returned: Vec::new(),
            signatures: Signatures::default(),
            session: Session::default(),
        }
    }

    /// Of a start from its disk.
    pub(super) fn setup(&self, nonce: Nonce) -> Setup {
        let mut setup = self.machine.setup().clone();
        (setup.latest, setup.keys) = (self.lineage.latest().clone(), self.keys.clone());
        (setup.nonce, setup.rejoins) = (nonce, false);
        setup
    }

    /// The key that it presents, while it runs.
    pub(super) fn key(&self) -> Option<PublicKey> {
        Some(self.session.contacts.as_ref()?.own_key)
    }

    /// The index after that of its last durable commit.
    pub(super) fn next_commit(&self) -> CommitIndex {
        let last = self.hardware.disk.commits().last();
        last.map_or(CommitIndex(0), |commit| commit.index().next())
    }
}
