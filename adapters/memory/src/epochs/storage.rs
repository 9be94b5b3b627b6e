//! What a host has stored, as its jobs read it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::convert::Infallible;

use kith_core::epochs::{Epoch, Handover, Handovers, Lineage};
use kith_core::ordering::{Archive, Commit, Summary, Vertex};
use kith_core::proof::{Attestation, milestone};
use kith_core::{CommitIndex, NodeId, replica};

/// By epoch, and by milestone or else as the latest.
pub(super) type Signatures = BTreeMap<(u64, Option<CommitIndex>), BTreeMap<NodeId, Attestation>>;

pub(super) struct Storage<'a> {
    /// Where the log began.
    pub(super) first: CommitIndex,
    pub(super) commits: &'a [Commit],
    pub(super) lineage: RefCell<&'a mut Lineage>,
    /// Those that have been read, since decoding one is slow.
    pub(super) epochs: RefCell<&'a mut BTreeMap<u64, Epoch>>,
    pub(super) signatures: RefCell<&'a mut Signatures>,
}

impl Archive for Storage<'_> {
    type Error = Infallible;

    fn first_kept(&self) -> CommitIndex {
        self.commits.first().map_or(self.first, Commit::index)
    }

    fn summary(&self, index: CommitIndex) -> Result<Option<Summary>, Infallible> {
        self.commits.summary(index)
    }

    fn vertex(&self, index: CommitIndex, position: usize) -> Result<Option<Vertex>, Infallible> {
        self.commits.vertex(index, position)
    }
}

impl Handovers for Storage<'_> {
    fn handover(&self, closed: u64) -> Option<Handover> {
        self.lineage.borrow().handover(closed)
    }

    fn epoch(&self, number: u64) -> Option<Epoch> {
        Some(match self.epochs.borrow_mut().entry(number) {
            Entry::Occupied(read) => read.get().clone(),
            Entry::Vacant(new) => new.insert(self.lineage.borrow().epoch(number)?).clone(),
        })
    }
}

impl replica::Storage for Storage<'_> {
    fn next_commit(&self) -> CommitIndex {
        (self.commits.last()).map_or(self.first, |last| last.index().next())
    }

    fn epoch_at(&self, index: CommitIndex) -> u64 {
        self.lineage.borrow().number_at(index)
    }

    fn signatures(&self, epoch: &Epoch, milestone: Option<CommitIndex>) -> Vec<Attestation> {
        let saved = self.signatures.borrow();
        let place = saved.get(&(epoch.number(), milestone));
        place.map_or_else(Vec::new, |place| place.values().copied().collect())
    }

    fn save_signatures(&self, epoch: &Epoch, signatures: &[Attestation]) -> Result<(), Infallible> {
        let mut saved = self.signatures.borrow_mut();
        for &signature in signatures {
            let index = Some(signature.index).filter(|&index| index == milestone(index));
            let place = saved.entry((epoch.number(), index)).or_default();
            place.insert(signature.signer, signature);
        }
        Ok(())
    }

    fn endorse(&self, closed: u64, signature: Attestation) -> Result<(), Infallible> {
        self.lineage.borrow_mut().endorse(closed, signature);
        Ok(())
    }
}
