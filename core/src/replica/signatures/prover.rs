//! The commands that wait for a proof.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::work::Proved;
use crate::epochs::{Epoch, EpochProof};
use crate::proof::PublicKey;
use crate::replica::outbox::Outbox;
use crate::replica::rate::RateLimiter;
use crate::replica::{Action, ProveError, Reply, millis};
use crate::{CommitIndex, Micros, NodeSet};

/// How long a proof waits for signers that this node's own formula does not need.
const GRACE: u64 = millis(500);
const PATIENCE: u64 = millis(5000);
/// Without news, it tries again after this long.
const RETRY_PAUSE: u64 = millis(100);
const MAX_PENDING: usize = 4096;
/// All proofs together get one part in this many of a thread's time, and so of the disk's.
const TIME_SHARE: u64 = 2;

#[derive(Serialize, Deserialize)]
struct PendingProof {
    id: u64,
    index: CommitIndex,
    from_epoch: u64,
    since: Micros,
    /// When it was last tried, and the version of the pool then.
    tried: Option<(Micros, u64)>,
}

/// One try at a proof.
pub(in crate::replica) struct Attempt {
    pub(super) id: u64,
    pub(super) index: CommitIndex,
    pub(super) from_epoch: u64,
    /// The keys whose signatures it waits for. `None` stands for all.
    expected: Option<Vec<PublicKey>>,
}

impl Attempt {
    pub(super) fn expected_in(&self, epoch: &Epoch) -> NodeSet {
        match &self.expected {
            Some(keys) => keys
                .iter()
                .filter_map(|&key| epoch.holder_of(key))
                .collect(),
            None => epoch.trust().nodes().clone(),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Prover {
    /// They take turns.
    waiting: VecDeque<PendingProof>,
    open: Option<PendingProof>,
    limiter: RateLimiter<{ millis(500) }>,
}

impl Prover {
    pub(super) fn push(&mut self, id: u64, index: CommitIndex, from_epoch: u64, out: &mut Outbox) {
        if self.waiting.len() >= MAX_PENDING {
            return reply(id, Err(ProveError::Unsigned), out);
        }
        let (since, tried) = (out.now, None);
        self.waiting.push_back(PendingProof {
            id,
            index,
            from_epoch,
            since,
            tried,
        });
    }

    pub(super) fn abandon(&mut self, id: u64) {
        self.waiting.retain(|pending| pending.id != id);
    }

    /// The try to make now, if any. `signers` gives the keys that can be expected to sign.
    pub(super) fn due(
        &mut self,
        version: u64,
        signers: impl FnOnce() -> Option<Vec<PublicKey>>,
        out: &mut Outbox,
    ) -> Option<Attempt> {
        if self.waiting.is_empty() || self.open.is_some() || !out.has_come(self.limiter.ready_at())
        {
            return None;
        }
        let is_due = |pending: &PendingProof| {
            (pending.tried)
                .is_none_or(|(then, seen)| seen < version || out.has_come(then.plus(RETRY_PAUSE)))
        };
        let pending = self
            .open
            .insert(self.waiting.remove(self.waiting.iter().position(is_due)?)?);
        pending.tried = Some((out.now, version));
        Some(Attempt {
            id: pending.id,
            index: pending.index,
            from_epoch: pending.from_epoch,
            expected: if out.now < pending.since.plus(GRACE) {
                signers()
            } else {
                Some(Vec::new())
            },
        })
    }

    /// Returns the commit whose signatures must be sought, if the proof goes on waiting.
    pub(super) fn upon_done(
        &mut self,
        id: u64,
        result: Result<Option<Proved>, ProveError>,
        cost: Duration,
        out: &mut Outbox,
    ) -> Option<CommitIndex> {
        let pending = self.open.take_if(|open| open.id == id)?;
        let handovers = result.iter().flatten().map(|proved| proved.handover_bytes);
        self.limiter
            .pay_for(out.now, (cost, TIME_SHARE), handovers.sum());
        let is_late = (pending.tried).is_some_and(|(then, _)| pending.since.plus(PATIENCE) <= then);
        match result
            .transpose()
            .or(is_late.then_some(Err(ProveError::Unsigned)))
        {
            Some(result) => reply(id, result, out),
            None => return Some(self.waiting.push_back_mut(pending).index),
        }
        None
    }
}

/// A proof is of durable commits alone, so it waits for no write.
fn reply(id: u64, result: Result<Proved, ProveError>, out: &mut Outbox) {
    let result = result.map(
        |Proved {
             proof, handovers, ..
         }| EpochProof { handovers, proof }.into(),
    );
    out.ready.push(Action::Reply(id, Reply::Proof(result)));
}
