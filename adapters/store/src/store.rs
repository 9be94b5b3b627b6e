//! The log as its one writer sees it.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;
use std::thread::{self, JoinHandle};

use kith_core::CommitIndex;
use kith_core::ordering::{Orderer, Record, Setup};

use crate::directory::{Directory, segment_path};
use crate::format::Header;
use crate::reader::{Contents, Scan, Segment};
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
    /// Deleting a large file takes long, so it happens beside the writer.
    deleting: Option<JoinHandle<()>>,
    dir: Directory,
}

impl Store {
    /// Starts the log of a node that has never run. Call it once in the life of the node's keys.
    pub fn create(dir: &Path, setup: &Setup) -> Result<(), Error> {
        let made = fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(dir);
        made.map_err(Error::io("create", dir))?;
        let directory = Directory::lock(dir)?;
        if directory.segments()?.is_some() {
            return Err(Error::Exists(dir.into()));
        }
        let snapshot = Orderer::new(setup.clone()).snapshot();
        let header = new_header(0, CommitIndex(0), 0);
        Writer::create(&directory, header, &[], &snapshot, &Options::default())?;
        let parent = File::open(dir.join("..")).and_then(|parent| parent.sync_all());
        parent.map_err(Error::io("sync the parent of", dir))
    }

    /// Locks the log and recovers the node from it. It never starts a new log.
    ///
    /// A last batch that was torn is cut off: nothing can have relied on it.
    pub fn open(dir: &Path, setup: Setup, options: Options) -> Result<(Self, Orderer), Error> {
        let directory = Directory::lock(dir)?;
        let segments = directory.segments()?;
        let segments = segments.ok_or_else(|| Error::Missing(dir.into()))?;
        let last = Segment::open(dir, *segments.end())?;
        let (orderer, contents) = recover(&last, setup)?;
        if contents.end < last.size {
            let (path, offset) = (last.path.display(), contents.end);
            tracing::info!("cutting an unfinished write off {path} at offset {offset}");
        }
        let writer = Writer::resume(&last, contents, &options)?;
        directory.sync()?;
        let oldest = Segment::open(dir, *segments.start())?.header;
        let mut store = Self {
            history: History::new(dir.into(), oldest, last, writer.contents.commits.clone()),
            writer,
            options,
            failed: false,
            unsealed: true,
            deleting: None,
            dir: directory,
        };
        store.apply_retention();
        Ok((store, orderer))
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
            self.guarded(|store| store.writer.sync_batch())?;
        }
        Ok(())
    }

    /// Whether it is time for [`start_segment`](Self::start_segment).
    pub fn wants_snapshot(&self) -> bool {
        let snapshot = self.writer.header.snapshot_end;
        let due = self.options.segment_bytes.max(SNAPSHOT_FACTOR * snapshot);
        self.writer.contents.end - snapshot >= due
    }

    /// Syncs, continues in a new segment, and deletes those that are no longer retained.
    ///
    /// `snapshot` is [`Orderer::snapshot`], taken when all that node's records are appended.
    pub fn start_segment(&mut self, snapshot: &[Record]) -> Result<(), Error> {
        self.sync()?;
        self.guarded(|store| {
            let old = &store.writer;
            let header = new_header(
                old.header.sequence + 1,
                store.history.next_commit(),
                store.end(),
            );
            let table = &old.contents.commits;
            let new = Writer::create(&store.dir, header, table, snapshot, &store.options)?;
            let segment = Segment::open(&store.dir.path, header.sequence)?;
            store.history.start_segment(segment);
            store.unsealed = false;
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
                Err(error) => tracing::warn!("{error}"),
            }
        }
        let (dir, expired) = (self.dir.path.clone(), first..self.history.oldest().sequence);
        if expired.is_empty() {
            return;
        }
        let delete = move || {
            for path in expired.clone().map(|sequence| segment_path(&dir, sequence)) {
                if let Err(error) = fs::remove_file(&path) {
                    tracing::warn!("cannot delete {}: {error}", path.display());
                }
            }
        };
        self.finish_deleting();
        match thread::Builder::new().spawn(delete.clone()) {
            Ok(thread) => self.deleting = Some(thread),
            Err(_) => delete(),
        }
    }

    fn finish_deleting(&mut self) {
        if let Some(thread) = self.deleting.take() {
            let _ = thread.join();
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        self.finish_deleting();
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

fn recover(segment: &Segment, setup: Setup) -> Result<(Orderer, Contents), Error> {
    let (mut scan, mut read) = (Scan::new(segment), Ok(()));
    let records = std::iter::from_fn(|| scan.next_record().map_err(|e| read = Err(e)).ok()?);
    let recovered = Orderer::recover(setup, records);
    read?;
    let orderer = recovered.map_err(|cause| Error::Recover {
        path: segment.path.clone(),
        cause,
    })?;
    match scan.continued_at {
        Some(offset) => Err(segment.damaged(offset, "the segment that follows it is missing")),
        None => Ok((orderer, scan.contents)),
    }
}
