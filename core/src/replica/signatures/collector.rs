//! Taking the signatures that peers send, and asking for those that the node lacks.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::string::String;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::proof::{Attestation, PublicKey, Signature, milestone};
use crate::replica::api::Request;
use crate::replica::millis;
use crate::replica::outbox::Outbox;
use crate::replica::rate::RateLimiter;
use crate::{CommitIndex, Micros, NodeSet};

/// What may wait from one peer for this node's commits. More are dropped, and sought when needed.
const MAX_UNCHECKED: usize = 64;
/// What a signature takes from a peer's time. A correct one sends 50 a second, and one for each milestone.
const SIGNATURE_COST: u64 = millis(2);
const MAX_SEARCHES: usize = 16;
const REPLY_PATIENCE: u64 = millis(2000);
/// The least time between two searches, and between two for one milestone.
const SEARCH_PAUSE: u64 = millis(20);
const REPEAT_PAUSE: u64 = millis(200);

/// What one peer has sent.
pub(in crate::replica) struct Unchecked {
    pub(super) from: PublicKey,
    pub(super) name: String,
    pub(super) own: Vec<(CommitIndex, Signature)>,
    /// Its response to a request from this commit on.
    pub(super) offer: Option<(CommitIndex, Vec<Attestation>)>,
}

/// It lasts as long as the link.
#[derive(Default, Serialize, Deserialize)]
struct Sender {
    name: String,
    own: Vec<(CommitIndex, Signature)>,
    offer: Option<(CommitIndex, Vec<Attestation>)>,
    /// The number of the open request, its first commit, and when it was sent.
    asked: Option<(u64, CommitIndex, Micros)>,
    limiter: RateLimiter<{ millis(1000) }>,
    has_lied: bool,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct SignatureCollector {
    senders: BTreeMap<PublicKey, Sender>,
    pub(super) is_checking: bool,
    searches: VecDeque<CommitIndex>,
    /// When each milestone was last sought.
    sought: Vec<(CommitIndex, Micros)>,
    pub(super) is_searching: bool,
    search_at: Micros,
}

impl SignatureCollector {
    pub(super) fn forget(&mut self, key: PublicKey) {
        self.senders.remove(&key);
    }

    pub(super) fn upon_signature(
        &mut self,
        (from, name): (PublicKey, &str),
        signature: (CommitIndex, Signature),
        now: Micros,
    ) {
        let sender = self.senders.entry(from).or_default();
        if !sender.has_lied && sender.own.len() < MAX_UNCHECKED && sender.limiter.ready_at() <= now
        {
            sender.limiter.spend(now, SIGNATURE_COST);
            sender.own.push(signature);
            sender.name = name.into();
        }
    }

    pub(super) fn upon_offer(
        &mut self,
        (from, number): (PublicKey, u64),
        offered: Vec<Attestation>,
    ) {
        if let Some(sender) = self.senders.get_mut(&from)
            && let Some((_, first, _)) = sender.asked.take_if(|asked| asked.0 == number)
        {
            sender.offer = Some((first, offered));
        }
    }

    pub(super) fn upon_lie(&mut self, liar: PublicKey) {
        if let Some(sender) = self.senders.get_mut(&liar) {
            *sender = Sender {
                has_lied: true,
                ..Sender::default()
            };
        }
    }

    /// What can be checked now that the durable commits end before `next`, if anything.
    pub(super) fn due_checks(&mut self, next: CommitIndex) -> Option<Vec<Unchecked>> {
        let take = |(&from, sender): (&PublicKey, &mut Sender)| {
            let own = Vec::from_iter(sender.own.extract_if(.., |(index, _)| *index < next));
            let offer = sender.offer.take();
            (!own.is_empty() || offer.is_some()).then(|| Unchecked {
                from,
                name: sender.name.clone(),
                own,
                offer,
            })
        };
        (!self.is_checking).then_some(())?;
        let due = Vec::from_iter(self.senders.iter_mut().filter_map(take));
        self.is_checking = !due.is_empty();
        self.is_checking.then_some(due)
    }

    /// Has the signatures for the commits from `first` on fetched, unless too many are sought.
    pub(super) fn seek(&mut self, first: CommitIndex) {
        if self.searches.len() < MAX_SEARCHES && !self.searches.contains(&first) {
            self.searches.push_back(first);
        }
    }

    /// The first commit of the search to begin now, if any.
    pub(super) fn due_search(
        &mut self,
        next: CommitIndex,
        out: &mut Outbox,
    ) -> Option<CommitIndex> {
        if self.searches.is_empty() || self.is_searching || !out.has_come(self.search_at) {
            return None;
        }
        self.sought
            .retain(|(_, then)| out.now < then.plus(REPEAT_PAUSE));
        let is_new = |first: &_| {
            *first < next && self.sought.iter().all(|(end, _)| *end != milestone(*first))
        };
        let first = core::iter::from_fn(|| self.searches.pop_front()).find(is_new)?;
        self.sought.push((milestone(first), out.now));
        (self.is_searching, self.search_at) = (true, out.now.plus(SEARCH_PAUSE));
        Some(first)
    }

    /// A peer has one request open, and gets the next once its response has been taken for a check.
    pub(super) fn ask(
        &mut self,
        peer: PublicKey,
        first: CommitIndex,
        signers: NodeSet,
        out: &mut Outbox,
    ) {
        let sender = self.senders.entry(peer).or_default();
        let is_open = (sender.asked).is_some_and(|(.., then)| out.now < then.plus(REPLY_PATIENCE));
        if !is_open && !sender.has_lied && sender.offer.is_none() {
            sender.asked = Some((
                out.request(peer, Request::Signatures(first, signers)),
                first,
                out.now,
            ));
        }
    }
}
