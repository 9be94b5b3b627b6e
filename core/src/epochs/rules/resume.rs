//! What lets a part of a trace begin in the middle of a run.
//!
//! A core of the same revision goes on from the exact, serialized state. Any other has the snapshot and
//! the [`Memory`], whose format is frozen.

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::epochs::change_tally::Agreement;
use crate::epochs::state::{Approvals, Ended, Ending, Links, Preparations, Step};
use crate::epochs::{Change, Epoch, Epochs, Handover, Setup, Standing};
use crate::ordering::{Orderer, Record, RecoverError};
use crate::payloads::{Payloads, Visit};
use crate::{CommitIndex, Micros, wire};

/// No node counts this far, and refusing more keeps all sums exact.
const MAX_TICKS: u64 = 1 << 62;

/// What a restart forgets about changes and links. It holds no secret and no transaction.
#[derive(Serialize, Deserialize)]
struct Memory {
    is_logged: bool,
    /// Present if the node votes: whether it still waits for its coin secret.
    awaits_secret: Option<bool>,
    end: Option<(Handover, Epoch)>,
    signing: Step<()>,
    ending: Ending,
    ended: Option<Ended>,
    approvals: Approvals,
    preparations: Preparations,
    /// The change and the index of each agreement that has invited the node.
    invited: Vec<(Bytes, CommitIndex)>,
    links: Links,
    announced: (u64, u64),
    standing: Option<Standing>,
    is_leaving: bool,
    ticks: u64,
    entered_at: u64,
    clock: Option<Micros>,
    date_ms: Option<u64>,
}

impl Epochs {
    /// Whether a part of a trace can begin after this flush or tick.
    pub fn is_resumable(&self) -> bool {
        let is_catching_up = self.is_voting && !self.is_in_latest();
        let is_reading = self.change_tally.is_reading() || !self.approvals.keys.waiting.is_empty();
        self.orderer.as_ref().is_none_or(Orderer::is_resumable)
            && self.status().alarm.is_none()
            && !(self.is_held() && self.orderer.is_some())
            && !(is_catching_up || is_reading || self.links.has_early())
    }

    /// The date that it was last told.
    pub fn date_ms(&self) -> Option<u64> {
        self.date_ms
    }

    /// What it knows of changes and links beyond its [snapshot](Self::snapshot). It holds no secret and
    /// no transaction. Never restart a node from it: it counts on the open jobs and on the nonce.
    pub fn memory(&self) -> Bytes {
        let invited = self.preparations.invited.iter();
        let memory = Memory {
            is_logged: self.is_logged,
            awaits_secret: self.orderer().map(Orderer::awaits_secret),
            end: self.end.clone(),
            signing: self.signing.clone(),
            ending: self.ending.clone(),
            ended: self.ended.clone(),
            approvals: self.approvals.clone(),
            preparations: self.preparations.clone(),
            invited: invited
                .map(|(_, to)| (to.plan.change().encode(), to.since))
                .collect(),
            links: self.links.clone(),
            announced: self.announced,
            standing: self.standing,
            is_leaving: self.is_leaving,
            ticks: self.ticks,
            entered_at: self.entered_at,
            clock: self.clock,
            date_ms: self.date_ms,
        };
        wire::encode(&memory).into()
    }

    /// The node that had this [`setup`](Self::setup), these records and this [`memory`](Self::memory),
    /// for replay. It asks its peers again for their open votes, and goes on with each change.
    pub fn resume(
        setup: Setup,
        records: impl IntoIterator<Item = Record>,
        memory: &[u8],
    ) -> Result<Self, RecoverError> {
        let mut node = Self::recover(setup, records)?;
        let memory = wire::decode(memory).ok();
        let fits = memory.and_then(|memory| node.remember(memory));
        fits.map(|()| node).ok_or(RecoverError::Inconsistent(0))
    }

    /// Gives one that was deserialized what that leaves out, from one that was [resumed](Self::resume).
    pub fn complete(&mut self, resumed: Self) {
        (self.setup, self.own) = (resumed.setup, resumed.own);
        (self.change_tally, self.preparations) = (resumed.change_tally, resumed.preparations);
        if let Some((orderer, recovered)) = self.orderer.as_mut().zip(resumed.orderer) {
            orderer.complete(recovered);
        }
    }

    fn remember(&mut self, memory: Memory) -> Option<()> {
        if let Some(awaits_secret) = memory.awaits_secret {
            let orderer = self.orderer.as_mut()?;
            awaits_secret.then(|| orderer.await_secret());
            self.is_voting = true;
        }
        (self.is_logged, self.signing) = (memory.is_logged, memory.signing);
        (self.end, self.ending, self.ended) = (memory.end, memory.ending, memory.ended);
        (self.approvals, self.preparations) = (memory.approvals, memory.preparations);
        for (body, since) in memory.invited {
            let change = Change::digest_of(self.latest(), &body);
            let agreement = Agreement::new(self.latest(), &body, since)?;
            self.preparations.invited.push_back((change, agreement));
        }
        (self.links, self.announced) = (memory.links, memory.announced);
        (self.standing, self.is_leaving) = (memory.standing, memory.is_leaving);
        (self.ticks, self.entered_at) = (memory.ticks, memory.entered_at);
        (self.clock, self.date_ms) = (memory.clock, memory.date_ms);
        self.is_consistent().then_some(())
    }

    fn is_consistent(&self) -> bool {
        let requests = self.approvals.requests.values();
        let dealers = self.preparations.each.values().map(|each| &each.dealer);
        let mut past: Vec<_> = dealers.filter_map(|dealer| dealer.suffices_since).collect();
        past.extend(requests.flat_map(|heard| [heard.first_tick, heard.last_tick]));
        past.push(self.entered_at);
        let (next, end) = (self.ending.next.as_ref(), self.end.as_ref());
        self.ticks < MAX_TICKS
            && past.iter().all(|&tick| tick <= self.ticks)
            && next.is_none_or(|next| next.follows(self.latest()))
            && end.is_none_or(|(handover, next)| {
                next.follows(&self.current) && next.opening() == Some(handover.closing())
            })
    }
}

impl Payloads for Epochs {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        self.orderer
            .iter_mut()
            .for_each(|voter| voter.payloads(visit));
        self.follower
            .iter_mut()
            .for_each(|follower| follower.vertices.payloads(visit));
    }
}
