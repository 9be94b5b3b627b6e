//! Signatures count only within their epoch, so each epoch has a volume of its own.

use std::sync::{Arc, Mutex};

use kith_core::epochs::Epoch;
use kith_core::proof::{Signer, Verifier};
use kith_core::{CommitIndex, NodeId};
use kith_store::Signatures;

use super::keep::Kept;
use super::{Notary, Shared};
use crate::lock;

/// Beyond this many, the one that was used longest ago is closed. What it has not saved is sought
/// when it is needed.
const MAX_OPEN: usize = 8;

pub(in crate::node) struct Volume {
    pub(super) epoch: Epoch,
    /// Under this node's own formula. `None` if the epoch's keys are unfit for proofs.
    pub(super) verifier: Option<Verifier>,
    /// Present if the node has a seat in the epoch.
    pub(super) signer: Option<(NodeId, Arc<dyn Signer>)>,
    pub(super) files: Signatures,
    pub(super) kept: Mutex<Kept>,
}

impl Volume {
    pub(super) fn me(&self) -> Option<NodeId> {
        self.signer.as_ref().map(|(me, _)| *me)
    }
}

impl Notary {
    pub(super) fn open_volume(&self, number: u64) -> Option<Arc<Volume>> {
        let mut volumes = lock(&self.volumes);
        let position = volumes.iter().position(|v| v.epoch.number() == number)?;
        volumes[..=position].rotate_right(1);
        volumes.first().cloned()
    }

    /// It reads from the disk unless the volume is open.
    pub(in crate::node) fn volume_of(&self, epoch: &Epoch) -> Arc<Volume> {
        if let Some(open) = self.open_volume(epoch.number()) {
            return open;
        }
        let (new, mut volumes) = (Arc::new(self.read_volume(epoch)), lock(&self.volumes));
        if let Some(open) = volumes.iter().find(|v| v.epoch.number() == epoch.number()) {
            return open.clone();
        }
        volumes.insert(0, new.clone());
        // Questions about old epochs must not push out the one that is being signed.
        let newest = volumes.iter().map(|volume| volume.epoch.number()).max();
        let unneeded = volumes
            .iter()
            .rposition(|v| Some(v.epoch.number()) != newest);
        if let Some(position) = unneeded.filter(|_| volumes.len() > MAX_OPEN) {
            volumes.remove(position);
        }
        new
    }

    fn read_volume(&self, epoch: &Epoch) -> Volume {
        let keyring = lock(&self.keyring).clone();
        let signer = epoch.seats().find_map(|(node, seat)| {
            let signer = match &self.remote_signer {
                Some((key, signer)) if *key == seat.key => signer.clone(),
                _ => Arc::new(keyring.key(seat.key)?.clone()),
            };
            Some((node, signer))
        });
        let formula = match &signer {
            Some((me, _)) => Some(epoch.trust().formula(*me).clone()),
            None => self
                .formula
                .as_ref()
                .and_then(|own| own.for_follower(&self.name, epoch)),
        };
        let verifier = epoch.verifier(formula.unwrap_or_else(|| epoch.any_quorum()));
        let verifier = verifier.inspect_err(|e| tracing::warn!("no commit can be proved: {e}"));
        let files = Signatures::of_epoch(&self.data_dir, epoch);
        Volume {
            epoch: epoch.clone(),
            signer: signer.filter(|_| verifier.is_ok()),
            verifier: verifier.ok(),
            kept: Mutex::new(Kept::new(files.latest())),
            files,
        }
    }
}

impl Shared {
    /// `None` if the node does not know that epoch. It may block.
    pub(super) fn volume(&self, number: u64) -> Option<Arc<Volume>> {
        let read = || Some(self.notary.volume_of(&self.epoch_numbered(number).ok()?));
        self.notary.open_volume(number).or_else(read)
    }

    /// `None` unless the commit is durable. It may block.
    pub(super) fn volume_at(&self, index: CommitIndex) -> Option<Arc<Volume>> {
        (index < self.history.next_commit())
            .then(|| self.volume(self.handovers.number_at(index)))?
    }
}
