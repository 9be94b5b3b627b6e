//! What a node can say about its part in the network, and about changes.

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Alarm, ChangeRequest};
use crate::epochs::{Change, Epoch};
use crate::proof::PublicKey;
use crate::{Digest, NodeId, ordering};

/// A node's state, for its operator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// The epoch whose commits it is making.
    pub epoch: Epoch,
    /// The last epoch that it knows of.
    pub latest: Epoch,
    /// Its position in `epoch`, if that has its key.
    pub node: Option<NodeId>,
    /// Whether it votes, and if not, why.
    pub standing: Standing,
    /// Its state within `epoch`. One that follows has no rounds and no peers.
    pub ordering: ordering::Status,
    /// Where it takes its commits from, while it follows.
    pub source: Option<PublicKey>,
    /// What is wrong, if anything.
    pub alarm: Option<Alarm>,
    /// The changes under way, at most 64 and the furthest first. A node without a seat knows only
    /// those that invite it.
    pub changes: Vec<Pending>,
    /// The keys that it has rotated away, once it and the network have crossed. Erase them.
    pub spent_keys: Vec<PublicKey>,
    /// What its operator still wants, each with the digest of the change that this makes at present.
    pub wishes: Vec<(ChangeRequest, Option<Digest>)>,
}

/// A node's part in the network. It votes in the first of these alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Standing {
    /// It votes.
    Voter,
    /// No epoch has named it.
    Follower,
    /// It has a seat in a later epoch, and fetches the commits before that.
    Behind,
    /// It has been handed a formula that it has not approved. It counts as faulty until it does.
    Unapproved,
    /// It has asked for an epoch in which it has promised nothing.
    Renewing,
    /// Another copy of it has its seat, or runs beside it. It needs a restart to vote.
    Displaced,
    /// It has lost its seat, and the others may still need it to cross.
    Leaving,
    /// It has lost its seat, and a self-sufficient set of the new nodes has crossed. It may stop.
    Left,
    /// It has started, and waits for its peers' word that its log is its latest.
    Checking,
    /// It is frozen for a forced recovery, or has accepted a plan whose epoch is yet to open.
    Frozen,
}

impl Standing {
    /// Whether it can end in a vote while the node runs.
    pub(crate) fn may_vote_soon(self) -> bool {
        matches!(
            self,
            Self::Behind | Self::Renewing | Self::Checking | Self::Frozen
        )
    }
}

impl fmt::Display for Standing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Voter => "voter",
            Self::Follower => "follower",
            Self::Behind => "behind",
            Self::Unapproved => "unapproved",
            Self::Renewing => "renewing",
            Self::Displaced => "displaced",
            Self::Leaving => "leaving",
            Self::Left => "left",
            Self::Checking => "checking",
            Self::Frozen => "frozen",
        })
    }
}

/// A change that is under way.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pending {
    /// What approvers know it by.
    pub digest: Digest,
    /// Whose approval is committed.
    pub approvers: Vec<String>,
    /// What it lacks.
    pub stage: Stage,
    /// Who could give that and has not. Some of them may be enough.
    pub missing: Vec<String>,
    pub(crate) body: Bytes,
}

impl Pending {
    /// What it does. `None` if a faulty node has approved bytes that are no change.
    pub fn change(&self) -> Option<Change> {
        Change::decode(&self.body).ok()
    }
}

/// What a change lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stage {
    /// Approvers that hold a self-sufficient set.
    Approvals,
    /// The consent of each node that joins the top tier, and of a self-sufficient set of the next epoch.
    Consents,
    /// The dealings of a quorum.
    Dealings,
    /// A quorum's signatures of the closing commit.
    Signatures,
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Approvals => "approvals",
            Self::Consents => "consents",
            Self::Dealings => "dealings",
            Self::Signatures => "signatures",
        })
    }
}
