//! What a host has stored, and how its jobs read that.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::convert::Infallible;

use kith_core::epochs::{Epoch, Handover, Handovers, Lineage};
use kith_core::ordering::{Archive, Commit, Record, Summary, Vertex};
use kith_core::proof::{Attestation, milestone};
use kith_core::{CommitIndex, Digest, NodeId, replica};

/// A log, and the commits that are found in it.
#[derive(Clone, Default)]
pub(crate) struct Disk {
    pub(crate) log: Vec<Record>,
    pub(crate) records_since_snapshot: usize,
    /// The vertices in `log`, which its commits refer to.
    vertices: BTreeMap<Digest, Vertex>,
    pub(crate) commits: Vec<Commit>,
    /// The commit at which the log began.
    pub(crate) first: CommitIndex,
}

impl Disk {
    /// Returns the commit that `record` completes.
    pub(crate) fn append(&mut self, record: Record) -> Option<&Commit> {
        let made = self.commits.len();
        if let Some(vertex) = record.vertex() {
            self.vertices.insert(vertex.digest(), vertex.clone());
        } else if let Record::Commit(summary) = &record {
            let entries = summary.entries.iter();
            let commit = (entries.map(|entry| self.vertices.remove(&entry.digest)))
                .collect::<Option<_>>()
                .and_then(|vertices| Commit::from_summary(summary, vertices))
                .expect("a commit's vertices are stored before it");
            self.commits.push(commit);
        }
        self.log.push(record);
        self.records_since_snapshot += 1;
        self.commits.get(made)
    }

    /// Replaces the log, and deletes all but the latest commits.
    pub(crate) fn compact(&mut self, snapshot: Vec<Record>, commits_kept: usize) {
        let vertices = snapshot.iter().filter_map(Record::vertex);
        self.vertices = vertices
            .map(|vertex| (vertex.digest(), vertex.clone()))
            .collect();
        (self.log, self.records_since_snapshot) = (snapshot, 0);
        self.commits
            .drain(..self.commits.len().saturating_sub(commits_kept));
    }
}

/// By epoch, and by milestone or else as the latest.
pub(crate) type Signatures = BTreeMap<(u64, Option<CommitIndex>), BTreeMap<NodeId, Attestation>>;

pub(crate) struct Storage<'a> {
    pub(crate) disk: &'a Disk,
    pub(crate) lineage: RefCell<&'a mut Lineage>,
    /// Those that have been read, since decoding one is slow.
    pub(crate) epochs: RefCell<&'a mut BTreeMap<u64, Epoch>>,
    pub(crate) signatures: RefCell<&'a mut Signatures>,
}

impl Archive for Storage<'_> {
    type Error = Infallible;

    fn first_kept(&self) -> CommitIndex {
        self.disk
            .commits
            .first()
            .map_or(self.disk.first, Commit::index)
    }

    fn summary(&self, index: CommitIndex) -> Result<Option<Summary>, Infallible> {
        self.disk.commits.summary(index)
    }

    fn vertex(&self, index: CommitIndex, position: usize) -> Result<Option<Vertex>, Infallible> {
        self.disk.commits.vertex(index, position)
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
        (self.disk.commits.last()).map_or(self.disk.first, |last| last.index().next())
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
