//! The node's files, as the replica's jobs read them.

use std::path::PathBuf;
use std::sync::Mutex;

use kith_core::CommitIndex;
use kith_core::epochs::{Epoch, Handover, Handovers};
use kith_core::ordering::{Archive, Summary, Vertex};
use kith_core::proof::Attestation;
use kith_core::replica::Storage;
use kith_store::{Error, HandoverFiles, History, Signatures};

use crate::lock;

pub(super) struct Files {
    pub(super) history: History,
    pub(super) handovers: HandoverFiles,
    pub(super) data_dir: PathBuf,
    /// The first kept commit when signatures were last deleted.
    pub(super) pruned: Mutex<Option<CommitIndex>>,
}

impl Archive for Files {
    type Error = Error;

    fn first_kept(&self) -> CommitIndex {
        self.history.first_kept()
    }

    fn summary(&self, index: CommitIndex) -> Result<Option<Summary>, Error> {
        self.history.summary(index)
    }

    fn vertex(&self, index: CommitIndex, position: usize) -> Result<Option<Vertex>, Error> {
        self.history.vertex(index, position)
    }
}

impl Handovers for Files {
    fn handover(&self, closed: u64) -> Option<Handover> {
        self.handovers.handover(closed)
    }

    fn epoch(&self, number: u64) -> Option<Epoch> {
        self.handovers.epoch(number)
    }
}

impl Storage for Files {
    fn next_commit(&self) -> CommitIndex {
        self.history.next_commit()
    }

    fn epoch_at(&self, index: CommitIndex) -> u64 {
        self.handovers.number_at(index)
    }

    fn signatures(&self, epoch: &Epoch, milestone: Option<CommitIndex>) -> Vec<Attestation> {
        let files = Signatures::of_epoch(&self.data_dir, epoch);
        milestone.map_or_else(|| files.latest(), |index| files.of_milestone(index))
    }

    fn save_signatures(&self, epoch: &Epoch, signatures: &[Attestation]) -> Result<(), Error> {
        Signatures::of_epoch(&self.data_dir, epoch).save(signatures)?;
        // Signatures follow the log's retention.
        let first_kept = self.first_kept();
        let has_moved = lock(&self.pruned).replace(first_kept) != Some(first_kept);
        let oldest = has_moved.then(|| self.epoch(self.epoch_at(first_kept)));
        (oldest.flatten()).map_or(Ok(()), |oldest| {
            Signatures::prune(&self.data_dir, &oldest, first_kept)
        })
    }

    fn endorse(&self, closed: u64, signature: Attestation) -> Result<(), Error> {
        self.handovers.endorse(closed, signature)
    }
}
