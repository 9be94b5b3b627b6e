//! What all nodes of a network must agree on before they start.

use alloc::sync::Arc;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::Params;
use super::schedule::Schedule;
use crate::coin::{Coin, CoinKind, CoinPublic, CoinSecret, Toss};
use crate::trust::{Admissible, Trust};
use crate::{CommitIndex, DecodeError, Digest, NodeId, Wave, wire};

/// A configuration is written in the earliest version that can hold it, so its digest never changes.
const CONFIG_VERSION: u8 = 2;

/// Why a [`Config`] cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// One of the [`Params`] is out of range.
    #[error("{name} is {value}, but must be from {min} to {max}")]
    OutOfRange {
        /// The setting.
        name: &'static str,
        /// Its value.
        value: u64,
        /// The least allowed.
        min: u64,
        /// The most allowed.
        max: u64,
    },
    /// The coin's keys do not share one secret along exactly these formulas.
    #[error("the coin's keys were dealt for another trust system")]
    CoinMismatch,
    /// The check given to [`Config::decode`] refused the trust system.
    #[error("the trust system is not admissible")]
    NotAdmissible,
    /// The bytes are no configuration.
    #[error(transparent)]
    Decode(#[from] DecodeError),
    /// [`Params::fast_lane`](Params#structfield.fast_lane) is set, and `fast_anchors` is not 0.
    #[error("the fast lane takes the place of fixed anchors, so fast_anchors must be 0 with it")]
    TwoSchedules,
}

/// A network's trust, coin and settings, under one digest. It holds no secret. Clones share it.
#[derive(Clone, Debug)]
pub struct Config(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    trust: Admissible,
    params: Params,
    coin: Coin,
    origin: Option<Origin>,
    digest: Digest,
}

/// What ties a configuration to an [`Epoch`](crate::epochs::Epoch).
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Origin {
    /// The hash of the whole epoch, with its keys.
    pub(crate) epoch: Digest,
    pub(crate) coin: CoinKind,
    /// The index and digest of the commit that has closed the epoch before.
    pub(crate) closing: Option<(CommitIndex, Digest)>,
    pub(crate) time_ms: Option<u64>,
}

/// What version 2 adds.
#[derive(Serialize, Deserialize)]
enum Addition {
    /// It is written as version 1.
    Nothing,
    FastLane,
    Epoch {
        fast_lane: bool,
        origin: Origin,
    },
}

impl Config {
    /// The configuration of a network with the coin that [`deal`](crate::coin::deal) made.
    pub fn new(trust: Admissible, coin: CoinPublic, params: Params) -> Result<Self, ConfigError> {
        Self::build(trust, Some(coin), params, None)
    }

    /// A configuration whose leaders anyone can foresee, which is cheap and needs no keys.
    ///
    /// Whoever controls the network can stall it for ever. It is for simulation and fuzzing alone.
    pub fn with_predictable_coin_for_simulation(
        trust: Admissible,
        params: Params,
    ) -> Result<Self, ConfigError> {
        Self::build(trust, None, params, None)
    }

    pub(crate) fn build(
        trust: Admissible,
        coin: Option<CoinPublic>,
        params: Params,
        origin: Option<Origin>,
    ) -> Result<Self, ConfigError> {
        params.check()?;
        let bytes = encode(&trust, coin.as_ref(), &params, origin);
        let digest = Digest::derive("kith 1 configuration", &bytes);
        let kind = match (origin, &coin) {
            (Some(origin), _) => origin.coin,
            (None, Some(_)) => CoinKind::Dealt,
            (None, None) => CoinKind::Predictable,
        };
        let coin = Coin::new(trust.clone(), kind, coin, digest).ok_or(ConfigError::CoinMismatch)?;
        Ok(Self(Arc::new(Shared {
            trust,
            params,
            coin,
            origin,
            digest,
        })))
    }

    /// The bytes to store. They begin with a version.
    pub fn encode(&self) -> Vec<u8> {
        let coin = self.coin().public();
        encode(self.trust(), coin, self.params(), self.0.origin)
    }

    /// Reads what [`encode`](Self::encode) wrote. `admit` checks the trust system again.
    pub fn decode(
        bytes: &[u8],
        admit: impl FnOnce(Trust) -> Option<Admissible>,
    ) -> Result<Self, ConfigError> {
        let (trust, coin, params, addition) = match bytes {
            [1, v1 @ ..] => wire::decode(v1).map(|(t, c, p)| (t, c, p, Addition::Nothing))?,
            _ => wire::decode(wire::strip_version(bytes, CONFIG_VERSION)?)?,
        };
        let (fast_lane, origin) = match addition {
            Addition::Nothing => (false, None),
            Addition::FastLane => (true, None),
            Addition::Epoch { fast_lane, origin } => (fast_lane, Some(origin)),
        };
        let params = Params {
            fast_lane,
            ..Params::from_v1(params)
        };
        let trust = admit(trust).ok_or(ConfigError::NotAdmissible)?;
        Self::build(trust, coin, params, origin)
    }

    /// The nodes and their formulas.
    pub fn trust(&self) -> &Admissible {
        &self.0.trust
    }

    /// The settings.
    pub fn params(&self) -> &Params {
        &self.0.params
    }

    /// Where waves and anchors lie.
    pub fn schedule(&self) -> Schedule {
        Schedule::new(self.params())
    }

    /// Whether vertices carry their authors' clocks, and commits a time. They do wherever no node of
    /// the first release can be: in the fast lane, and in an epoch that binds its keys.
    pub fn keeps_time(&self) -> bool {
        self.params().fast_lane || self.0.origin.is_some()
    }

    /// Who has made the coin's key.
    pub fn coin_kind(&self) -> CoinKind {
        self.0.coin.kind()
    }

    /// The index of the first commit under this configuration, and the digest that it follows.
    pub fn start(&self) -> (CommitIndex, Digest) {
        match self.0.origin.and_then(|origin| origin.closing) {
            Some((index, digest)) => (index.next(), digest),
            None => (CommitIndex(0), self.digest()),
        }
    }

    pub(super) fn start_time_ms(&self) -> Option<u64> {
        self.0.origin?.time_ms
    }

    /// Covers everything here. Nodes whose digests differ must not exchange messages.
    pub fn digest(&self) -> Digest {
        self.0.digest
    }

    /// The leader of `wave` under the predictable coin, and `None` under the real one.
    #[cfg(feature = "unstable")]
    pub fn predicted_leader(&self, wave: Wave) -> Option<NodeId> {
        self.0.coin.predicted_leader(wave)
    }

    /// The leader of `wave` that `node` would learn if the holders of `secrets` sent it their shares,
    /// in this order. `None` if those do not open the coin. It is for tests and tools.
    #[cfg(feature = "unstable")]
    pub fn leader_by<'a>(
        &self,
        wave: Wave,
        node: NodeId,
        secrets: impl IntoIterator<Item = &'a CoinSecret>,
    ) -> Option<NodeId> {
        let (coin, mut toss) = (self.coin(), Toss::default());
        self.trust().nodes().contains(node).then_some(())?;
        let (holders, audience) = (coin.holders_for(node), coin.audience_of(node));
        secrets.into_iter().find_map(|secret| {
            let from = secret.node();
            (holders.contains(from) && coin.fits(secret)).then_some(())?;
            let share = coin.share(&mut toss, wave, (from, Some(secret)), audience);
            coin.add(&mut toss, wave, node, (from, &share)).ok()?
        })
    }

    /// For a machine that has no peers, so that the check of its trust would protect nothing.
    pub(crate) fn replayed<E: serde::de::Error>(bytes: &[u8]) -> Result<Self, E> {
        let admit = |trust| Some(Admissible::assume_checked_elsewhere(trust));
        Self::decode(bytes, admit).map_err(E::custom)
    }

    pub(crate) fn coin(&self) -> &Coin {
        &self.0.coin
    }
}

fn encode(
    trust: &Trust,
    coin: Option<&CoinPublic>,
    params: &Params,
    origin: Option<Origin>,
) -> Vec<u8> {
    let (v1, fast_lane) = ((trust, coin, params.to_v1()), params.fast_lane);
    match origin {
        Some(origin) => wire::encode(&(CONFIG_VERSION, v1, Addition::Epoch { fast_lane, origin })),
        None if fast_lane => wire::encode(&(CONFIG_VERSION, v1, Addition::FastLane)),
        None => wire::encode(&(1u8, v1)),
    }
}
