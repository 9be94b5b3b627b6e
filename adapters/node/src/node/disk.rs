//! Making the replica's writes durable: on the driver while that is quick, and otherwise beside it.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{self, Receiver, TryRecvError};
use std::time::{Duration, Instant};

use kith_core::replica::{Event, Write};
use kith_store::Store;
use tokio::runtime::Handle;
use tracing::Span;

use super::Shared;
use super::driver::Input;
use super::health::Activity;
use crate::Error;

/// A batch under this size is written by the driver itself while such writes are this quick. Waking
/// another thread, and being woken by it, would cost more than there is to do meanwhile.
const SMALL_BYTES: usize = 64 << 10;
const QUICK: Duration = Duration::from_millis(2);
/// The disk's free space is measured after this time, and each time the log has grown by this much.
const MEASURE_PERIOD: Duration = Duration::from_millis(250);
const MEASURE_BYTES: u64 = 256 << 10;
/// A new segment, the signatures and a handover each take a file.
const NEEDED_FILES: u64 = 8;

/// The log, and how long the write took if it was small.
type Written = Result<(Box<Store>, Option<Duration>), Error>;

/// Dropping it closes the log.
pub(super) struct Disk {
    shared: Arc<Shared>,
    pool: Handle,
    /// `None` while a write has it, so there is never a second, and after a failure.
    store: Option<Box<Store>>,
    open_write: Option<Receiver<Written>>,
    /// How long small writes have lately taken.
    usual_time: Duration,
    /// When the free space was last measured, and the size of the log then.
    measured: Option<(Instant, u64)>,
    has_written: bool,
}

impl Disk {
    pub(super) fn new(shared: Arc<Shared>, store: Store, pool: Handle) -> Self {
        shared.storage.handovers.make_private();
        Self {
            shared,
            pool,
            store: Some(Box::new(store)),
            open_write: None,
            usual_time: Duration::ZERO,
            measured: None,
            has_written: false,
        }
    }

    /// Whether they are durable already. Otherwise `Input::Written` will tell of that.
    pub(super) fn write(&mut self, writes: Vec<Write>) -> Result<bool, Error> {
        let store = self.store.take().ok_or(kith_store::Error::Failed)?;
        self.has_written = true;
        let is_small = writes.iter().map(Write::bytes).sum::<usize>() < SMALL_BYTES;
        // A new segment takes several syncs, however small its snapshot.
        let has_snapshot = matches!(writes.last(), Some(Write::Snapshot(_)));
        if is_small && !has_snapshot && self.usual_time < QUICK {
            let shared = &self.shared;
            return self.finish(shared.waiting_for_disk(|| persist(shared, store, writes)));
        }
        let (shared, span, (report, result)) =
            (self.shared.clone(), Span::current(), mpsc::channel());
        self.open_write = Some(result);
        self.pool.spawn_blocking(move || {
            shared.health.writer.begin(Activity::Writing);
            let written = span.in_scope(|| persist(&shared, store, writes));
            shared.health.writer.begin(Activity::Idle);
            let _ = report.send(written);
            let _ = shared.inbox.send(Input::Written);
        });
        Ok(false)
    }

    pub(super) fn is_busy(&self) -> bool {
        self.open_write.is_some()
    }

    /// Whether the open write has ended now.
    pub(super) fn collect(&mut self, waits: bool) -> Result<bool, Error> {
        let written = match &self.open_write {
            None => return Ok(false),
            Some(result) if waits => self.shared.waiting_for_disk(|| result.recv().ok()),
            Some(result) => match result.try_recv() {
                Err(TryRecvError::Empty) => return Ok(false),
                written => written.ok(),
            },
        };
        self.open_write = None;
        self.finish(written.unwrap_or(Err(Error::Panicked)))
    }

    fn finish(&mut self, written: Written) -> Result<bool, Error> {
        let (store, small_time) = written?;
        if let Some(time) = small_time {
            self.usual_time = (7 * self.usual_time + time.min(4 * QUICK)) / 8;
        }
        self.store = Some(store);
        Ok(true)
    }

    /// Seals the log unless there has been a write since the last call.
    pub(super) fn seal_if_idle(&mut self) -> Result<(), Error> {
        match std::mem::take(&mut self.has_written) || self.is_busy() {
            true => Ok(()),
            false => self.seal(),
        }
    }

    pub(super) fn seal(&mut self) -> Result<(), Error> {
        let (shared, store) = (&self.shared, self.store.as_mut());
        let store = store.ok_or(kith_store::Error::Failed)?;
        shared.waiting_for_disk(|| store.seal())?;
        (shared.log_bytes).store(store.disk_bytes(), Ordering::Relaxed);
        Ok(())
    }

    /// What the replica should hear of the disk.
    pub(super) fn news(&mut self) -> [Option<Event>; 2] {
        let (shared, log_bytes) = (&self.shared, self.shared.log_bytes.load(Ordering::Relaxed));
        let is_recent = |(at, bytes): (Instant, u64)| {
            at.elapsed() < MEASURE_PERIOD && log_bytes.abs_diff(bytes) < MEASURE_BYTES
        };
        let mut space = None;
        if !self.measured.is_some_and(is_recent) {
            self.measured = Some((Instant::now(), log_bytes));
            space = shared.waiting_for_disk(|| free_bytes(&shared.storage.data_dir));
            shared.waiting_for_disk(|| shared.forget_deleted_returned());
        }
        let space = space.map(|free_bytes| Event::DiskSpace {
            free_bytes,
            log_bytes,
        });
        let is_long = self.store.as_ref().is_some_and(|s| s.wants_snapshot());
        [space, is_long.then_some(Event::Compact)]
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        self.open_write.take().map(|result| result.recv());
    }
}

/// Records reach the disk with the sync, so a handover is there before the commits that follow it.
fn persist(shared: &Shared, mut store: Box<Store>, writes: Vec<Write>) -> Written {
    let mut snapshot = None;
    for write in &writes {
        match write {
            Write::Handover(handover) => shared.keep_handover(handover)?,
            Write::Returned(returned) => shared.keep_returned(returned)?,
            Write::Forwarded(before) => shared.note_forwarded(*before)?,
            Write::Record(record) => store.append(record)?,
            Write::Snapshot(records) => snapshot = Some(records),
            // The log finds its commits in the records.
            Write::Commit(_) => {}
        }
    }
    let (bytes, started) = (store.unsynced_bytes(), Instant::now());
    store.sync()?;
    let time = (bytes > 0).then(|| started.elapsed());
    time.inspect(|&time| shared.metrics.count_sync(bytes, time));
    snapshot.map_or(Ok(()), |records| store.start_segment(records))?;
    (shared.log_bytes).store(store.disk_bytes(), Ordering::Relaxed);
    Ok((store, time.filter(|_| bytes < SMALL_BYTES as u64)))
}

/// It may block. `None` for a file system that names no size, such as ramfs.
fn free_bytes(dir: &Path) -> Option<u64> {
    #[cfg(feature = "testing")]
    if let Ok(pretended) = std::fs::read_to_string(dir.join("pretended-free-bytes")) {
        return pretended.parse().ok();
    }
    let disk = rustix::fs::statvfs(dir).ok()?;
    if disk.f_files > 0 && disk.f_favail < NEEDED_FILES {
        return Some(0);
    }
    (disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize))
}
