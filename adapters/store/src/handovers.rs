//! The handovers of a network, one file each. They are kept for ever, and apart from the log.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use kith_core::CommitIndex;
use kith_core::epochs::{Epoch, Handover, Handovers};
use kith_core::proof::Attestation;

use crate::privacy::{self, FILE_MODE};
use crate::{Error, directory, lock};

const SUFFIX: &str = ".handover";
const CHECKSUM_BYTES: usize = 4;
/// Beyond these, it holds one index for each epoch in memory.
const CACHED: usize = 8;

/// A directory of [`Handover`]s that lead from a genesis to the latest epoch. Clones share it.
///
/// It checks that the epochs link up, but no signature. Reading never waits for a write.
#[derive(Clone, Debug)]
pub struct HandoverFiles(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    dir: PathBuf,
    genesis: Epoch,
    known: Mutex<Known>,
    writing: Mutex<()>,
}

#[derive(Debug)]
struct Known {
    latest: Epoch,
    /// The last commit of each epoch before that.
    closings: Vec<CommitIndex>,
    /// Each with the epoch that it opens, the last used first.
    cache: VecDeque<(Handover, Epoch)>,
    writes: u64,
}

impl Known {
    fn cached(&mut self, closed: u64) -> Option<(Handover, Epoch)> {
        let position = self.cache.iter().position(|(h, _)| h.closed() == closed)?;
        let entry = self.cache.remove(position)?;
        self.cache.push_front(entry.clone());
        Some(entry)
    }

    fn remember(&mut self, handover: Handover, next: Epoch) {
        if handover.ends(&self.latest) {
            self.closings.push(handover.closing().index());
            self.latest = next.clone();
        }
        self.cache.retain(|(h, _)| h.closed() != handover.closed());
        self.cache.truncate(CACHED - 1);
        self.cache.push_front((handover, next));
    }
}

impl HandoverFiles {
    /// Reads and checks all handovers in `dir`. It writes nothing: `dir` is made for the first one.
    pub fn open(dir: impl Into<PathBuf>, genesis: Epoch) -> Result<Self, Error> {
        let dir = dir.into();
        let mut known = Known {
            latest: genesis.clone(),
            closings: Vec::new(),
            cache: VecDeque::new(),
            writes: 0,
        };
        for closed in 0..count(&dir)? {
            let (handover, next) = read(&dir, closed)?;
            if !handover.ends(&known.latest) {
                return Err(Error::Unlinked(path_of(&dir, closed)));
            }
            known.remember(handover, next);
        }
        Ok(Self(Arc::new(Shared {
            dir,
            genesis,
            known: Mutex::new(known),
            writing: Mutex::new(()),
        })))
    }

    /// Shuts other users out of files that an earlier release has written, or that were copied here.
    pub fn make_private(&self) {
        privacy::restrict(&self.0.dir, |name| name.ends_with(SUFFIX));
    }

    /// Keeps the handover that ends the latest epoch, or adds its signatures to one that is here.
    /// It is durable on return.
    pub fn add(&self, handover: &Handover) -> Result<(), Error> {
        let _writing = lock(&self.0.writing);
        let unlinked = || Error::Unlinked(path_of(&self.0.dir, handover.closed()));
        match self.get(handover.closed())? {
            Some(kept) if kept.0.closing() == handover.closing() => {
                self.merge(kept, handover.attestations())
            }
            None if handover.ends(&self.latest()) => {
                let next = handover.next().map_err(|_| unlinked())?;
                directory::create_durably(&self.0.dir)?;
                self.write(handover.clone(), next)
            }
            _ => Err(unlinked()),
        }
    }

    /// Adds a signature that has been checked to the handover that ends this epoch, if that is here.
    pub fn endorse(&self, closed: u64, attestation: Attestation) -> Result<(), Error> {
        let _writing = lock(&self.0.writing);
        let kept = self.get(closed)?;
        kept.map_or(Ok(()), |kept| self.merge(kept, [attestation]))
    }

    /// The epoch that no handover here ends.
    pub fn latest(&self) -> Epoch {
        lock(&self.0.known).latest.clone()
    }

    /// The number of the epoch that holds this commit, or will unless it ends first.
    pub fn number_at(&self, index: CommitIndex) -> u64 {
        let known = lock(&self.0.known);
        known.closings.partition_point(|&last| last < index) as u64
    }

    /// Like [`Handovers::handover`], and says why one cannot be read.
    pub fn try_handover(&self, closed: u64) -> Result<Option<Handover>, Error> {
        Ok(self.get(closed)?.map(|(handover, _)| handover))
    }

    /// Like [`Handovers::epoch`], and says why one cannot be read.
    pub fn try_epoch(&self, number: u64) -> Result<Option<Epoch>, Error> {
        let latest = self.latest();
        Ok(match number.checked_sub(1) {
            None => Some(self.0.genesis.clone()),
            Some(_) if number == latest.number() => Some(latest),
            Some(closed) => self.get(closed)?.map(|(_, next)| next),
        })
    }

    fn get(&self, closed: u64) -> Result<Option<(Handover, Epoch)>, Error> {
        let writes = {
            let mut known = lock(&self.0.known);
            let cached = known.cached(closed);
            if cached.is_some() || closed >= known.latest.number() {
                return Ok(cached);
            }
            known.writes
        };
        let (handover, next) = read(&self.0.dir, closed)?;
        let mut known = lock(&self.0.known);
        // A write meanwhile may have added a signature that this copy lacks.
        if known.writes == writes {
            known.remember(handover.clone(), next.clone());
        }
        Ok(Some((handover, next)))
    }

    fn merge(
        &self,
        (mut kept, next): (Handover, Epoch),
        attestations: impl IntoIterator<Item = Attestation>,
    ) -> Result<(), Error> {
        match attestations.into_iter().filter(|&a| kept.add(a)).count() {
            0 => Ok(()),
            _ => self.write(kept, next),
        }
    }

    fn write(&self, handover: Handover, next: Epoch) -> Result<(), Error> {
        let (dir, mut bytes) = (&self.0.dir, handover.encode());
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        let path = path_of(dir, handover.closed());
        let unfinished = dir.join(format!("{}.tmp", std::process::id()));
        let write = || {
            let mut options = File::options();
            options.write(true).create(true).truncate(true);
            let mut file = options.mode(FILE_MODE).open(&unfinished)?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            fs::rename(&unfinished, &path)?;
            File::open(dir)?.sync_all()
        };
        write().map_err(Error::io("write", &path))?;
        let mut known = lock(&self.0.known);
        known.writes += 1;
        known.remember(handover, next);
        Ok(())
    }
}

impl Handovers for HandoverFiles {
    fn handover(&self, closed: u64) -> Option<Handover> {
        or_warn(self.try_handover(closed))
    }

    fn epoch(&self, number: u64) -> Option<Epoch> {
        or_warn(self.try_epoch(number))
    }
}

fn or_warn<T>(read: Result<Option<T>, Error>) -> Option<T> {
    read.inspect_err(|error| tracing::warn!("{error}")).ok()?
}

fn path_of(dir: &Path, closed: u64) -> PathBuf {
    dir.join(format!("{closed:012}{SUFFIX}"))
}

/// One more than the highest number in `dir`, so that a gap is noticed.
fn count(dir: &Path) -> Result<u64, Error> {
    match directory::numbers(dir, SUFFIX) {
        Ok(all) => Ok(all.iter().max().map_or(0, |last| last + 1)),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(0),
        Err(error) => Err(Error::io("list", dir)(error)),
    }
}

fn read(dir: &Path, closed: u64) -> Result<(Handover, Epoch), Error> {
    let (path, mut bytes) = (path_of(dir, closed), Vec::new());
    let most = (Handover::MAX_BYTES + CHECKSUM_BYTES) as u64;
    let read = directory::open(&path).and_then(|file| file.take(most).read_to_end(&mut bytes));
    read.map_err(Error::io("read", &path))?;
    let (content, _) = bytes
        .split_last_chunk::<CHECKSUM_BYTES>()
        .filter(|(content, sum)| crc32fast::hash(content).to_le_bytes() == **sum)
        .ok_or_else(|| Error::damaged(&path, 0, "its checksum does not fit"))?;
    let unreadable = || Error::damaged(&path, 0, "it is no handover that this release reads");
    let handover = Handover::decode(content).map_err(|_| unreadable())?;
    if handover.closed() != closed {
        return Err(Error::Unlinked(path));
    }
    let next = handover.next().map_err(|_| unreadable())?;
    Ok((handover, next))
}
