//! What a job sees of one epoch's signatures, and does with them.

use alloc::collections::BTreeMap;
use alloc::string::ToString;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::cmp::Reverse;
use core::ops::RangeInclusive;

use super::SOUGHT_MILESTONES;
use crate::epochs::{Epoch, Handover, Keyring, Setup};
use crate::proof::{
    self, Attestation, AttestationPool, Attestations, MILESTONE_COMMITS, Proof, PublicKey,
    Signature, Statement, milestone,
};
use crate::replica::{ProveError, Storage};
use crate::{CommitIndex, NodeId, NodeSet};

/// The signatures in memory when a job was asked for. One leaves memory only once it is saved, so
/// these and the storage together have all.
#[derive(Clone)]
pub(in crate::replica) struct View {
    pub(super) setup: Setup,
    pub(super) books: Arc<BTreeMap<u64, AttestationPool>>,
}

/// The signatures of one epoch's durable commits.
pub(in crate::replica) struct Signed<'a, S> {
    view: &'a View,
    storage: &'a S,
    pub(in crate::replica) epoch: Epoch,
    /// Present once the epoch has ended.
    end: Option<Handover>,
    /// The index after the last of those commits.
    next: CommitIndex,
}

impl View {
    pub(in crate::replica) fn of_epoch<'a, S: Storage>(
        &'a self,
        storage: &'a S,
        number: u64,
    ) -> Option<Signed<'a, S>> {
        let (next, end) = (storage.next_commit(), storage.handover(number));
        Some(Signed {
            view: self,
            storage,
            epoch: storage.epoch(number)?,
            next: (end.as_ref()).map_or(next, |end| next.min(end.closing().index().next())),
            end,
        })
    }

    pub(in crate::replica) fn of_latest<'a, S: Storage>(
        &'a self,
        storage: &'a S,
    ) -> Option<Signed<'a, S>> {
        self.of_epoch(storage, self.setup.latest.number())
    }

    /// `None` unless the commit is durable.
    pub(in crate::replica) fn at<'a, S: Storage>(
        &'a self,
        storage: &'a S,
        index: CommitIndex,
    ) -> Option<Signed<'a, S>> {
        (index < storage.next_commit()).then(|| self.of_epoch(storage, storage.epoch_at(index)))?
    }
}

impl<S: Storage> Attestations for Signed<'_, S> {
    fn within(&self, range: RangeInclusive<CommitIndex>) -> Vec<Attestation> {
        if *range.start() >= self.next {
            return Vec::new();
        }
        let book = self.view.books.get(&self.epoch.number());
        let mut found = book.map_or_else(Vec::new, |book| book.within(range.clone()));
        if let Some(end) = &self.end {
            found.extend(
                end.attestations()
                    .filter(|_| !end.forces_end_of(&self.epoch)),
            );
            found.extend(self.storage.signatures(&self.epoch, None));
        }
        if *range.end() < self.next {
            found.extend(self.storage.signatures(&self.epoch, Some(*range.end())));
        }
        found.retain(|signature| range.contains(&signature.index) && signature.index < self.next);
        found
    }
}

impl<S: Storage> Signed<'_, S> {
    /// This node's position and key, if it has a seat in the epoch.
    pub(in crate::replica) fn me(&self) -> Option<(NodeId, PublicKey)> {
        let (node, seat) = self.view.setup.seat_in(self.epoch.validator_set())?;
        Some((node, seat.key))
    }

    /// `None` for a commit that is deleted or cannot be read, which the storage itself reports.
    pub(super) fn statement(&self, index: CommitIndex) -> Option<Statement> {
        let summary = self.storage.summary(index).ok()??;
        Some(Statement::of(self.epoch.digest(), &summary))
    }

    /// The last signature that this node has of the holder of `key`.
    pub(in crate::replica) fn latest_of(&self, key: PublicKey) -> Option<(Statement, Signature)> {
        let (signer, book) = (
            self.epoch.holder_of(key)?,
            self.view.books.get(&self.epoch.number()),
        );
        let mut found = self.storage.signatures(&self.epoch, None);
        found.retain(|signature| signature.signer == signer);
        // Milestones are kept apart from the others, and may be later.
        let last = found
            .iter()
            .map(|signature| signature.index)
            .chain(book.and_then(|book| book.latest_of(signer)));
        let starts = [
            last.max().unwrap_or(self.epoch.first_commit()),
            self.next.minus(MILESTONE_COMMITS),
        ];
        let stretches = starts.into_iter().flat_map(|first| self.stretches(first));
        found.extend(stretches.flat_map(|stretch| self.within(stretch)));
        let latest = found
            .into_iter()
            .filter(|one| one.signer == signer)
            .max_by_key(|one| one.index)?;
        Some((self.statement(latest.index)?, latest.signature))
    }

    /// A remote signer may hold the wrong key, and one false signature voids a proof.
    pub(super) fn sign(&self, statement: &Statement, keyring: &Keyring) -> Option<Attestation> {
        let (me, key) = self.me()?;
        let signature = keyring.sign(key, statement)?;
        (key.has_stated(statement, signature)).then(|| statement.signed_by(me, signature))
    }

    /// Whether it holds. `None` if that cannot be told.
    pub(super) fn check(&self, signature: &Attestation) -> Option<bool> {
        let statement =
            (signature.index < self.next).then(|| self.statement(signature.index))??;
        let seat = self.epoch.seat(signature.signer);
        Some(seat.is_some_and(|seat| seat.key.has_stated(&statement, signature.signature)))
    }

    /// The stretches of commits that a request from `first` on covers. Each ends at a milestone.
    pub(super) fn stretches(
        &self,
        first: CommitIndex,
    ) -> impl Iterator<Item = RangeInclusive<CommitIndex>> {
        let starts = core::iter::successors(Some(first), |&start| Some(milestone(start).next()));
        let starts = starts
            .take(SOUGHT_MILESTONES)
            .take_while(|&start| start < self.next);
        starts.map(|start| start..=milestone(start))
    }

    /// Each signer's latest up to each milestone, and which of them this node has made just now.
    pub(in crate::replica) fn offer(
        &self,
        first: CommitIndex,
        signers: &NodeSet,
        keyring: &Keyring,
    ) -> [Vec<Attestation>; 2] {
        let (mut all, mut made) = (Vec::new(), Vec::new());
        let me = self.me().filter(|&(me, _)| signers.contains(me));
        for stretch in self.stretches(first) {
            let (end, mut found) = (*stretch.end(), self.within(stretch));
            let is_missing =
                |(me, _)| end < self.next && found.iter().all(|a| (a.signer, a.index) != (me, end));
            if me.is_some_and(is_missing)
                && let Some(own) = self
                    .statement(end)
                    .and_then(|statement| self.sign(&statement, keyring))
            {
                found.push(own);
                made.push(own);
            }
            found.retain(|signature| signers.contains(signature.signer));
            found.sort_by_key(|signature| (signature.signer, Reverse(signature.index)));
            found.dedup_by_key(|signature| signature.signer);
            all.append(&mut found);
        }
        [all, made]
    }

    /// A proof under this node's own formula, if all of `expected` have signed too.
    pub(super) fn prove(
        &self,
        index: CommitIndex,
        expected: &NodeSet,
    ) -> Result<Option<Proof>, ProveError> {
        let found = self.within(index..=milestone(index));
        if !expected.is_subset(&found.iter().map(|signature| signature.signer).collect()) {
            return Ok(None);
        }
        let (epoch, setup) = (&self.epoch, &self.view.setup);
        let formula = match self.me() {
            Some((me, _)) => Some(epoch.trust().formula(me).clone()),
            None => (setup.formula.as_ref()).and_then(|own| own.for_follower(&setup.name, epoch)),
        };
        let formula = formula.unwrap_or_else(|| epoch.any_quorum());
        let proof = proof::prove(epoch.digest(), self.storage, self, index, &formula);
        proof.map_err(|error| ProveError::Unreadable(error.to_string()))
    }
}
