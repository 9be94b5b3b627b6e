//! What all nodes of a network must agree on before they start.

use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

use super::limits::MAX_HORIZON_ROUNDS;
use super::schedule::Schedule;
use crate::coin::{Coin, CoinPublic};
use crate::trust::{Admissible, Trust};
use crate::{DecodeError, Digest, NodeId, Wave, wire};

/// A configuration is written in the earliest version that can hold it, so its digest never changes.
const CONFIG_VERSION: u8 = 2;

/// The settings of a network. Start from [`Params::fast_lane`] and change what you need.
///
/// [`Params::default`] has fixed anchors instead, as networks of the first release do.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Params {
    /// Names the application and its rule for transactions. Nodes with different names have
    /// different digests, so they never connect. At most 256 bytes; empty by default.
    pub application: String,
    /// Whether to commit fronts of vertices while the network is timely, in four message delays,
    /// and to use waves only when commits stop. It needs `fast_anchors` to be 0. Off by default.
    pub fast_lane: bool,
    /// The pairs of rounds with a fixed anchor that follow each wave: `k`. With 0 the protocol is
    /// the paper's. At most 64; 6 by default.
    pub fast_anchors: u32,
    /// How many rounds before the last anchor a vertex can still be committed. Each round costs a
    /// few hundred bytes for each node. From 4 to 4,096; 128 by default.
    pub horizon_rounds: u32,
    /// After this many waves without a stable commit a node stops proposing, which bounds its
    /// memory. If all do, the network has stopped, so keep it large: each wave fails with a
    /// probability of at most 1 − smallest quorum / n. From 2 to 4,096; 256 by default.
    pub max_undecided_waves: u32,
    /// The largest transaction. 128 KiB by default.
    pub max_transaction_bytes: u32,
    /// The most that one vertex carries, with 4 bytes added for each transaction. It scales the
    /// memory that each peer can take. At most 64 MiB; 1 MiB by default.
    pub max_vertex_bytes: u32,
}

impl Default for Params {
    fn default() -> Self {
        Self {
            application: String::new(),
            fast_lane: false,
            fast_anchors: 6,
            horizon_rounds: 128,
            max_undecided_waves: 256,
            max_transaction_bytes: 128 << 10,
            max_vertex_bytes: 1 << 20,
        }
    }
}

/// The settings as version 1 encodes them. The digest covers these bytes, and every stored log names
/// the digest. So a later setting is encoded, under a later version, only where it is in use.
type ParamsV1<'a> = (&'a str, [u32; 5]);

impl Params {
    /// The settings for a new network: the defaults, with the fast lane in place of fixed anchors.
    pub fn fast_lane() -> Self {
        Self {
            fast_lane: true,
            fast_anchors: 0,
            ..Self::default()
        }
    }

    fn to_v1(&self) -> ParamsV1<'_> {
        let numbers = [
            self.fast_anchors,
            self.horizon_rounds,
            self.max_undecided_waves,
            self.max_transaction_bytes,
            self.max_vertex_bytes,
        ];
        (&self.application, numbers)
    }

    fn from_v1((application, numbers): ParamsV1<'_>) -> Self {
        let [
            fast_anchors,
            horizon_rounds,
            max_undecided_waves,
            max_transaction_bytes,
            max_vertex_bytes,
        ] = numbers;
        Self {
            application: application.into(),
            fast_lane: false,
            fast_anchors,
            horizon_rounds,
            max_undecided_waves,
            max_transaction_bytes,
            max_vertex_bytes,
        }
    }

    fn check(&self) -> Result<(), ConfigError> {
        let within = |name, value: u64, min: u64, max: u64| {
            let error = ConfigError::OutOfRange {
                name,
                value,
                min,
                max,
            };
            (min..=max).contains(&value).then_some(()).ok_or(error)
        };
        let vertex_bytes = self.max_vertex_bytes.into();
        within(
            "the length of application",
            self.application.len() as u64,
            0,
            256,
        )?;
        within("fast_anchors", self.fast_anchors.into(), 0, 64)?;
        if self.fast_lane && self.fast_anchors > 0 {
            return Err(ConfigError::TwoSchedules);
        }
        within(
            "horizon_rounds",
            self.horizon_rounds.into(),
            4,
            MAX_HORIZON_ROUNDS as u64,
        )?;
        within(
            "max_undecided_waves",
            self.max_undecided_waves.into(),
            2,
            4096,
        )?;
        within("max_vertex_bytes", vertex_bytes, 5, 64 << 20)?;
        within(
            "max_transaction_bytes",
            self.max_transaction_bytes.into(),
            1,
            vertex_bytes - 4,
        )
    }
}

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
    digest: Digest,
}

impl Config {
    /// The configuration of a network with the coin that [`deal`](crate::coin::deal) made.
    pub fn new(trust: Admissible, coin: CoinPublic, params: Params) -> Result<Self, ConfigError> {
        Self::build(trust, Some(coin), params)
    }

    /// A configuration whose leaders anyone can foresee, which is cheap and needs no keys.
    ///
    /// Whoever controls the network can stall it for ever. It is for simulation and fuzzing alone.
    pub fn with_predictable_coin_for_simulation(
        trust: Admissible,
        params: Params,
    ) -> Result<Self, ConfigError> {
        Self::build(trust, None, params)
    }

    fn build(
        trust: Admissible,
        coin: Option<CoinPublic>,
        params: Params,
    ) -> Result<Self, ConfigError> {
        params.check()?;
        let digest = Digest::derive(
            "kith 1 configuration",
            &encode(&trust, coin.as_ref(), &params),
        );
        let coin = Coin::new(trust.clone(), coin, digest).ok_or(ConfigError::CoinMismatch)?;
        Ok(Self(Arc::new(Shared {
            trust,
            params,
            coin,
            digest,
        })))
    }

    /// The bytes to store. They begin with a version.
    pub fn encode(&self) -> Vec<u8> {
        encode(self.trust(), self.0.coin.public(), self.params())
    }

    /// Reads what [`encode`](Self::encode) wrote. `admit` checks the trust system again.
    pub fn decode(
        bytes: &[u8],
        admit: impl FnOnce(Trust) -> Option<Admissible>,
    ) -> Result<Self, ConfigError> {
        let (trust, coin, params, fast_lane) = match bytes {
            [1, v1 @ ..] => wire::decode(v1).map(|(t, c, p)| (t, c, p, false))?,
            _ => wire::decode(wire::strip_version(bytes, CONFIG_VERSION)?)?,
        };
        let params = Params {
            fast_lane,
            ..Params::from_v1(params)
        };
        Self::build(
            admit(trust).ok_or(ConfigError::NotAdmissible)?,
            coin,
            params,
        )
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

    /// Whether vertices carry their authors' clocks, and commits a time. They do in the fast lane,
    /// which no node of the first release runs.
    pub fn keeps_time(&self) -> bool {
        self.params().fast_lane
    }

    /// Covers everything here. Nodes whose digests differ must not exchange messages.
    pub fn digest(&self) -> Digest {
        self.0.digest
    }

    /// The leader of `wave` under the predictable coin, and `None` under the real one.
    pub fn predicted_leader(&self, wave: Wave) -> Option<NodeId> {
        self.0.coin.predicted_leader(wave)
    }

    pub(super) fn coin(&self) -> &Coin {
        &self.0.coin
    }
}

fn encode(trust: &Trust, coin: Option<&CoinPublic>, params: &Params) -> Vec<u8> {
    let v1 = (trust, coin, params.to_v1());
    if params.fast_lane {
        wire::encode(&(CONFIG_VERSION, v1, params.fast_lane))
    } else {
        wire::encode(&(1u8, v1))
    }
}
