//! A host's disk, on any ordered key-value store.

use alloc::vec::Vec;
use core::fmt::Display;
use core::ops::Range;

use serde::{Serialize, de::DeserializeOwned};

use super::{Replica, Settings, Storage, Write};
use crate::epochs::{Epoch, Handover, Handovers, ReturnReason, Returned, Setup, Start};
use crate::ordering::{Archive, Commit, Record, RecoverError, Summary, Vertex};
use crate::proof::{Attestation, milestone};
use crate::{CommitIndex, DecodeError, Digest, wire};

/// Of the keys and values, records included.
const VERSION: u8 = 1;

// The first byte of each key. `docs/formats/database.md` says what follows it.
const HEADER: u8 = 0;
const RECORD_COUNT: u8 = 1;
const RECORDS: u8 = 2;
const SUMMARIES: u8 = 3;
const VERTICES: u8 = 4;
const HANDOVERS: u8 = 5;
const ENDORSEMENTS: u8 = 6;
const CLOSINGS: u8 = 7;
const SIGNATURES: u8 = 8;
const RETURNED: u8 = 9;

/// A store whose keys are in byte order, for one node alone. It must report damage as an error.
pub trait KeyValueStore {
    /// Why a read or a write has failed.
    type Error: Display;

    /// The values of these keys, in the order of the keys.
    fn values(&self, keys: Range<Vec<u8>>) -> Result<Vec<Vec<u8>>, Self::Error>;

    /// The value of the greatest of these keys.
    fn last(&self, keys: Range<Vec<u8>>) -> Result<Option<Vec<u8>>, Self::Error>;

    /// Makes all of these edits in this order, or none. They are durable when it returns.
    fn write(&self, batch: Vec<Edit>) -> Result<(), Self::Error>;
}

/// A change to a [`KeyValueStore`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Edit {
    /// Sets this key to this value.
    Put(Vec<u8>, Vec<u8>),
    /// Deletes these keys.
    Delete(Range<Vec<u8>>),
}

/// Why a [`Database`] has failed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DatabaseError<E> {
    /// The store has failed.
    #[error("{0}")]
    Store(E),
    /// A value is damaged, or a later release has written it.
    #[error("the database cannot be read: {0}")]
    Decode(#[from] DecodeError),
    /// The log is another node's or another network's, or it is damaged.
    #[error(transparent)]
    Recover(#[from] RecoverError),
}

type Fallible<T, S> = Result<T, DatabaseError<<S as KeyValueStore>::Error>>;

/// All that a [`Replica`] stores, with every commit from the first. Share it with the workers.
#[derive(Debug)]
pub struct Database<S> {
    store: S,
    genesis: Epoch,
}

impl<S: KeyValueStore> Database<S> {
    /// Marks the store of a new key. Call it when the key is made, and never again.
    pub fn create(store: &S) -> Result<(), S::Error> {
        store.write([put(HEADER, &[], &(VERSION, true))].into())
    }

    /// Starts or resumes the node of `store`, and fills in [`Setup::latest`]. An empty store that
    /// was not [created](Self::create) may replace a lost one: its node votes only after a renewal.
    pub fn open(store: S, mut setup: Setup, settings: Settings) -> Fallible<(Self, Replica), S> {
        let (header, genesis) = (store.last(under(HEADER, &[])), setup.genesis.clone());
        let (mut start, database) = (Start::first_log(genesis.clone()), Self { store, genesis });
        start.is_first_log = match header.map_err(DatabaseError::Store)? {
            Some(header) => wire::decode(wire::strip_version(&header, VERSION)?)?,
            None => false,
        };
        database.write([put(HEADER, &[], &(VERSION, start.is_first_log))].into())?;
        if let Some(handover) = database.last::<Handover>(under(HANDOVERS, &[]))? {
            setup.latest = handover.next().or(Err(DecodeError::Malformed))?;
        }
        let replica = match database.all(under(RECORDS, &[]))? {
            records if records.is_empty() => Replica::new(setup, start, settings),
            records => Replica::recover(setup, records, settings)?,
        };
        Ok((database, replica))
    }

    /// Carries out an [`Action::Persist`](super::Action::Persist).
    pub fn persist(&self, writes: Vec<Write>) -> Fallible<(), S> {
        let mut count: u64 = self.last(under(RECORD_COUNT, &[]))?.unwrap_or(0);
        let mut append = |record: Record| {
            count = count.saturating_add(1);
            put(RECORDS, &[count], &record)
        };
        let mut batch = Vec::new();
        for write in writes {
            match write {
                Write::Record(record) => batch.push(append(record)),
                Write::Snapshot(records) => {
                    batch.push(Edit::Delete(under(RECORDS, &[])));
                    batch.extend(records.into_iter().map(&mut append));
                }
                Write::Commit(commit) => {
                    batch.push(put(SUMMARIES, &[commit.index().0], commit.summary()));
                    for (position, vertex) in (0..).zip(commit.vertices()) {
                        batch.push(put(VERTICES, &[commit.index().0, position], vertex));
                    }
                }
                Write::Handover(handover) => {
                    let (closed, index) = (handover.closed(), handover.closing().index());
                    batch.push(put(HANDOVERS, &[closed], &handover));
                    batch.push(put(CLOSINGS, &[index.0], &(closed + 1)));
                    batch.extend(handover.attestations().map(|one| endorsement(closed, one)));
                }
                Write::Returned(returned) => {
                    // The same can be returned twice, and so can others at the same index.
                    let mut key = key(RETURNED, &[returned.before.0, returned.reason as u64]);
                    key.extend(Digest::of(&wire::encode(&returned)).0);
                    batch.push(Edit::Put(key, wire::encode(&returned)));
                }
                Write::Forwarded(before) => {
                    let place = [before.0, ReturnReason::Uncertain as u64];
                    batch.push(Edit::Delete(under(RETURNED, &place)));
                }
            }
        }
        batch.push(put(RECORD_COUNT, &[], &count));
        self.write(batch)
    }

    /// The commit at `index`, or `None` if it is yet to be made.
    pub fn commit(&self, index: CommitIndex) -> Fallible<Option<Commit>, S> {
        let Some(summary) = self.summary(index)? else {
            return Ok(None);
        };
        let commit = Commit::from_summary(&summary, self.all(under(VERTICES, &[index.0]))?);
        Ok(Some(commit.ok_or(DecodeError::Malformed)?))
    }

    /// The transactions that the node has taken and will not order, oldest first.
    pub fn returned(&self) -> Fallible<Vec<Returned>, S> {
        self.all(under(RETURNED, &[]))
    }

    fn last<T: DeserializeOwned>(&self, keys: Range<Vec<u8>>) -> Fallible<Option<T>, S> {
        let value = self.store.last(keys).map_err(DatabaseError::Store)?;
        value.map(|bytes| Ok(wire::decode(&bytes)?)).transpose()
    }

    fn all<T: DeserializeOwned>(&self, keys: Range<Vec<u8>>) -> Fallible<Vec<T>, S> {
        let values = self.store.values(keys).map_err(DatabaseError::Store)?;
        values.iter().map(|one| Ok(wire::decode(one)?)).collect()
    }

    fn write(&self, batch: Vec<Edit>) -> Fallible<(), S> {
        self.store.write(batch).map_err(DatabaseError::Store)
    }
}

impl<S: KeyValueStore> Archive for Database<S> {
    type Error = DatabaseError<S::Error>;

    fn first_kept(&self) -> CommitIndex {
        CommitIndex(0)
    }

    fn summary(&self, index: CommitIndex) -> Fallible<Option<Summary>, S> {
        self.last(under(SUMMARIES, &[index.0]))
    }

    fn vertex(&self, index: CommitIndex, position: usize) -> Fallible<Option<Vertex>, S> {
        self.last(under(VERTICES, &[index.0, position as u64]))
    }
}

impl<S: KeyValueStore> Handovers for Database<S> {
    fn handover(&self, closed: u64) -> Option<Handover> {
        let mut handover: Handover = self.last(under(HANDOVERS, &[closed])).ok()??;
        for signature in self.all(under(ENDORSEMENTS, &[closed])).ok()? {
            handover.add(signature);
        }
        Some(handover)
    }

    fn epoch(&self, number: u64) -> Option<Epoch> {
        match number.checked_sub(1) {
            Some(closed) => self.handover(closed)?.next().ok(),
            None => Some(self.genesis.clone()),
        }
    }
}

/// Where a read fails, these name no commit and no epoch, so that nothing false is signed or served.
impl<S: KeyValueStore> Storage for Database<S> {
    fn next_commit(&self) -> CommitIndex {
        let last = self.last(under(SUMMARIES, &[])).ok().flatten();
        last.map_or(CommitIndex(0), |last: Summary| last.index.next())
    }

    fn epoch_at(&self, index: CommitIndex) -> u64 {
        let opened = self.last(key(CLOSINGS, &[])..key(CLOSINGS, &[index.0]));
        opened.map_or(u64::MAX, Option::unwrap_or_default)
    }

    fn signatures(&self, epoch: &Epoch, milestone: Option<CommitIndex>) -> Vec<Attestation> {
        let keys = under(SIGNATURES, &[epoch.number(), milestone.map_or(0, |m| m.0)]);
        self.all(keys).unwrap_or_default()
    }

    fn save_signatures(&self, epoch: &Epoch, signatures: &[Attestation]) -> Fallible<(), S> {
        let edit = |one: &Attestation| {
            let is_milestone = milestone(one.index) == one.index;
            let row = if is_milestone { one.index.0 } else { 0 };
            put(SIGNATURES, &[epoch.number(), row, one.signer.0.into()], one)
        };
        self.write(signatures.iter().map(edit).collect())
    }

    fn endorse(&self, closed: u64, signature: Attestation) -> Fallible<(), S> {
        self.write([endorsement(closed, signature)].into())
    }
}

fn key(table: u8, numbers: &[u64]) -> Vec<u8> {
    let numbers = numbers.iter().flat_map(|number| number.to_be_bytes());
    [table].into_iter().chain(numbers).collect()
}

/// The keys that begin so. None goes on with four numbers that are all ones.
fn under(table: u8, numbers: &[u64]) -> Range<Vec<u8>> {
    key(table, numbers)..key(table, &[numbers, &[u64::MAX; 4]].concat())
}

fn put(table: u8, numbers: &[u64], value: &impl Serialize) -> Edit {
    Edit::Put(key(table, numbers), wire::encode(value))
}

/// Each has a key of its own, so that a job and a write never change the same value.
fn endorsement(closed: u64, signature: Attestation) -> Edit {
    let signer = signature.signer.0.into();
    put(ENDORSEMENTS, &[closed, signer], &signature)
}
