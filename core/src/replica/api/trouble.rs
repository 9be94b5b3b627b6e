//! What can be wrong with a node that runs.

use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::SubmitError;
use crate::epochs::{self, Standing};
use crate::ordering::Alarm;

/// Why a node cannot take and commit transactions now. Most can pass by themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Trouble {
    /// It needs its operator.
    #[error(transparent)]
    Alarm(Alarm),
    /// A write to its log has been under way for 3 s.
    #[error("the disk is stalled: a write to the log does not return")]
    DiskStalled,
    /// The disk of its log has less room than it keeps in reserve for what it has accepted.
    #[error("the disk is nearly full: the node takes no transactions until space is freed")]
    DiskFull,
    /// One batch of events has been under way for 5 s, as when the application's rule blocks.
    #[error("the node is hung: the thread that orders transactions does not get on")]
    Hung,
    /// It is shutting down, or has stopped.
    #[error("the node is stopping")]
    Stopping,
    /// The peers that it has heard from in the last 5 s make no quorum with it.
    #[error("the node is cut off: the peers that it hears from make no quorum")]
    CutOff,
    /// It is a follower, and has had 5 s to connect, but no source that it has a link to is in touch with the network.
    #[error(
        "the follower is cut off: it has no link to any source that answers and is in touch with the network"
    )]
    NoSource,
    /// It is a follower, and no voter has confirmed a submission. Only a submission finds this out.
    #[error("no voter takes transactions through this follower's sources")]
    NoVoter,
    /// It has had work for 10 s, and has made neither a vertex nor a commit.
    #[error("the node is stuck: it waits for its peers, and makes no progress")]
    Stuck,
    /// Its peers order without it. It still takes transactions for the first 10 s.
    #[error("the node is falling behind: its peers order without it")]
    FallingBehind,
    /// Its links make no quorum, or reach no source, but it is not yet cut off. It still takes transactions.
    #[error("the node is connecting: it does not have enough links yet")]
    Connecting,
    /// It still votes, but an agreed change takes its seat.
    #[error("the node is leaving the network, and takes no more transactions")]
    Leaving,
    /// It has or has had a seat, and does not vote.
    #[error("the node does not vote: {}", explain(*.0))]
    Standing(Standing),
    /// It is a follower, and too many of the nodes that it trusts have left by the epoch with this number.
    #[error("the nodes of epoch {0} hold no quorum of this follower's formula: give it another")]
    NoQuorum(u64),
    /// The latest epoch has its name under a key that it lacks, as after an old backup was restored.
    #[error(
        "the node does not vote: the network has its name under a key that it lacks. Put back its latest secret.toml"
    )]
    MissingKey,
    /// Its log is old, and the voters that answer cannot renew it without it.
    #[error(
        "the node's log is older than what its peers have seen of it, and too few of them vote to renew it: start the others, or see `kith recover`"
    )]
    OldLog,
    /// The peers that it needs say that the epoch with this number was ended by force.
    #[error("{}", epochs::Alarm::Forced(*.0))]
    Forced(u64),
}

impl Trouble {
    /// How long a write has been under way when the disk counts as [stalled](Self::DiskStalled).
    pub const STALLED_AFTER: Duration = Duration::from_secs(3);
    /// How long a batch has been under way when the node counts as [hung](Self::Hung). Only its host can tell.
    pub const HUNG_AFTER: Duration = Duration::from_secs(5);
    /// How long a node has made no progress when it counts as [stuck](Self::Stuck).
    pub const STUCK_AFTER: Duration = Duration::from_secs(10);

    /// Whether it lasts until the operator acts, or for ever.
    pub fn needs_operator(self) -> bool {
        match self {
            Self::Standing(standing) => !standing.may_vote_soon(),
            Self::Alarm(_) | Self::NoQuorum(_) | Self::MissingKey | Self::DiskFull => true,
            Self::OldLog | Self::Forced(_) => true,
            _ => false,
        }
    }

    /// The answer to a submission while the node refuses for this reason. `None` if it may wait,
    /// as a patient one does through whatever can pass by itself.
    pub fn refuses(self, is_patient: bool) -> Option<SubmitError> {
        match self {
            Self::Stopping => Some(SubmitError::Stopped),
            // That mostly takes one round trip.
            Self::Standing(Standing::Checking) => None,
            _ => (self.needs_operator() || !is_patient).then_some(SubmitError::Unable(self)),
        }
    }

    /// Its label in the metrics.
    pub fn cause(self) -> &'static str {
        match self {
            Self::Alarm(_) => "alarm",
            Self::DiskStalled => "disk_stalled",
            Self::DiskFull => "disk_full",
            Self::Hung => "hung",
            Self::Stopping => "stopping",
            Self::CutOff => "cut_off",
            Self::NoSource => "no_source",
            Self::NoVoter => "no_voter",
            Self::Stuck => "stuck",
            Self::FallingBehind => "falling_behind",
            Self::Connecting => "connecting",
            Self::Leaving => "leaving",
            Self::Standing(_) => "not_voting",
            Self::NoQuorum(_) => "no_quorum",
            Self::MissingKey => "missing_key",
            Self::OldLog => "old_log",
            Self::Forced(_) => "forced",
        }
    }
}

fn explain(standing: Standing) -> &'static str {
    match standing {
        Standing::Behind => "it fetches the commits of earlier epochs",
        Standing::Unapproved => {
            "a change has given it a formula that its operator has yet to accept, with `kith approve`"
        }
        Standing::Renewing => "it waits for an epoch in which it has promised nothing",
        Standing::Displaced => {
            "another copy of it runs, or has taken its seat. Stop one of them, and restart the other"
        }
        Standing::Checking => "it waits for its peers' word that its log is its latest",
        Standing::Frozen => {
            "it is frozen, until each survivor has run `kith recover accept` with the same plan, and has started"
        }
        Standing::Leaving => "it has lost its seat, and must run until the others have crossed",
        Standing::Left => "it has left the network, and may be stopped",
        _ => "it follows",
    }
}
