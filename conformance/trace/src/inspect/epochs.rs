//! The epochs that a trace runs through.

use std::fmt;

use kith_core::Digest;
use kith_core::coin::CoinKind;
use kith_core::epochs::{Epoch, Pending, Standing};
use serde::{Serialize, Serializer};

use crate::describe::Names;

/// A summary tells of the last so many.
const MAX_EPOCHS: usize = 256;

/// One epoch of a trace.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct EpochSummary {
    /// Counted from 0.
    pub number: u64,
    /// That of its configuration.
    pub digest: Digest,
    /// The index of its first commit, which the trace need not hold.
    pub first_commit: u64,
    /// Its nodes.
    pub nodes: Vec<String>,
    /// Who has made its coin's key.
    #[serde(serialize_with = "coin_in_words")]
    pub coin: CoinKind,
    /// The node's last part in it, if the trace tells.
    #[serde(serialize_with = "standing_in_words")]
    pub standing: Option<Standing>,
    /// The first and the last round in which the node proposed there.
    pub rounds: Option<(u64, u64)>,
}

fn coin_in_words<S: Serializer>(coin: &CoinKind, to: S) -> Result<S::Ok, S::Error> {
    to.collect_str(coin)
}

fn standing_in_words<S: Serializer>(standing: &Option<Standing>, to: S) -> Result<S::Ok, S::Error> {
    standing.map(|standing| standing.to_string()).serialize(to)
}

/// Makes `epoch` the last of `epochs`. A restart can take a node back to an earlier one.
pub(super) fn turn_to(epochs: &mut Vec<EpochSummary>, epoch: &Epoch) {
    let standing = epochs.last().and_then(|last| last.standing);
    epochs.retain(|known| known.number <= epoch.number());
    if epochs
        .last()
        .is_none_or(|last| last.number < epoch.number())
    {
        epochs.drain(..epochs.len().saturating_sub(MAX_EPOCHS - 1));
        epochs.push(EpochSummary {
            number: epoch.number(),
            digest: epoch.digest(),
            first_commit: epoch.first_commit().0,
            nodes: Names::in_epoch(epoch).set(epoch.trust().nodes()),
            coin: epoch.config().coin_kind(),
            standing,
            rounds: None,
        });
    }
}

pub(super) fn describe_change(change: &Pending) -> String {
    let (digest, stage) = (change.digest.to_string(), change.stage);
    match &change.missing[..] {
        [] => format!("{digest:.16} lacks {stage}"),
        missing => format!("{digest:.16} lacks {stage} of {}", missing.join(", ")),
    }
}

impl fmt::Display for EpochSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (number, first, coin) = (self.number, self.first_commit, self.coin);
        let nodes = self.nodes.join(", ");
        write!(f, "{number}, from commit {first}: {nodes}; coin {coin}")?;
        if let Some(standing) = self.standing {
            write!(f, "; {standing}")?;
        }
        match self.rounds {
            Some((first, last)) => write!(f, "; rounds {first} to {last}"),
            None => Ok(()),
        }
    }
}
