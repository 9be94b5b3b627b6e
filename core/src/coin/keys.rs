//! The dealer, and the keys that it hands out.

use alloc::vec::Vec;
use core::fmt;

use curve25519_dalek::{RistrettoPoint, Scalar};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::proof::{draws, scalar};
use super::sharing;
use crate::trust::Trust;
use crate::{DecodeError, Digest, NodeId, wire};

const KEY_VERSION: u8 = 1;

/// The keys that check every node's shares. They are part of the network's configuration.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CoinPublic {
    /// For each distinct formula, one key for each leaf.
    pub(super) keys: Vec<Vec<[u8; 32]>>,
}

/// One node's shares of the coin's secret. They are wiped from memory when dropped.
#[derive(Clone)]
pub struct CoinSecret {
    pub(super) node: NodeId,
    /// The node's leaves, formula after formula.
    pub(super) shares: Zeroizing<Vec<Scalar>>,
}

/// Shares one secret along every distinct formula. The `i`th secret belongs to `NodeId(i)`.
///
/// `seed` must be uniformly random. Whoever knows it can predict every leader, and with control of
/// the network can then stall it, so wipe it. Safety needs no trust in the dealer, because
/// [`Config::new`](crate::ordering::Config::new) refuses keys on which quorums could disagree.
pub fn deal(trust: &Trust, seed: &[u8; 32]) -> (CoinPublic, Vec<CoinSecret>) {
    let mut random = draws("kith 1 coin dealer", seed, Digest::of(&wire::encode(trust)));
    // Sized in advance, because a vector that grows leaves copies behind.
    let mut leaves = alloc::vec![0; trust.size()];
    for holder in trust.formulas().iter().flat_map(sharing::holders) {
        leaves[holder.index()] += 1;
    }
    let empty = |(node, leaves)| CoinSecret {
        node,
        shares: Vec::with_capacity(leaves).into(),
    };
    let mut secrets: Vec<_> = trust.nodes().iter().zip(leaves).map(empty).collect();

    let secret = Zeroizing::new(random());
    let share_along = |formula| {
        let mut keys = Vec::new();
        sharing::split(formula, &secret, &mut random, &mut |holder, share| {
            keys.push(public_key(share));
            secrets[holder.index()].shares.push(*share);
        });
        keys
    };
    let keys = trust.formulas().iter().map(share_along).collect();
    (CoinPublic { keys }, secrets)
}

pub(super) fn public_key(share: &Scalar) -> [u8; 32] {
    RistrettoPoint::mul_base(share).compress().0
}

impl CoinPublic {
    /// The bytes to store. They begin with a version.
    pub fn encode(&self) -> Vec<u8> {
        wire::encode(&(KEY_VERSION, self))
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode(wire::strip_version(bytes, KEY_VERSION)?)
    }
}

impl CoinSecret {
    /// The node that it belongs to.
    pub fn node(&self) -> NodeId {
        self.node
    }

    /// The bytes to store, which are wiped when dropped. They begin with a version.
    pub fn encode(&self) -> impl AsRef<[u8]> + use<> {
        let mut bytes = Zeroizing::new(Vec::with_capacity(3 + 32 * self.shares.len()));
        bytes.push(KEY_VERSION);
        bytes.extend_from_slice(&self.node.0.to_le_bytes());
        for share in self.shares.iter() {
            bytes.extend_from_slice(share.as_bytes());
        }
        bytes
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let body = wire::strip_version(bytes, KEY_VERSION)?;
        let (node, rest) = body.split_first_chunk().ok_or(DecodeError::Malformed)?;
        let (encoded, []) = rest.as_chunks::<32>() else {
            return Err(DecodeError::Malformed);
        };
        let mut shares = Zeroizing::new(Vec::with_capacity(encoded.len()));
        for &share in encoded {
            shares.push(scalar(share).ok_or(DecodeError::Malformed)?);
        }
        Ok(Self {
            node: NodeId(u16::from_le_bytes(*node)),
            shares,
        })
    }
}

impl fmt::Debug for CoinSecret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CoinSecret")
            .field("node", &self.node)
            .finish_non_exhaustive()
    }
}
