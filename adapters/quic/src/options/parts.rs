//! What a starting node takes from its options.

use std::path::PathBuf;

use kith_core::epochs::{self, Epoch, Keyring, Nonce};
use kith_core::ordering;
use kith_store::HandoverFiles;

use super::Options;
use crate::files::{HANDOVERS_DIR, KeySaver};
use crate::keys::random;
use crate::transport::Outfit;
use crate::{Error, LinkKey};

impl Options {
    /// The node's handovers, with those that its network has brought.
    pub(crate) fn open_handovers(&self) -> Result<HandoverFiles, Error> {
        let dir = self.state_dir.join(HANDOVERS_DIR);
        let files = HandoverFiles::open(dir, self.network.genesis().clone())?;
        for handover in self.network.lineage().handovers() {
            files.add(handover)?;
        }
        Ok(files)
    }

    /// For one start. Call it before the log is opened: for a rejoin it makes one, if there is none.
    pub(crate) fn epochs_setup(&self, latest: Epoch) -> Result<epochs::Setup, Error> {
        let setup = self.machine_setup(latest)?;
        let (latest, name) = (&setup.latest, &self.name);
        let seat = latest.trust().find(name).and_then(|node| latest.seat(node));
        if let Some(seat) = seat.filter(|seat| !setup.keys.contains(&seat.key)) {
            let (number, key) = (latest.number(), crate::PublicKey::from(seat.key));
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

    pub(super) fn machine_setup(&self, latest: Epoch) -> Result<epochs::Setup, Error> {
        let (genesis, first) = (self.network.genesis(), self.key.public_key());
        let mut setup = epochs::Setup::new(genesis.clone(), first.into(), Nonce(*random()?));
        let later = self.later_keys.iter().map(LinkKey::public_key);
        setup
            .keys
            .extend(later.map(kith_core::proof::PublicKey::from));
        setup.sources = self.sources.iter().map(|s| s.key.into()).collect();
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

    /// A setup for running the application's batch rule on submissions, if there is one.
    pub(crate) fn batch_rule(&self) -> Option<ordering::Setup> {
        self.has_batch_rule.then(|| self.setup.clone())
    }

    pub(crate) fn outfit(&self, handovers: HandoverFiles) -> Outfit {
        Outfit {
            network: self.network.clone(),
            keys: self.link_keys(),
            followers: self.followers.clone(),
            handovers: Some(handovers),
            lookup: self.lookup.clone(),
            distance: self.distance.clone(),
        }
    }

    pub(crate) fn keyring(&self) -> Keyring {
        let mut keyring = Keyring::default();
        (self.link_keys().iter()).for_each(|key| keyring.add(key.signing_key()));
        self.coin
            .iter()
            .cloned()
            .fold(keyring, Keyring::with_dealt_secret)
    }

    /// Each key that the node has had or has asked for, oldest first.
    pub(crate) fn link_keys(&self) -> Vec<LinkKey> {
        let keys = [&self.key].into_iter().chain(&self.later_keys);
        keys.cloned().collect()
    }

    pub(crate) fn key_saver(&self) -> KeySaver {
        self.key_saver.clone()
    }

    /// It is made when the first transactions are returned.
    pub(crate) fn returned_dir(&self) -> PathBuf {
        self.state_dir.join("returned")
    }

    /// Only a node with a `node.toml` has one.
    pub(crate) fn control_socket(&self) -> Option<PathBuf> {
        self.control_socket.clone()
    }
}
