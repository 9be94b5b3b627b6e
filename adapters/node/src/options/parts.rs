//! What a starting node takes from its options.

use std::path::PathBuf;

use kith_core::epochs::{self, Epoch, Keyring, Nonce};
use kith_core::replica::{self, Settings};
use kith_store::HandoverFiles;
use kith_trust::text::did_you_mean;

use super::Options;
use crate::keys::random;
use crate::{Error, Source, links};

impl Options {
    /// For one start. Call it before the log is opened: for a rejoin it makes one, if there is none.
    pub(crate) fn epochs_setup(&self, latest: Epoch) -> Result<epochs::Setup, Error> {
        let setup = self.machine_setup(latest)?;
        let (latest, name) = (&setup.latest, &self.name);
        let seat = latest.trust().find(name).and_then(|node| latest.seat(node));
        // An erased key only shows that the handovers are older than the secret.
        if let Some(seat) = seat.filter(|seat| !self.keys.public().contains(&seat.key)) {
            let (number, key) = (latest.number(), seat.key);
            let cause = format!("epoch {number} gives {name} the key {key}, which this node lacks");
            let cure =
                "Put back its latest secret.toml, or have it removed and join under a new name";
            if self.rejoins {
                return Err(Error::Invalid(format!(
                    "{cause}, so it cannot rejoin. {cure}"
                )));
            }
            tracing::warn!("{cause}, so it cannot vote. {cure}");
        }
        self.prepare_log().map(|()| setup)
    }

    /// They may be misspelt, or yet to join.
    pub(crate) fn warn_of_unknown_names(&self, latest: &Epoch) {
        let trust = latest.trust();
        let formula = self
            .formula
            .iter()
            .filter(|_| trust.find(&self.name).is_none());
        let trusted = formula
            .flat_map(|formula| formula.names())
            .map(|name| ("quorums", name));
        for (setting, name) in trusted.chain(self.addresses.keys().map(|name| ("addresses", name)))
        {
            if *name != self.name && trust.find(name).is_none() {
                let hint = did_you_mean(name, trust.names(trust.nodes()));
                tracing::warn!("`{setting}` names {name}, which is not in the network yet{hint}");
            }
        }
    }

    pub(super) fn machine_setup(&self, latest: Epoch) -> Result<epochs::Setup, Error> {
        let (genesis, key) = (self.network.genesis(), self.key.public_key());
        let mut setup = epochs::Setup::new(genesis.clone(), key, Nonce(*random()?));
        setup.keys = self.keys.held().map(|key| key.public_key()).collect();
        setup.sources = self.sources.iter().map(|s| s.key).collect();
        (setup.latest, setup.rejoins) = (latest, self.rejoins);
        (setup.formula, setup.name) = (self.formula.clone(), self.name.clone());
        let (choices, is_judged) = (self.choices.clone(), self.has_batch_rule);
        Ok(setup.with_ordering(move |setup| {
            let setup = choices.iter().fold(setup, |setup, choose| choose(setup));
            match is_judged {
                true => setup.with_judged_submissions(),
                false => setup,
            }
        }))
    }

    pub(crate) fn settings(&self) -> Settings {
        let source = |source: &Source| replica::Source {
            name: source.name.clone(),
            key: source.key,
            address: source.address.clone(),
        };
        let mut settings = Settings::default();
        settings.sources = self.sources.iter().map(source).collect();
        settings.followers = self.followers.clone();
        settings.addresses = self.addresses.clone();
        settings.founding_addresses = self.network.listed_addresses();
        if self.has_batch_rule {
            settings.rule_workers = std::thread::available_parallelism().map_or(1, usize::from);
        }
        settings.shares_writes = self.batch_interval.is_zero();
        // The log knows when its segment is full.
        settings.snapshot_bytes = None;
        settings
    }

    pub(crate) fn links(&mut self, handovers: HandoverFiles) -> links::Setup {
        links::Setup {
            network: self.network.clone(),
            listen: self.listen,
            socket: self.socket.take(),
            keys: self.keys.held().cloned().collect(),
            followers: self.followers.clone(),
            handovers: Some(handovers),
            lookup: self.lookup.clone(),
            distance: self.distance.clone(),
        }
    }

    pub(crate) fn keyring(&self) -> Keyring {
        let mut keyring = Keyring::default();
        (self.keys.held()).for_each(|key| keyring.add(key.signing_key()));
        // The application's signer holds the first key alone.
        if let Some(signer) = self.signer.clone().filter(|_| self.keys.link.is_some()) {
            keyring = keyring.with_signer(self.key.public_key(), signer);
        }
        (self.keys.coin.iter().cloned()).fold(keyring, Keyring::with_dealt_secret)
    }

    /// Only a node with a `node.toml` has one.
    pub(crate) fn control_socket(&self) -> Option<PathBuf> {
        self.control_socket.clone()
    }
}
