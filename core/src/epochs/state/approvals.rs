//! The changes that a node has been asked to approve, and what its check has said of them.

use alloc::collections::{BTreeMap, BTreeSet};
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::Digest;
use crate::epochs::{Nonce, OwnChange, Request};

use super::KeyHistory;
use super::pace::Pace;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Verdict {
    Pending,
    Passed,
    Failed,
}

/// Another node's latest request. It is carried into the next epoch while its node repeats it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Heard {
    pub(crate) request: Request,
    /// As a change of the present epoch, once it has been looked at.
    pub(crate) change: Option<Digest>,
    pub(crate) first_tick: u64,
    pub(crate) last_tick: u64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct OwnRequest {
    pub(crate) wanted: (OwnChange, Option<Nonce>),
    pub(crate) signed: Option<Request>,
    pub(crate) is_sent: bool,
}

/// It holds one request for each node, and one verdict for each of those and each wish.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Approvals {
    pub(crate) verdicts: BTreeMap<Digest, Verdict>,
    pub(crate) requests: BTreeMap<String, Heard>,
    pub(crate) own: Option<OwnRequest>,
    /// The checks with which the epoch began. `None` until they have been asked for.
    pub(crate) opening: Option<BTreeSet<Digest>>,
    /// By the name of each node that has asked for a change, or made one.
    pub(crate) paces: BTreeMap<String, Pace>,
    /// What this node approves now, encoded.
    pub(crate) approval_set: Vec<Bytes>,
    #[serde(skip)]
    pub(crate) keys: KeyHistory,
}

impl Approvals {
    pub(crate) fn verdict(&self, change: Option<Digest>) -> Option<Verdict> {
        self.verdicts.get(&change?).copied()
    }

    /// That on the request of the node with this name.
    pub(crate) fn verdict_for(&self, name: &str) -> Option<Verdict> {
        self.verdict(self.requests.get(name)?.change)
    }

    /// This node's own request, once it is signed.
    pub(crate) fn own_request(&self) -> Option<Request> {
        self.own.as_ref()?.signed.clone()
    }

    /// The nodes whose requests have passed the check.
    pub(crate) fn passed(&self) -> Vec<String> {
        let requests = self.requests.iter();
        let passed = requests.filter(|(_, h)| self.verdict(h.change) == Some(Verdict::Passed));
        passed.map(|(name, _)| name.clone()).collect()
    }

    pub(crate) fn start_epoch(&mut self) {
        self.requests
            .values_mut()
            .for_each(|heard| heard.change = None);
        (self.verdicts, self.approval_set) = Default::default();
        (self.own, self.opening) = (None, None);
        self.keys.waiting.clear();
    }
}

/// The whole of it. The format of the plain encoding is frozen without the keys.
pub(crate) mod with_keys {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Approvals;

    pub(crate) fn serialize<S: Serializer>(all: &Approvals, to: S) -> Result<S::Ok, S::Error> {
        (all, &all.keys).serialize(to)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Approvals, D::Error> {
        let (rest, keys): (Approvals, _) = Deserialize::deserialize(from)?;
        Ok(Approvals { keys, ..rest })
    }
}
