//! The notices that wait for a vertex, and what committed ones hold up.

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::notice_rate::NoticeRate;
use crate::ordering::api::MAX_NOTICES;
use crate::{NodeSet, wire};

/// Any commit with notices may be the last of its epoch, so the next waits until they are read.
/// So does a rejoin until the notices that it has lost are posted again, or they would miss it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Barrier {
    #[default]
    Lifted,
    Reading,
    /// Nothing more is committed. The node goes on voting, for the sake of slower ones.
    Closed,
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Board {
    /// Otherwise the network is fixed, and a vertex with notices is a fault.
    pub(crate) takes_notices: bool,
    pub(crate) barrier: Barrier,
    pub(crate) waiting: Vec<Bytes>,
    /// The authors whose notices nobody reads any more.
    pub(crate) muted: NodeSet,
    pub(crate) rate: NoticeRate,
}

impl Board {
    pub(crate) fn has_one_within(&self, bytes: usize) -> bool {
        let first = self.waiting.first();
        first.is_some_and(|notice| wire::size(notice) <= bytes)
    }

    /// The notices for a payload of this size, and the room that they leave for transactions. That
    /// is none while another waits, or transactions could keep it out for ever.
    pub(crate) fn take(&mut self, mut bytes: usize) -> (Vec<Bytes>, usize) {
        let mut taken = Vec::new();
        while taken.len() < MAX_NOTICES && self.has_one_within(bytes) {
            bytes -= wire::size(&self.waiting[0]);
            taken.push(self.waiting.remove(0));
        }
        (taken, if self.waiting.is_empty() { bytes } else { 0 })
    }
}
