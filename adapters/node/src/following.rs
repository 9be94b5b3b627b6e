//! Who votes, who follows, and whom.

use std::fmt;

use crate::{Error, Network, PublicKey, address};

/// What a node does in its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It orders transactions, and signs its commits.
    Voter,
    /// It takes the commits that a quorum of its formula has signed.
    Follower,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Voter => "voter",
            Self::Follower => "follower",
        })
    }
}

/// A voter or a follower that a follower takes its commits from.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// A voter's name, or else `KEY@HOST:PORT`. [`parse`](Self::parse) reads either.
    pub name: String,
    /// The key that it must prove to hold.
    pub key: PublicKey,
    /// Where it is dialled.
    pub address: String,
}

impl Source {
    /// The holder of `key`, at `HOST:PORT`.
    pub fn new(key: PublicKey, address: &str) -> Result<Self, Error> {
        address::check_stored(address).map_err(Error::Invalid)?;
        Ok(Self {
            name: format!("{key}@{address}"),
            key,
            address: address.into(),
        })
    }

    /// Reads the name of one of the voters of `network`, or `KEY@HOST:PORT`.
    pub fn parse(text: &str, network: &Network) -> Result<Self, Error> {
        if let Some((key, address)) = text.split_once('@') {
            return Self::new(key.parse()?, address);
        }
        let voter = Self::voters(network).into_iter().find(|v| v.name == text);
        voter.ok_or_else(|| {
            Error::Invalid(format!(
                "{text:?} is no source: write the name of a voter, or KEY@HOST:PORT"
            ))
        })
    }

    pub(crate) fn voters(network: &Network) -> Vec<Self> {
        let voter = |node| Self {
            name: network.name(node).into(),
            key: network.key(node),
            address: network.address(node).into(),
        };
        network.config().trust().nodes().iter().map(voter).collect()
    }
}
