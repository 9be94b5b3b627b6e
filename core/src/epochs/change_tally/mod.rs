//! What the committed notices of one epoch add up to. It follows from the commits alone, so every
//! node ends the epoch at the same commit, with the same next one.

mod agreement;
mod notice;
#[cfg(test)]
mod tests;

use alloc::collections::{BTreeMap, BTreeSet, VecDeque};
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub(crate) use agreement::{Agreement, Progress};
pub(crate) use notice::MAX_WISHES;
pub use notice::{Consent, Notice};

use super::epoch::Succession;
use super::{Amendment, Change, Epoch};
use crate::coin::CoinKind;
use crate::coin::joint::Settled;
use crate::ordering::Commit;
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot};

/// Each author holds at most one vertex's worth of it, and one place among the unread notices for
/// each that one commit can hold.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct ChangeTally {
    /// Each author's latest set of approvals, with its round.
    approval_sets: BTreeMap<NodeId, (Round, BTreeSet<Digest>)>,
    /// The changes that anyone approves.
    bodies: BTreeMap<Digest, Bytes>,
    /// The change of a first epoch that does nothing but deal. It needs no approval.
    founding: Option<Digest>,
    progress: BTreeMap<Digest, Progress>,
    #[serde(skip)]
    agreements: BTreeMap<Digest, Agreement>,
    /// Authors of an invalid notice. Theirs are no longer read, so each wastes one check.
    muted: NodeSet,
    unread: VecDeque<(Slot, Bytes)>,
    /// While the notices of a commit are being read: where the next epoch would begin, and who has a
    /// vertex in that commit.
    reading: Option<(Succession, NodeSet)>,
    next: Option<Epoch>,
}

impl ChangeTally {
    pub(crate) fn new(epoch: &Epoch) -> Self {
        let mut change_tally = Self::default();
        if epoch.config().coin_kind() == CoinKind::None {
            let change = Change::joint(epoch, &Amendment::default().with_new_coin_key());
            let digest = change.digest(epoch);
            change_tally.founding = Some(digest);
            change_tally.bodies.insert(digest, change.encode());
            change_tally.agree(epoch, digest, epoch.first_commit());
        }
        change_tally
    }

    /// Makes anew what is not stored.
    pub(crate) fn restored(mut self, epoch: &Epoch) -> Option<Self> {
        for (&change, progress) in &self.progress {
            let agreement = Agreement::new(epoch, self.bodies.get(&change)?, progress.since)?;
            self.agreements.insert(change, agreement);
        }
        let authors = self
            .approval_sets
            .keys()
            .copied()
            .chain(self.unread.iter().map(|(slot, _)| slot.author));
        let fits = { authors }.all(|author| epoch.seat(author).is_some());
        (fits && self.next.as_ref().is_none_or(|next| next.follows(epoch))).then_some(self)
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.approval_sets.is_empty()
            && self.bodies.is_empty()
            && self.muted.is_empty()
            && self.reading.is_none()
    }

    /// The next epoch, once this one has closed.
    pub(crate) fn next(&self) -> Option<&Epoch> {
        self.next.as_ref()
    }

    pub(crate) fn muted(&self) -> &NodeSet {
        &self.muted
    }

    pub(crate) fn is_reading(&self) -> bool {
        self.reading.is_some()
    }

    pub(crate) fn agreements(&self) -> impl Iterator<Item = (&Agreement, &Progress)> {
        self.agreements.values().zip(self.progress.values())
    }

    pub(crate) fn agreed(&self, change: Digest) -> Option<(&Agreement, &Progress)> {
        self.agreements.get(&change).zip(self.progress.get(&change))
    }

    pub(crate) fn progress_of(&self, id: Digest) -> Option<&Progress> {
        self.agreements()
            .find(|(agreement, _)| agreement.id == id)
            .map(|(_, progress)| progress)
    }

    pub(crate) fn bodies(&self) -> &BTreeMap<Digest, Bytes> {
        &self.bodies
    }

    pub(crate) fn approval_set_of(&self, author: NodeId) -> Option<&(Round, BTreeSet<Digest>)> {
        self.approval_sets.get(&author)
    }

    pub(crate) fn approvers(&self, change: Digest) -> NodeSet {
        let approving = self
            .approval_sets
            .iter()
            .filter(|(_, (_, changes))| changes.contains(&change));
        approving.map(|(&author, _)| author).collect()
    }

    /// Takes the notices of the next commit, and tells whether it has any. They must all be
    /// [read](Self::read) before the one after.
    pub(crate) fn take(&mut self, epoch: &Epoch, commit: &Commit) -> bool {
        for vertex in commit.vertices() {
            self.unread.extend(
                vertex
                    .notices()
                    .iter()
                    .map(|notice| (vertex.slot(), notice.clone())),
            );
        }
        if !self.unread.is_empty() {
            let succession = Succession {
                number: epoch.number() + 1,
                genesis: epoch.genesis_digest(),
                parent: epoch.digest(),
                index: commit.index().next(),
                previous: commit.digest(),
                time_ms: commit.time_ms(),
            };
            let authors = commit.vertices().iter().map(|vertex| vertex.slot().author);
            self.reading = Some((succession, authors.collect()));
        }
        self.reading.is_some()
    }

    /// Reads notices until it has checked this many dealings, which is what takes time.
    pub(crate) fn read(&mut self, epoch: &Epoch, mut dealings: usize) {
        let Some((Succession { index, .. }, _)) = self.reading else {
            return;
        };
        while dealings > 0
            && let Some((slot, bytes)) = self.unread.pop_front()
        {
            let is_valid = self.muted.contains(slot.author)
                || match Notice::decode(&bytes) {
                    Ok(Notice::ApprovalSet(bodies)) => {
                        self.upon_approval_set(epoch, slot, bodies, index)
                    }
                    Ok(Notice::Consent(consent)) => self.upon_consent(&consent),
                    Ok(Notice::Dealing(id, settled)) => {
                        self.upon_dealing(epoch, slot.author, (id, &settled), &mut dealings)
                    }
                    Err(_) => false,
                };
            if !is_valid {
                self.muted.insert(slot.author);
            }
        }
        if let Some(end) = self.reading.take_if(|_| self.unread.is_empty()) {
            self.unread = VecDeque::new();
            self.next = self.next.take().or_else(|| self.winner(epoch, &end));
        }
    }

    /// Of those that get this far in one commit, a joint change wins, and then the lower digest.
    fn winner(&self, epoch: &Epoch, end: &(Succession, NodeSet)) -> Option<Epoch> {
        let mut ranked: Vec<_> = self.agreements().collect();
        ranked.sort_by_key(|(agreement, _)| agreement.requester().is_some());
        let has_rivals = ranked.len() > 1;
        ranked.into_iter().find_map(|(agreement, progress)| {
            progress.next_epoch(epoch, agreement, end, has_rivals)
        })
    }

    fn upon_approval_set(
        &mut self,
        epoch: &Epoch,
        slot: Slot,
        bodies: Vec<Bytes>,
        since: CommitIndex,
    ) -> bool {
        // Each body costs a search for a self-sufficient set, so a vertex has one set of approvals.
        let last = self.approval_set_of(slot.author).map(|&(round, _)| round);
        if bodies.len() > epoch.trust().size() + MAX_WISHES || last == Some(slot.round) {
            return false;
        } else if last > Some(slot.round) {
            return true;
        }
        let bodies: BTreeMap<_, _> = bodies
            .into_iter()
            .map(|body| (Change::digest_of(epoch, &body), body))
            .collect();
        let changes: BTreeSet<_> = bodies.keys().copied().collect();
        let before = self
            .approval_sets
            .insert(slot.author, (slot.round, changes.clone()))
            .unwrap_or_default()
            .1;
        self.bodies.extend(bodies);
        for &change in before.difference(&changes) {
            if self.founding == Some(change) {
                continue;
            }
            // Faulty nodes can neither bring this about nor prevent it.
            let (trust, approvers) = (epoch.trust(), self.approvers(change));
            if self.progress.contains_key(&change)
                && trust.holds_self_sufficient(&trust.nodes().difference(&approvers))
            {
                self.lapse(change);
            }
            if approvers.is_empty() {
                self.bodies.remove(&change);
            }
        }
        for &change in changes.difference(&before) {
            if !self.progress.contains_key(&change)
                && epoch.trust().holds_self_sufficient(&self.approvers(change))
            {
                self.agree(epoch, change, since);
            }
        }
        true
    }

    fn agree(&mut self, epoch: &Epoch, change: Digest, since: CommitIndex) {
        let body = self.bodies.get(&change);
        let Some(agreement) = body.and_then(|body| Agreement::new(epoch, body, since)) else {
            return;
        };
        // One node has one own change under way, or it could keep the others dealing for many.
        let is_replaced = |other: &Agreement| {
            other.requester().is_some() && other.requester() == agreement.requester()
        };
        if let Some((&replaced, _)) = self.agreements.iter().find(|(_, other)| is_replaced(other)) {
            self.lapse(replaced);
        }
        self.agreements.insert(change, agreement);
        self.progress.insert(
            change,
            Progress {
                since,
                ..Progress::default()
            },
        );
    }

    fn lapse(&mut self, change: Digest) {
        self.agreements.remove(&change);
        self.progress.remove(&change);
    }

    fn find_mut(&mut self, id: Digest) -> Option<(&Agreement, &mut Progress)> {
        let mut all = self.agreements.values().zip(self.progress.values_mut());
        all.find(|(agreement, _)| agreement.id == id)
    }

    /// What comes late, twice, or for a change that has lapsed is no fault.
    fn upon_consent(&mut self, consent: &Consent) -> bool {
        let open = self
            .find_mut(consent.agreement)
            .filter(|(_, p)| !p.consents.contains_key(&consent.node));
        open.is_none_or(|(agreement, progress)| {
            consent.holds(&agreement.plan)
                && progress
                    .consents
                    .insert(consent.node, consent.instance)
                    .is_none()
        })
    }

    fn upon_dealing(
        &mut self,
        epoch: &Epoch,
        dealer: NodeId,
        (id, settled): (Digest, &Settled),
        budget: &mut usize,
    ) -> bool {
        let is_open = |(agreement, progress): &(&Agreement, &mut Progress)| {
            progress.lacks_key(epoch, &agreement.plan) && !progress.tally.dealers().contains(dealer)
        };
        self.find_mut(id)
            .filter(is_open)
            .is_none_or(|(agreement, progress)| {
                *budget -= 1;
                epoch.trust().top_tier().contains(dealer)
                    && progress.tally.add(&agreement.committee(), dealer, settled)
            })
    }
}
