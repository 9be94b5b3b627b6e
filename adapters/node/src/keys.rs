//! A node's keys: one for its links, and its shares of the coin.

use std::fmt;

use kith_core::NodeId;
use kith_core::coin::CoinSecret;
use kith_core::proof;
use zeroize::Zeroizing;

use crate::{Error, PublicKey};

/// Eight hex digits, for a name.
pub(crate) fn short(key: PublicKey) -> String {
    hex::encode(&key.0[..4])
}

/// The Ed25519 key with which a node proves who it is. Without a dealer it is the only secret.
#[derive(Clone)]
pub struct LinkKey {
    pub(crate) seed: Zeroizing<[u8; 32]>,
    public_key: PublicKey,
}

impl LinkKey {
    /// Draws one from the system's random source.
    pub fn generate() -> Result<Self, Error> {
        Self::from_seed(&*random()?)
    }

    /// From its seed, which must be random.
    pub fn from_seed(seed: &[u8; 32]) -> Result<Self, Error> {
        Ok(Self {
            seed: Zeroizing::new(*seed),
            public_key: proof::SigningKey::from_seed(seed).public_key(),
        })
    }

    /// What others know it by.
    pub fn public_key(&self) -> PublicKey {
        self.public_key
    }

    /// The secret itself, for links that sign with it.
    pub fn seed(&self) -> &[u8; 32] {
        &self.seed
    }

    pub(crate) fn signing_key(&self) -> proof::SigningKey {
        proof::SigningKey::from_seed(&self.seed)
    }
}

impl fmt::Debug for LinkKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "LinkKey({})", self.public_key)
    }
}

/// What a dealer hands to one node.
#[derive(Clone)]
pub struct Secret {
    pub(crate) link: LinkKey,
    pub(crate) coin: CoinSecret,
}

impl Secret {
    /// Joins the seed of an Ed25519 key, which must be random, with the node's shares of the coin.
    pub fn new(link_seed: &[u8; 32], coin: CoinSecret) -> Result<Self, Error> {
        LinkKey::from_seed(link_seed).map(|link| Self { link, coin })
    }

    /// The key of its links.
    pub fn link_key(&self) -> &LinkKey {
        &self.link
    }

    /// The node that it belongs to.
    pub fn node(&self) -> NodeId {
        self.coin.node()
    }

    /// The key that the node's peers pin.
    pub fn public_key(&self) -> PublicKey {
        self.link.public_key
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Secret")
            .field("node", &self.node())
            .finish_non_exhaustive()
    }
}

pub(crate) fn random<const N: usize>() -> Result<Zeroizing<[u8; N]>, Error> {
    let mut bytes = Zeroizing::new([0; N]);
    getrandom::fill(&mut *bytes).map_err(|error| {
        Error::io("draw random bytes")(std::io::Error::other(error.to_string()))
    })?;
    Ok(bytes)
}
