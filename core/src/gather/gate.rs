//! The ACK, READY and CONFIRM exchange of Algorithm 3, which each wave of the DAG runs too.

use serde::{Deserialize, Serialize};

use crate::trust::View;
use crate::{NodeId, NodeSet};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signal {
    Ready,
    Confirm,
}

/// Opens only after some member of the guild has lodged its set with one of its quorums.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gate {
    /// Who has acknowledged this node's set.
    pub(crate) acks: NodeSet,
    readies: NodeSet,
    confirms: NodeSet,
}

impl Gate {
    pub(crate) fn senders(&self, signal: Signal) -> &NodeSet {
        match signal {
            Signal::Ready => &self.readies,
            Signal::Confirm => &self.confirms,
        }
    }

    /// Counts a signal, and tells whether it is new.
    pub(crate) fn count(&mut self, signal: Signal, from: NodeId) -> bool {
        match signal {
            Signal::Ready => self.readies.insert(from),
            Signal::Confirm => self.confirms.insert(from),
        }
    }

    /// The next signal that this node owes to all. Each comes once.
    ///
    /// `waivers` have no more use for the gate, and count as having sent all three votes.
    pub(crate) fn next_signal(&mut self, view: &View, waivers: &NodeSet) -> Option<Signal> {
        let signal = if !self.readies.contains(view.me) && view.is_quorum(&self.acks.union(waivers))
        {
            Signal::Ready
        } else if !self.confirms.contains(view.me)
            && (view.is_quorum(&self.readies.union(waivers))
                || view.is_kernel(&self.confirms.union(waivers)))
        {
            Signal::Confirm
        } else {
            return None;
        };
        self.count(signal, view.me);
        Some(signal)
    }

    pub(crate) fn is_open(&self, view: &View, waivers: &NodeSet) -> bool {
        view.is_quorum(&self.confirms.union(waivers))
    }
}
