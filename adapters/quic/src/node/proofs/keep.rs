//! The signatures that have been checked: in memory until they are saved, and then on disk.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use kith_core::epochs::{Handover, Handovers};
use kith_core::ordering::Archive;
use kith_core::proof::{Attestation, Attestations, Book, milestone};
use kith_core::{CommitIndex, Digest, NodeId};
use kith_store::Signatures;

use super::{Notary, Shared, Volume, blocking};
use crate::lock;

const SAVE_PERIOD: Duration = Duration::from_secs(1);
/// Beyond this many the oldest is dropped, and sought when it is needed.
const MAX_UNSAVED: usize = 65_536;

#[derive(Default)]
pub(super) struct Kept {
    /// It gets no milestone.
    recent: Book,
    unsaved_milestones: BTreeMap<(CommitIndex, NodeId), Attestation>,
    /// Each node's latest, and whether it is saved.
    latest: BTreeMap<NodeId, (Attestation, bool)>,
}

impl Kept {
    pub(super) fn new(saved: Vec<Attestation>) -> Self {
        let mut kept = Self::default();
        saved.iter().for_each(|&attestation| kept.add(attestation));
        kept.note_saved(&saved);
        kept
    }

    fn add(&mut self, new: Attestation) {
        if new.index == milestone(new.index) {
            self.unsaved_milestones.insert((new.index, new.signer), new);
            if self.unsaved_milestones.len() > MAX_UNSAVED {
                self.unsaved_milestones.pop_first();
            }
            return;
        }
        self.recent.add(new);
        let latest = self.latest.entry(new.signer).or_insert((new, false));
        if latest.0.index < new.index {
            *latest = (new, false);
        }
    }

    fn unsaved(&self) -> Vec<Attestation> {
        let latest = self.latest.values().filter(|(_, is_saved)| !is_saved);
        let milestones = self.unsaved_milestones.values().copied();
        milestones.chain(latest.map(|latest| latest.0)).collect()
    }

    fn note_saved(&mut self, saved: &[Attestation]) {
        for one in saved {
            self.unsaved_milestones.remove(&(one.index, one.signer));
            if let Some((latest, is_saved)) = self.latest.get_mut(&one.signer) {
                *is_saved |= latest == one;
            }
        }
    }
}

impl Notary {
    /// The signature must have been checked, and its commit must be durable.
    pub(in crate::node) fn keep(&self, volume: &Volume, attestation: Attestation) {
        lock(&volume.kept).add(attestation);
        self.wake();
    }

    /// Keeps the signature if it is one of a commit with this digest, and tells whether it is.
    pub(super) fn check_and_keep(
        &self,
        volume: &Volume,
        attestation: Attestation,
        digest: Digest,
    ) -> bool {
        let holds = (volume.verifier.as_ref()).is_some_and(|v| v.holds(&attestation, digest));
        holds.then(|| self.keep(volume, attestation)).is_some()
    }

    /// It blocks.
    fn save(&self) -> Result<(), kith_store::Error> {
        let volumes = lock(&self.volumes).clone();
        volumes.iter().try_for_each(|volume| {
            let unsaved = lock(&volume.kept).unsaved();
            volume.files.save(&unsaved)?;
            lock(&volume.kept).note_saved(&unsaved);
            Ok(())
        })
    }
}

/// The signatures of one epoch's durable commits. Reading them may block.
pub(in crate::node) struct Signed {
    pub(super) volume: Option<Arc<Volume>>,
    /// Present once the epoch has ended.
    end: Option<Handover>,
    /// The index after the last of those commits.
    pub(super) next: CommitIndex,
}

impl Attestations for Signed {
    fn within(&self, range: RangeInclusive<CommitIndex>) -> Vec<Attestation> {
        let (last, next) = (*range.end(), self.next);
        let Some(volume) = self.volume.as_ref().filter(|_| *range.start() < next) else {
            return Vec::new();
        };
        let closing = self.end.iter().flat_map(Handover::attestations);
        let mut found: Vec<_> = closing.filter(|a| range.contains(&a.index)).collect();
        // Memory comes first, since a signature leaves it only once it is on disk.
        let kept = lock(&volume.kept);
        found.extend(kept.recent.within(range));
        let unsaved = (kept.unsaved_milestones).range((last, NodeId(0))..=(last, NodeId(u16::MAX)));
        found.extend(unsaved.map(|(_, attestation)| attestation));
        drop(kept);
        if last < next {
            found.extend(volume.files.of_milestone(last));
        }
        found.retain(|attestation| attestation.index < next);
        found
    }
}

impl Shared {
    /// Those of the epoch with this number. It may block.
    pub(in crate::node) fn signatures_in(&self, number: u64) -> Signed {
        let (next, end) = (self.history.next_commit(), self.handovers.handover(number));
        Signed {
            volume: self.volume(number),
            next: end
                .as_ref()
                .map_or(next, |end| next.min(end.closing().index().next())),
            end,
        }
    }

    /// Follows the log's retention. It blocks.
    fn forget_signatures(&self, first_kept: CommitIndex) -> Result<(), kith_store::Error> {
        let number = self.handovers.number_at(first_kept);
        lock(&self.notary.volumes).retain(|volume| volume.epoch.number() >= number);
        Signatures::forget_epochs_before(&self.notary.data_dir, number)?;
        (self.volume(number)).map_or(Ok(()), |volume| volume.files.forget_before(first_kept))
    }

    /// `None` unless the commit is durable and kept. It may block.
    pub(super) fn digest_of(&self, index: CommitIndex) -> Option<Digest> {
        let read = || Some(self.history.summary(index).ok()??.digest());
        self.feed.recent_digest(index).or_else(read)
    }

    /// For a node that stops.
    pub(in crate::node) async fn save_signatures(self: &Arc<Self>) {
        if let Some(Err(error)) = blocking(self, |shared| shared.notary.save()).await {
            tracing::warn!("signatures are not saved: {error}");
        }
    }
}

/// Saves what is new once a second, and follows the log's retention.
pub(super) async fn run(shared: Arc<Shared>) {
    let (mut added, mut forgotten, mut is_failing) = (shared.notary.watch(), None, false);
    loop {
        tokio::time::sleep(SAVE_PERIOD).await;
        added.mark_unchanged();
        let first_kept = shared.history.first_kept();
        let has_moved = forgotten.replace(first_kept) != Some(first_kept);
        let saving = blocking(&shared, move |shared| {
            let forgotten = has_moved.then(|| shared.forget_signatures(first_kept));
            shared.notary.save().and(forgotten.unwrap_or(Ok(())))
        });
        if let Some(Err(error)) = saving.await {
            if !std::mem::replace(&mut is_failing, true) {
                tracing::warn!("signatures are not saved: {error}");
            }
        } else {
            is_failing = false;
            let _ = added.changed().await;
        }
    }
}
