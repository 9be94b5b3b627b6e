//! The log as its one writer sees it.

use std::hash::{BuildHasher, RandomState};
use std::path::{Path, PathBuf};

use kith_core::CommitIndex;
use kith_core::epochs::{self, Epochs};
use kith_core::ordering::{Orderer, Record, RecoverError, Setup};

use crate::damage::Findings;
use crate::directory::{self, Directory, segment_path};
use crate::format::{self, Header};
use crate::reader::{Contents, Scan, Segment};
use crate::reaper::Reaper;
use crate::writer::Writer;
use crate::{Error, History, Options};

/// A segment grows to this many times its snapshot, so snapshots stay a small part of all writes.
const SNAPSHOT_FACTOR: u64 = 16;

/// The writer of a node's log. After any error it refuses all writes: stop the node.
#[derive(Debug)]
pub struct Store {
    writer: Writer,
    history: History,
    options: Options,
    failed: bool,
    /// Whether nothing follows the last batch of records.
    unsealed: bool,
    /// The size that the segment must reach before a new one, which was put off, is tried again.
    put_off_until: u64,
    /// The oldest segment that is not deleted. History starts later if its header is damaged.
    first_on_disk: u64,
    /// It comes before `dir`, so that the lock outlasts its deletions.
    reaper: Reaper,
    dir: Directory,
}

impl Store {
    /// Starts the log of a node that has never run. Call it once in the life of the node's keys.
    pub fn create(dir: &Path, setup: &Setup) -> Result<(), Error> {
        Self::create_from(dir, CommitIndex(0), &Orderer::new(setup.clone()).snapshot())
    }

    /// Starts the log of `node`, which has taken no step.
    pub fn create_epochs(dir: &Path, node: &Epochs) -> Result<(), Error> {
        let first = node.next_commit();
        if first.0 >= format::MAX_POSITION {
            return Err(Error::OutOfRange(first));
        }
        Self::create_from(dir, first, &node.snapshot())
    }

    /// Whether `dir` holds a log, sound or not.
    pub fn exists(dir: &Path) -> Result<bool, Error> {
        match Directory::lock(dir) {
            Err(Error::Missing(_)) => Ok(false),
            Err(Error::Locked(_)) => Ok(true),
            locked => Ok(locked?.segments(&Findings::default())?.is_some()),
        }
    }

    fn create_from(dir: &Path, first: CommitIndex, snapshot: &[Record]) -> Result<(), Error> {
        directory::create_durably(dir)?;
        let mut directory = Directory::lock(dir)?;
        if directory.segments(&Findings::default())?.is_some() {
            return Err(Error::Exists(dir.into()));
        }
        directory.make_private();
        let header = new_header(0, first, 0);
        let ([file, lock, _], options) = (directory.open_unfinished()?, Options::default());
        directory.pass_lock_to(lock);
        Writer::create(&directory, file, header, &[], snapshot, &options).map(drop)
    }

    /// Locks the log and recovers the node from it. It never starts a new log.
    ///
    /// A last batch that was torn is cut off: nothing can have relied on it. Damage to what
    /// holds no promise, such as an earlier segment, is logged and counted in [`History::damage`].
    pub fn open(dir: &Path, setup: Setup, options: Options) -> Result<(Self, Orderer), Error> {
        Self::open_with(dir, options, |records| Orderer::recover(setup, records))
    }

    /// Like [`open`](Self::open), for a node of a network that changes. It takes the log of an
    /// [`Orderer`] too.
    pub fn open_epochs(
        dir: &Path,
        setup: epochs::Setup,
        options: Options,
    ) -> Result<(Self, Epochs), Error> {
        Self::open_with(dir, options, |records| Epochs::recover(setup, records))
    }

    fn open_with<M>(
        dir: &Path,
        options: Options,
        rebuild: impl FnOnce(&mut dyn Iterator<Item = Record>) -> Result<M, RecoverError>,
    ) -> Result<(Self, M), Error> {
        let (mut directory, findings) = (Directory::lock(dir)?, Findings::default());
        let segments = directory.segments(&findings)?;
        let segments = segments.ok_or_else(|| Error::Missing(dir.into()))?;
        directory.lock_across_hosts(*segments.end())?;
        directory.make_private();
        let last = Segment::open(dir, *segments.end())?;
        let (machine, contents) = recover(&last, rebuild, &findings)?;
        if contents.end < last.size {
            let (path, offset) = (last.path.display(), contents.end);
            tracing::info!("cutting an unfinished write off {path} at offset {offset}");
        }
        let writer = Writer::resume(&last, contents, &options)?;
        directory.sync()?;
        let open = |sequence| Segment::open(dir, sequence).inspect_err(|e| findings.note(e));
        let oldest = (*segments.start()..*segments.end()).find_map(|sequence| open(sequence).ok());
        let oldest = oldest.map_or(last.header, |segment| segment.header);
        let commits = writer.contents.commits.clone();
        let mut store = Self {
            history: History::new(dir.into(), oldest, last, commits, findings),
            first_on_disk: *segments.start(),
            writer,
            options,
            failed: false,
            unsealed: true,
            put_off_until: 0,
            reaper: Reaper::new(dir),
            dir: directory,
        };
        store.apply_retention();
        Ok((store, machine))
    }

    /// Moves the log into a directory inside its own, so that a new one can be made there. Tells which.
    pub fn set_aside(self) -> Result<PathBuf, Error> {
        let dir = &self.dir.path;
        let aside = dir.join(format!("until-commit-{}", self.history.next_commit()));
        directory::create_durably(&aside)?;
        // The last segment goes last, so a crash leaves a log that opens, or none.
        let mut segments = directory::numbers(dir, ".log").map_err(Error::io("list", dir))?;
        segments.sort_unstable();
        for sequence in segments {
            let [from, to] = [dir, &aside].map(|dir| segment_path(dir, sequence));
            std::fs::rename(&from, to).map_err(Error::io("move", &from))?;
        }
        self.dir.sync().map(|()| aside)
    }

    /// A reader of the durable commits.
    pub fn history(&self) -> History {
        self.history.clone()
    }

    /// Adds a record to the batch in memory.
    pub fn append(&mut self, record: &Record) -> Result<(), Error> {
        self.guarded(|store| store.writer.append(record))
    }

    /// The size of the batch in memory.
    pub fn unsynced_bytes(&self) -> u64 {
        self.writer.pending_bytes()
    }

    /// Makes all appended records durable, with one write and one sync.
    pub fn sync(&mut self) -> Result<(), Error> {
        self.guarded(|store| {
            if store.unsynced_bytes() > 0 {
                store.writer.sync_batch()?;
                store.unsealed = true;
                store.history.publish(&store.writer.contents.commits);
            }
            Ok(())
        })
    }

    /// Syncs, and then writes down that it has. Call it when the node falls idle or stops.
    ///
    /// Until something follows a batch, damage to it looks like a torn write.
    pub fn seal(&mut self) -> Result<(), Error> {
        self.sync()?;
        if std::mem::take(&mut self.unsealed) {
            self.guarded(|store| store.writer.sync_last_batch())?;
        }
        Ok(())
    }

    /// Whether it is time for [`start_segment`](Self::start_segment).
    pub fn wants_snapshot(&self) -> bool {
        let snapshot = self.writer.header.snapshot_end;
        let due = self.options.segment_bytes.max(SNAPSHOT_FACTOR * snapshot);
        self.writer.contents.end >= snapshot.saturating_add(due).max(self.put_off_until)
    }

    /// Syncs, continues in a new segment, and deletes those that are no longer retained.
    ///
    /// `snapshot` is [`Orderer::snapshot`], taken when all that node's records are appended. If
    /// the process is out of descriptors, the log stays in its segment, and wants a snapshot later.
    pub fn start_segment(&mut self, snapshot: &[Record]) -> Result<(), Error> {
        self.sync()?;
        self.guarded(|store| {
            let old = &store.writer;
            let [file, lock, reader] = match store.dir.open_unfinished() {
                Err(error) if error.is_shortage() => {
                    tracing::warn!("the log stays in its segment for now: {error}");
                    store.put_off_until = old.contents.end + old.contents.end / 4;
                    return Ok(());
                }
                opened => opened?,
            };
            let first_commit = store.history.next_commit();
            let header = new_header(old.header.sequence + 1, first_commit, store.end());
            let table = &old.contents.commits;
            let new = Writer::create(&store.dir, file, header, table, snapshot, &store.options)?;
            store.dir.pass_lock_to(lock);
            let segment = Segment::new(reader, segment_path(&store.dir.path, header.sequence))?;
            store.history.start_segment(segment);
            (store.unsealed, store.put_off_until) = (false, 0);
            std::mem::replace(&mut store.writer, new).close()
        })?;
        self.apply_retention();
        Ok(())
    }

    /// The size of the segments that are kept.
    pub fn disk_bytes(&self) -> u64 {
        self.end()
            .saturating_sub(self.history.oldest().bytes_before)
    }

    fn end(&self) -> u64 {
        self.writer.header.bytes_before + self.writer.contents.end
    }

    fn guarded(&mut self, write: impl FnOnce(&mut Self) -> Result<(), Error>) -> Result<(), Error> {
        if self.failed {
            return Err(Error::Failed);
        }
        write(self).inspect_err(|_| self.failed = true)
    }

    fn apply_retention(&mut self) {
        let Some(retention) = self.options.retention_bytes else {
            return;
        };
        let first = self.history.oldest().sequence;
        for sequence in first + 1..=self.writer.header.sequence {
            match Segment::open(&self.dir.path, sequence).map(|segment| segment.header) {
                Ok(header) if self.end().saturating_sub(header.bytes_before) < retention => break,
                Ok(header) => self.history.forget_before(header),
                // It goes with the next one that can go.
                Err(error) => self.history.note_damage(&error),
            }
        }
        let kept = self.history.oldest().sequence;
        if kept == first {
            return;
        }
        let expired = std::mem::replace(&mut self.first_on_disk, kept)..kept;
        self.reaper.delete(expired);
    }
}

fn new_header(sequence: u64, first_commit: CommitIndex, bytes_before: u64) -> Header {
    Header {
        sequence,
        salt: RandomState::new().hash_one(sequence),
        first_commit,
        bytes_before,
        snapshot_end: 0,
    }
}

fn recover<M>(
    segment: &Segment,
    rebuild: impl FnOnce(&mut dyn Iterator<Item = Record>) -> Result<M, RecoverError>,
    findings: &Findings,
) -> Result<(M, Contents), Error> {
    let (mut scan, mut read) = (Scan::new(segment, Some(findings)), Ok(()));
    let mut records = std::iter::from_fn(|| scan.next_record().map_err(|e| read = Err(e)).ok()?);
    let recovered = rebuild(&mut records);
    read?;
    let machine = recovered.map_err(|cause| Error::Recover {
        path: segment.path.clone(),
        cause,
    })?;
    match scan.continued_at {
        Some(offset) => Err(segment.damaged(offset, "the segment that follows it is missing")),
        None => Ok((machine, scan.contents)),
    }
}
