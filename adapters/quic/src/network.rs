//! What every node knows of the network: its configuration, and where to find whom.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use kith_core::coin::{self, CoinPublic};
use kith_core::ordering::{Config, Params};
use kith_core::proof::{self, Verifier};
use kith_core::trust::{Admissible, Formula};
use kith_core::{NodeId, NodeSet};

use crate::keys::random;
use crate::{Error, PublicKey, Secret};

/// A network's configuration, with each node's address and key. It holds no secret, and always the
/// real coin. Clones share it.
///
/// Methods that take a [`NodeId`] index a slice, and panic as it does on a node that is not there.
#[derive(Clone, Debug)]
pub struct Network(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    config: Config,
    coin: CoinPublic,
    members: Vec<(String, PublicKey)>,
    by_key: HashMap<PublicKey, NodeId>,
}

impl Network {
    /// The network in which the `i`th member is `NodeId(i)`, with an address `HOST:PORT`.
    pub fn new(
        trust: Admissible,
        coin: CoinPublic,
        params: Params,
        members: Vec<(String, PublicKey)>,
    ) -> Result<Self, Error> {
        expect_one_each(&trust, members.len())?;
        let mut by_key = HashMap::new();
        for (node, (address, key)) in trust.nodes().iter().zip(&members) {
            let name = trust.name(node);
            check_address(address).map_err(|cause| Error::Invalid(format!("{name}: {cause}")))?;
            if let Some(other) = by_key.insert(*key, node) {
                let other = trust.name(other);
                return Err(Error::Invalid(format!(
                    "{other} and {name} have the same key"
                )));
            }
        }
        Ok(Self(Arc::new(Shared {
            config: Config::new(trust, coin.clone(), params)?,
            coin,
            members,
            by_key,
        })))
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
        let network = Self::new(
            trust,
            public,
            params,
            addresses.into_iter().zip(keys).collect(),
        )?;
        Ok((network, secrets))
    }

    /// What all nodes must agree on. Addresses and link keys are no part of it.
    pub fn config(&self) -> &Config {
        &self.0.config
    }

    /// Where `node` is dialled. A host name is resolved at each dial.
    pub fn address(&self, node: NodeId) -> &str {
        &self.0.members[node.index()].0
    }

    /// The key that `node` must prove to hold.
    pub fn key(&self, node: NodeId) -> PublicKey {
        self.0.members[node.index()].1
    }

    /// Checks proofs of this network's commits, for someone who trusts the quorums of `formula`.
    pub fn verifier(&self, formula: Formula) -> Result<Verifier, Error> {
        let verifier = Verifier::new(self.config().digest(), self.signing_keys(), formula);
        verifier.map_err(|error| Error::Invalid(error.to_string()))
    }

    pub(crate) fn signing_keys(&self) -> Vec<proof::PublicKey> {
        let keys = self
            .0
            .members
            .iter()
            .map(|(_, key)| proof::PublicKey(key.0));
        keys.collect()
    }

    pub(crate) fn coin(&self) -> &CoinPublic {
        &self.0.coin
    }

    pub(crate) fn name(&self, node: NodeId) -> &str {
        self.config().trust().name(node)
    }

    pub(crate) fn peers_of(&self, node: NodeId) -> NodeSet {
        self.config().trust().nodes().difference(&NodeSet::of(node))
    }

    pub(crate) fn holder_of(&self, key: PublicKey) -> Option<NodeId> {
        self.0.by_key.get(&key).copied()
    }
}

/// Where the node with this address listens unless told otherwise: on loopback if the address is
/// there, and else on every interface, since a public address is often not a local one.
pub(crate) fn default_listen(address: &str) -> SocketAddr {
    let (host, port) = address.rsplit_once(':').unwrap_or_default();
    let port = port.parse().unwrap_or_default();
    match address.parse::<SocketAddr>() {
        Ok(address) if address.ip().is_loopback() => address,
        Ok(SocketAddr::V6(_)) => ([0; 16], port).into(),
        Ok(SocketAddr::V4(_)) => ([0; 4], port).into(),
        _ if host.eq_ignore_ascii_case("localhost") => ([127, 0, 0, 1], port).into(),
        // A name can stand for addresses of both families.
        _ => ([0; 16], port).into(),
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

pub(crate) fn check_address(address: &str) -> Result<(), String> {
    let is_name = |host: &str| {
        !host.is_empty() && (host.bytes()).all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
    };
    let valid = match address.parse::<SocketAddr>() {
        Ok(address) => address.port() != 0 && !address.ip().is_unspecified(),
        Err(_) => address.rsplit_once(':').is_some_and(|(host, port)| {
            is_name(host) && port.parse::<u16>().is_ok_and(|port| port != 0)
        }),
    };
    valid.then_some(()).ok_or_else(|| {
        format!("{address:?} is no address that peers can dial: write HOST:PORT or [IPV6]:PORT")
    })
}
