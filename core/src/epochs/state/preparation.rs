//! A node's own part in each agreed change: its consent, its dealing and its receipts.

use alloc::collections::{BTreeMap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::coin::joint::Dealing;
use crate::epochs::Consent;
use crate::epochs::change_tally::Agreement;
use crate::proof::Signature;
use crate::{Digest, NodeId};

/// Something that a job makes.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) enum Step<T> {
    #[default]
    Due,
    Asked,
    Done(T),
}

impl<T> Step<T> {
    /// Whether to ask for the job now.
    pub(crate) fn begin(&mut self) -> bool {
        matches!(self, Self::Due)
            .then(|| *self = Self::Asked)
            .is_some()
    }

    pub(crate) fn done(&self) -> Option<&T> {
        match self {
            Self::Done(value) => Some(value),
            _ => None,
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Dealer {
    pub(crate) dealing: Step<Dealing>,
    /// It takes no more once it has asked for the shares to publish.
    pub(crate) receipts: BTreeMap<NodeId, Signature>,
    /// The tick since which the signers hold a self-sufficient set.
    pub(crate) suffices_since: Option<u64>,
    pub(crate) is_publishing: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Preparation {
    pub(crate) consent: Step<Consent>,
    /// Those of others, checked, until they are committed.
    pub(crate) relayed: BTreeMap<NodeId, Consent>,
    pub(crate) dealer: Dealer,
    /// By dealer. Each gets one try.
    pub(crate) receipts: BTreeMap<NodeId, Step<Option<Signature>>>,
}

impl Preparation {
    pub(crate) fn consents(&self) -> impl Iterator<Item = &Consent> {
        self.consent.done().into_iter().chain(self.relayed.values())
    }
}

/// All of it is about the end of the latest epoch.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Preparations {
    /// By the id of the agreement.
    pub(crate) each: BTreeMap<Digest, Preparation>,
    /// Each dealer's last dealing for an agreement that this node does not know of yet.
    pub(crate) early: BTreeMap<NodeId, (Digest, Dealing)>,
    /// For a node that does not read the notices: the agreements that a quorum has invited it to,
    /// each with the digest of its change, and the latest that each voter has told of.
    #[serde(skip)]
    pub(crate) invited: VecDeque<(Digest, Agreement)>,
    pub(crate) invitations: BTreeMap<NodeId, VecDeque<Digest>>,
}
