//! The settings that all nodes of a network share.

use alloc::string::String;

use super::ConfigError;
use super::limits::MAX_HORIZON_ROUNDS;

/// The settings of a network. Start from [`Params::fast_lane`] and change what you need.
///
/// [`Params::fixed_anchors`] has fixed anchors instead, as networks of the first release do.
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

/// The settings as version 1 encodes them. The digest covers these bytes, and every stored log names
/// the digest. So a later setting is encoded, under a later version, only where it is in use.
pub(crate) type ParamsV1<'a> = (&'a str, [u32; 5]);

impl Params {
    /// The settings for a new network: the fast lane, in place of fixed anchors.
    pub fn fast_lane() -> Self {
        Self {
            fast_lane: true,
            fast_anchors: 0,
            ..Self::fixed_anchors()
        }
    }

    /// Six fixed anchors after each wave, as a network has whose files name no settings.
    pub fn fixed_anchors() -> Self {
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

    pub(crate) fn to_v1(&self) -> ParamsV1<'_> {
        let numbers = [
            self.fast_anchors,
            self.horizon_rounds,
            self.max_undecided_waves,
            self.max_transaction_bytes,
            self.max_vertex_bytes,
        ];
        (&self.application, numbers)
    }

    pub(crate) fn from_v1((application, numbers): ParamsV1<'_>) -> Self {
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

    pub(crate) fn check(&self) -> Result<(), ConfigError> {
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
