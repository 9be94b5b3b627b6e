//! A node's own choices, in which the nodes of a network may differ.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::proof::PublicKey;

/// What a [`Replica`](crate::replica::Replica) needs beyond its [`Setup`](crate::epochs::Setup).
/// Start from [`Settings::default`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Settings {
    /// Who may follow this node. By default nobody but the nodes that an epoch names.
    pub followers: Followers,
    /// Whom it takes commits from while it follows, in order of preference. By default the voters.
    pub sources: Vec<Source>,
    /// Where to dial these nodes, by name, whatever the epochs say.
    pub addresses: BTreeMap<String, String>,
    /// Where to dial the nodes whose entry has no address, as in a network with a dealer.
    pub founding_addresses: BTreeMap<String, String>,
    /// How many jobs may run the application's rule at once. With 0, the default, a step runs it
    /// itself, which suits a cheap rule.
    pub rule_workers: usize,
    /// Whether a vote that is in no hurry may wait a millisecond to share a later write. It does by
    /// default. Turn it off in a host that spaces its batches out.
    pub shares_writes: bool,
    /// After this many bytes of records, a write ends with a snapshot: 32 MiB by default. With `None`,
    /// only [`Event::Compact`](super::Event::Compact) brings one.
    pub snapshot_bytes: Option<usize>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            followers: Followers::default(),
            sources: Vec::new(),
            addresses: BTreeMap::new(),
            founding_addresses: BTreeMap::new(),
            rule_workers: 0,
            shares_writes: true,
            snapshot_bytes: Some(32 << 20),
        }
    }
}

/// Who may follow a node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Followers {
    /// Those with these keys.
    Listed(BTreeSet<PublicKey>),
    /// Anyone.
    Any,
}

impl Default for Followers {
    fn default() -> Self {
        Self::Listed(BTreeSet::new())
    }
}

impl Followers {
    /// Whether the holder of `key` may.
    pub fn admits(&self, key: PublicKey) -> bool {
        match self {
            Self::Listed(keys) => keys.contains(&key),
            Self::Any => true,
        }
    }
}

/// A node that a follower takes commits from.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Source {
    /// With a voter's name, it is found wherever that moves and under any new key.
    pub name: String,
    /// Its key.
    pub key: PublicKey,
    /// Where it is dialled.
    pub address: String,
}

impl Source {
    /// The holder of `key` at `HOST:PORT`. Its name is `KEY@HOST:PORT`.
    pub fn at(key: PublicKey, address: &str) -> Self {
        let (name, address) = (alloc::format!("{key}@{address}"), address.into());
        Self { name, key, address }
    }
}
