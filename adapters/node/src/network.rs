//! What every node knows of the network: its configuration, and where to find whom.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use kith_core::NodeId;
use kith_core::coin::{self, CoinPublic};
use kith_core::epochs::{Epoch, Handover, HandoverError, Lineage, Validator};
use kith_core::ordering::{Config, Params};
use kith_core::trust::{Admissible, Formula};

use crate::keys::random;
use crate::{Card, Error, PublicKey, Secret, Source, address};

/// A network in one of its epochs, with each node's address and key. It holds no secret, and never
/// the coin of a simulation. Clones share it.
///
/// Methods that take a [`NodeId`] panic, as a slice does, on a node that is not there.
#[derive(Clone, Debug)]
pub struct Network {
    epoch: Epoch,
    lineage: Arc<Lineage>,
    /// By name, for the seats that have no address of their own.
    pub(crate) addresses: Arc<BTreeMap<String, String>>,
}

impl Network {
    /// A network that has had a dealer. The `i`th member is `NodeId(i)`, with an address `HOST:PORT`.
    pub fn new(
        trust: Admissible,
        coin: CoinPublic,
        params: Params,
        members: Vec<(String, PublicKey)>,
    ) -> Result<Self, Error> {
        for (name, (address, _)) in trust.names(trust.nodes()).into_iter().zip(&members) {
            address::check_of(name, address)?;
        }
        Self::stored(trust, coin, params, members)
    }

    /// Like [`new`](Self::new), for addresses that a file already holds.
    pub(crate) fn stored(
        trust: Admissible,
        coin: CoinPublic,
        params: Params,
        members: Vec<(String, PublicKey)>,
    ) -> Result<Self, Error> {
        expect_one_each(&trust, members.len())?;
        let (mut names, mut addresses) = (HashMap::new(), BTreeMap::new());
        for (name, (address, key)) in trust.names(trust.nodes()).into_iter().zip(&members) {
            if let Some(other) = names.insert(*key, name) {
                return Err(Error::Invalid(format!(
                    "{other} and {name} have the same key"
                )));
            }
            addresses.insert(name.to_owned(), address.clone());
        }
        let keys = members.iter().map(|&(_, key)| key);
        let genesis = Epoch::released(&Config::new(trust, coin, params)?, keys)?;
        Ok(Self::of(Lineage::new(genesis), addresses))
    }

    /// Founds a network without a dealer, from one card for each node, in any order.
    pub fn genesis_of(trust: Admissible, cards: &[Card], params: Params) -> Result<Self, Error> {
        let mut owners = HashMap::new();
        for Card { name, address, .. } in cards {
            address::check_of(name, address)?;
            let other = owners.insert(address.to_ascii_lowercase(), name);
            if let Some(other) = other.filter(|&other| other != name) {
                let cause = format!("{other} and {name} have the same address, {address}");
                return Err(Error::Invalid(cause));
            }
        }
        let genesis = Epoch::genesis(&trust, cards, params)?;
        Ok(Self::of(Lineage::new(genesis), BTreeMap::new()))
    }

    /// In the latest epoch of `lineage`.
    pub(crate) fn of(lineage: Lineage, addresses: BTreeMap<String, String>) -> Self {
        Self {
            epoch: lineage.latest().clone(),
            lineage: Arc::new(lineage),
            addresses: Arc::new(addresses),
        }
    }

    /// Acts as the trusted dealer: draws all keys from the system's random source.
    ///
    /// The `i`th address, `HOST:PORT`, and the `i`th secret belong to `NodeId(i)`.
    pub fn deal(
        trust: Admissible,
        params: Params,
        addresses: Vec<String>,
    ) -> Result<(Self, Vec<Secret>), Error> {
        expect_one_each(&trust, addresses.len())?;
        let (public, shares) = coin::deal(&trust, &*random()?);
        let secrets = shares
            .into_iter()
            .map(|shares| Secret::new(&*random()?, shares))
            .collect::<Result<Vec<_>, _>>()?;
        let keys = secrets.iter().map(Secret::public_key);
        let members = addresses.into_iter().zip(keys).collect();
        Ok((Self::new(trust, public, params, members)?, secrets))
    }

    /// The same network in another of its epochs.
    #[must_use]
    pub fn at(&self, epoch: &Epoch) -> Self {
        Self {
            epoch: epoch.clone(),
            ..self.clone()
        }
    }

    /// For a node that runs, which keeps them on its disk.
    pub(crate) fn without_handovers(self) -> Self {
        let lineage = Arc::new(Lineage::new(self.genesis().clone()));
        Self { lineage, ..self }
    }

    /// The same network after these handovers, which it keeps. A node that starts from it finds its
    /// peers even if all founders have left. It passes over those that it has.
    pub fn after(&self, handovers: impl IntoIterator<Item = Handover>) -> Result<Self, Error> {
        self.extended(handovers, check_signatures)
    }

    pub(crate) fn extended(
        &self,
        handovers: impl IntoIterator<Item = Handover>,
        check: fn(&Handover, &Epoch) -> Result<(), HandoverError>,
    ) -> Result<Self, Error> {
        let mut lineage = (*self.lineage).clone();
        for handover in handovers {
            if handover.closed() >= lineage.latest().number() {
                check(&handover, lineage.latest())
                    .and_then(|()| lineage.add(handover))
                    .map_err(|error| Error::Invalid(error.to_string()))?;
            }
        }
        Ok(Self::of(lineage, (*self.addresses).clone()))
    }

    /// The epoch that the other methods speak of.
    pub fn epoch(&self) -> &Epoch {
        &self.epoch
    }

    /// Epoch 0, whose digest names the network for ever.
    pub fn genesis(&self) -> &Epoch {
        self.lineage.genesis()
    }

    /// The genesis, and the handovers that its files or [`after`](Self::after) have brought.
    pub fn lineage(&self) -> &Lineage {
        &self.lineage
    }

    /// What all nodes must agree on. In epoch 0 of a dealt network, its digest covers neither the
    /// addresses nor the link keys.
    pub fn config(&self) -> &Config {
        self.epoch.config()
    }

    /// Where `node` is dialled. A host name is resolved at each dial. It is empty for a node of a
    /// dealt network that had left before this one was exported.
    pub fn address(&self, node: NodeId) -> &str {
        let seat = self.seat(node);
        match &*seat.address {
            "" => self.addresses.get(&seat.name).map_or("", String::as_str),
            address => address,
        }
    }

    /// The key that `node` must prove to hold.
    pub fn key(&self, node: NodeId) -> PublicKey {
        self.seat(node).key
    }

    fn seat(&self, node: NodeId) -> &Validator {
        self.epoch.seat(node).expect("the network has no such node")
    }

    /// A node to take commits from: the name of a voter, or `KEY@HOST:PORT` for any node.
    pub fn source(&self, text: &str) -> Result<Source, Error> {
        match (text.split_once('@'), self.epoch.trust().find(text)) {
            (Some((key, address)), _) => {
                let key = key.parse()?;
                address::check_stored(address).map_err(Error::Invalid)?;
                Ok(Source::at(key, address))
            }
            (None, Some(voter)) => Ok(Source {
                name: text.into(),
                key: self.key(voter),
                address: self.address(voter).into(),
            }),
            (None, None) => Err(Error::Invalid(format!(
                "{text:?} is no source: write the name of a voter, or KEY@HOST:PORT"
            ))),
        }
    }

    /// The name and the address of the node that has the latest of these keys.
    pub(crate) fn holder_of(&self, keys: &[PublicKey]) -> Option<(&str, &str)> {
        let node = keys
            .iter()
            .rev()
            .find_map(|&key| self.epoch.holder_of(key))?;
        Some((&self.seat(node).name, self.address(node)))
    }
}

/// A node hands a handover on as it has it, so each signature must hold, and a quorum must be there.
fn check_signatures(handover: &Handover, closed: &Epoch) -> Result<(), HandoverError> {
    let signers = handover.signers();
    let all = Formula::of(signers.len(), signers.iter()).ok();
    let all = all.filter(|_| closed.trust().is_any_quorum(&signers));
    let all = all.ok_or(HandoverError::NoQuorum(closed.number()))?;
    handover.verify(closed, &all).map(drop)
}

/// For a handover that the operator vouches for, which may be a forced one.
pub(crate) fn check_trusted(handover: &Handover, closed: &Epoch) -> Result<(), HandoverError> {
    match handover.forces_end_of(closed) {
        true => Ok(()),
        false => check_signatures(handover, closed),
    }
}

fn expect_one_each(trust: &Admissible, addresses: usize) -> Result<(), Error> {
    match trust.size() {
        nodes if nodes == addresses => Ok(()),
        nodes => Err(Error::Invalid(format!(
            "there are {nodes} nodes, but {addresses} addresses"
        ))),
    }
}
