//! What a starting node takes from its options.

use kith_core::epochs::{self, Epoch, Keyring, NamedFormula, Nonce};
use kith_store::HandoverFiles;
use kith_trust::text::did_you_mean;

use super::Options;
use crate::keys::random;
use crate::{Error, links};

impl Options {
    pub(crate) fn expect_startable(&self) -> Result<(), Error> {
        let application = &self.network.config().params().application;
        // A follower needs the rule too, since a change may give it a vote while it runs.
        if !application.is_empty() && !self.is_rule_settled {
            return Err(Error::Invalid(format!(
                "the network is for the application {application:?}, but this node has no rule for \
                 transactions, and would commit anything: call `Options::with_rule` or `without_rule`"
            )));
        } else if self.http.is_some() && cfg!(not(feature = "http")) {
            return Err(Error::Invalid(
                "serving HTTP needs the feature `http`".into(),
            ));
        }
        self.expect_log()
    }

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
        let formula = (self.formula.iter()).filter(|_| trust.find(&self.name).is_none());
        let trusted = (formula.flat_map(NamedFormula::names)).map(|name| ("quorums", name));
        let moved = self.settings.addresses.keys();
        for (setting, name) in trusted.chain(moved.map(|name| ("addresses", name))) {
            if *name != self.name && trust.find(name).is_none() {
                let hint = did_you_mean(name, trust.names(trust.nodes()));
                tracing::warn!("`{setting}` names {name}, which is not in the network yet{hint}");
            }
        }
    }

    pub(super) fn machine_setup(&self, latest: Epoch) -> Result<epochs::Setup, Error> {
        let (genesis, key) = (self.network.genesis(), self.keys.oldest()?.public_key());
        let mut setup = epochs::Setup::new(genesis.clone(), key, Nonce(*random()?));
        setup.keys = self.keys.held().map(|key| key.public_key()).collect();
        setup.sources = self.settings.sources.iter().map(|s| s.key).collect();
        (setup.latest, setup.rejoins) = (latest, self.rejoins);
        (setup.formula, setup.name) = (self.formula.clone(), self.name.clone());
        let (choices, is_judged) = (self.choices.clone(), self.settings.rule_workers > 0);
        Ok(setup.with_ordering(move |setup| {
            let setup = choices.iter().fold(setup, |setup, choose| choose(setup));
            match is_judged {
                true => setup.with_judged_submissions(),
                false => setup,
            }
        }))
    }

    pub(crate) fn links(&mut self, handovers: HandoverFiles) -> links::Setup {
        links::Setup {
            network: self.network.clone(),
            listen: self.listen,
            socket: self.socket.take(),
            keys: self.keys.held().cloned().collect(),
            handovers: Some(handovers),
            lookup: self.lookup.clone(),
            distance: self.distance.clone(),
        }
    }

    pub(crate) fn keyring(&self) -> Keyring {
        let mut keyring = Keyring::default();
        (self.keys.held()).for_each(|key| keyring.add(key.signing_key()));
        // The application's signer holds the first key alone.
        if let Some((signer, first)) = self.signer.clone().zip(self.keys.link.as_ref()) {
            keyring = keyring.with_signer(first.public_key(), signer);
        }
        (self.keys.coin.iter().cloned()).fold(keyring, Keyring::with_dealt_secret)
    }
}
