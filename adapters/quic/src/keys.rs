//! A node's keys: one for its links, and its shares of the coin.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use kith_core::NodeId;
use kith_core::coin::CoinSecret;
use kith_core::proof;
use rustls::crypto::ring::sign::any_eddsa_type;
use rustls::pki_types::PrivatePkcs8KeyDer;
use rustls::sign::SigningKey;
use zeroize::Zeroizing;

use crate::Error;

/// What RFC 8410 puts before the 32 bytes of a private and of a public Ed25519 key.
const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const SPKI_PREFIX: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

/// The Ed25519 key by which a node is known on its links. It is displayed as 64 hex digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PublicKey(pub [u8; 32]);

impl PublicKey {
    pub(crate) fn from_spki(der: &[u8]) -> Option<Self> {
        der.strip_prefix(SPKI_PREFIX)?.try_into().ok().map(Self)
    }

    /// Eight hex digits, for a name.
    pub(crate) fn short(self) -> String {
        hex::encode(&self.0[..4])
    }

    pub(crate) fn to_spki(self) -> Vec<u8> {
        [SPKI_PREFIX, &self.0].concat()
    }
}

impl From<proof::PublicKey> for PublicKey {
    fn from(key: proof::PublicKey) -> Self {
        Self(key.0)
    }
}

impl From<PublicKey> for proof::PublicKey {
    fn from(key: PublicKey) -> Self {
        Self(key.0)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl FromStr for PublicKey {
    type Err = Error;

    fn from_str(digits: &str) -> Result<Self, Error> {
        let mut key = [0; 32];
        let decoded = hex::decode_to_slice(digits, &mut key);
        decoded.map_err(|_| Error::Invalid("a key has 64 hex digits".into()))?;
        Ok(Self(key))
    }
}

/// The Ed25519 key with which a node proves who it is. Without a dealer it is the only secret.
#[derive(Clone)]
pub struct LinkKey {
    pub(crate) seed: Zeroizing<[u8; 32]>,
    pub(crate) signer: Arc<dyn SigningKey>,
    public_key: PublicKey,
}

impl LinkKey {
    /// Draws one from the system's random source.
    pub fn generate() -> Result<Self, Error> {
        Self::from_seed(&*random()?)
    }

    /// From its seed, which must be random.
    pub fn from_seed(seed: &[u8; 32]) -> Result<Self, Error> {
        let der = Zeroizing::new([PKCS8_PREFIX, seed].concat());
        let unusable = || Error::Invalid("the link key is no Ed25519 key".into());
        let signer = any_eddsa_type(&PrivatePkcs8KeyDer::from(&der[..])).map_err(|_| unusable())?;
        let public_key = signer.public_key().and_then(|k| PublicKey::from_spki(&k));
        Ok(Self {
            seed: Zeroizing::new(*seed),
            public_key: public_key.ok_or_else(unusable)?,
            signer,
        })
    }

    /// What others know it by.
    pub fn public_key(&self) -> PublicKey {
        self.public_key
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
