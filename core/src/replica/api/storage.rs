//! What a host stores, and reads back.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt::Display;

use crate::CommitIndex;
use crate::epochs::{Epoch, Handover, Handovers, Returned};
use crate::ordering::{Archive, Commit, Record};
use crate::proof::Attestation;
use crate::replica::gate::ENTRY_BYTES;

/// One of the writes of an [`Action::Persist`](super::Action::Persist).
#[derive(Clone, Debug)]
pub enum Write {
    /// Append this to the log, from which the node [recovers](crate::replica::Replica::recover).
    Record(Record),
    /// Replace the whole log by these, all at once. They hold no past commit.
    Snapshot(Vec<Record>),
    /// Keep this for the application and for peers. The records before it hold the same, so a store
    /// that finds its commits in the log needs nothing more.
    Commit(Commit),
    /// Keep this for ever, and if possible apart from the log, so that it outlives a lost one. One for
    /// the same epoch can come again, with further signatures.
    Handover(Box<Handover>),
    /// Keep these transactions for the operator. This node will not order them.
    Returned(Box<Returned>),
    /// Delete the [uncertain](crate::epochs::ReturnReason::Uncertain) ones that were returned before
    /// this commit. A voter has stored them, or they have been returned anew.
    Forwarded(CommitIndex),
}

impl Write {
    /// About what it takes in memory, beyond the writes before it.
    pub fn bytes(&self) -> usize {
        let cost = |record: &Record| match record {
            Record::Transaction(transaction) => ENTRY_BYTES + transaction.len(),
            other => ENTRY_BYTES + other.vertex().map_or(0, |vertex| vertex.as_bytes().len()),
        };
        match self {
            Self::Record(record) => cost(record),
            Self::Snapshot(records) => records.iter().map(cost).sum(),
            _ => ENTRY_BYTES,
        }
    }
}

/// What [jobs](super::Job) read: all that has been persisted, and the signatures of commits.
///
/// Signatures can be fetched again, so they need not be durable, nor in order with other writes.
/// If a read fails in a method that returns no error, give commit 0, epoch `u64::MAX` or no signatures.
pub trait Storage: Archive<Error: Display> + Handovers {
    /// The index after that of the last commit.
    fn next_commit(&self) -> CommitIndex;

    /// The number of the epoch that holds this commit, or will unless it ends first. A closing commit
    /// belongs to the epoch that it ends.
    fn epoch_at(&self, index: CommitIndex) -> u64;

    /// The saved signatures of one [milestone](crate::proof::milestone) of `epoch`. With `None`, each
    /// signer's last that is of no milestone.
    fn signatures(&self, epoch: &Epoch, milestone: Option<CommitIndex>) -> Vec<Attestation>;

    /// Saves signatures for that. They may be deleted along with their commits.
    fn save_signatures(&self, epoch: &Epoch, signatures: &[Attestation])
    -> Result<(), Self::Error>;

    /// [Adds](Handover::add) a late signature to the handover that ends this epoch. It can run
    /// during a write of the same handover, and neither may undo the other.
    fn endorse(&self, closed: u64, signature: Attestation) -> Result<(), Self::Error>;
}
