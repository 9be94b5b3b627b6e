//! The way from a machine to its log: records go in, and what rests on them comes out once they are
//! durable. It knows nothing of the machine.

mod urgency;
mod writer;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use kith_core::ordering::Record;
use kith_store::Store;

use self::urgency::Urgency;
use self::writer::{Done, Job, Writer};
use super::Shared;
use super::health::{Activity, space};
use crate::{Error, lock};

/// Records that nothing waits for stay in memory until the next tick, or up to this size.
const DEFERRED_BYTES: usize = 1 << 20;
/// With this much behind the write that is under way, the driver waits for the disk.
const BACKLOG_BYTES: usize = 16 << 20;
/// What a record or a held effect counts beyond its payload.
const ENTRY_BYTES: usize = 128;
/// A batch under this size is written by the driver itself while such writes are this quick. Waking
/// the writer, and being woken by it, would cost more than there is to do meanwhile.
const SMALL_BYTES: usize = 64 << 10;
const QUICK: Duration = Duration::from_millis(2);
/// The disk's free space is measured after this time, and each time the log has grown by this much.
const MEASURE_PERIOD: Duration = Duration::from_millis(250);
const MEASURE_BYTES: u64 = 256 << 10;

/// A log, and the effects of type `T` that wait for it.
///
/// A driver calls [`append`](Self::append) and [`hold`](Self::hold) in the order of its machine's
/// actions, then [`write`](Self::write), and carries out what [`release`](Self::release) gives. On
/// `Input::Written` it calls the last two again. Dropping this closes the log.
pub(super) struct Disk<T> {
    shared: Arc<Shared>,
    /// `None` while the writer has it, and after a failure.
    store: Option<Box<Store>>,
    writer: Writer,
    /// Those that no write has taken yet.
    records: Vec<Record>,
    record_bytes: usize,
    /// Counts of records since the start.
    appended: u64,
    durable: u64,
    /// Each with the count of the records before it.
    held: VecDeque<(u64, T)>,
    urgency: Urgency,
    /// How long small writes have lately taken.
    usual_time: Duration,
    disk_bytes: u64,
    /// When the free space was last measured, and the size of the log then.
    measured: Option<(Instant, u64)>,
    /// Whether a snapshot has not fitted since then.
    lacks_room: bool,
    wrote_since_tick: bool,
}

impl<T> Disk<T> {
    pub(super) fn new(shared: Arc<Shared>, store: Store) -> Result<Self, Error> {
        shared.handovers.make_private();
        Ok(Self {
            writer: Writer::start(shared.clone())?,
            shared,
            disk_bytes: store.disk_bytes(),
            store: Some(Box::new(store)),
            records: Vec::new(),
            record_bytes: 0,
            appended: 0,
            durable: 0,
            held: VecDeque::new(),
            urgency: Urgency::default(),
            usual_time: Duration::ZERO,
            measured: None,
            lacks_room: false,
            wrote_since_tick: false,
        })
    }

    pub(super) fn append(&mut self, record: Record) {
        self.record_bytes += cost(&record);
        self.records.push(record);
        self.appended += 1;
    }

    /// Keeps `effect` until all records that were appended before it are durable.
    pub(super) fn hold(&mut self, effect: T) {
        self.held.push_back((self.appended, effect));
        if !self.records.is_empty() {
            self.urgency.hurry();
        }
    }

    /// Like [`hold`](Self::hold), for an effect that may wait a moment to share a later one's sync.
    /// Call [`write`](Self::write) again by [`due_at`](Self::due_at).
    pub(super) fn hold_patiently(&mut self, effect: T) {
        self.held.push_back((self.appended, effect));
        if !self.records.is_empty() {
            self.urgency.wait(Instant::now());
        }
    }

    /// When a write must begin, if an effect is waiting patiently for one.
    pub(super) fn due_at(&self) -> Option<Instant> {
        self.urgency.deadline().filter(|_| !self.is_busy())
    }

    /// The next effect that may be carried out. They come in the order in which they were held.
    pub(super) fn release(&mut self) -> Option<T> {
        let is_due = |(records, _): &mut (u64, T)| *records <= self.durable;
        self.held.pop_front_if(is_due).map(|(_, effect)| effect)
    }

    /// Takes note of a write that has ended, and begins the next if something waits for it.
    /// `snapshot` is called when the log wants a new segment, and must cover all that was appended.
    ///
    /// It waits for the disk only if the write is small and quick, or if the backlog is full.
    pub(super) fn write(&mut self, snapshot: impl FnOnce() -> Vec<Record>) -> Result<(), Error> {
        let is_full = self.record_bytes + self.held.len() * ENTRY_BYTES >= BACKLOG_BYTES;
        self.collect(is_full)?;
        self.measure_space();
        let is_due = self.urgency.is_due(Instant::now()) || self.record_bytes >= DEFERRED_BYTES;
        let wants_snapshot = self.store.as_ref().is_some_and(|s| s.wants_snapshot());
        let snapshot = (wants_snapshot && !self.lacks_room).then(snapshot);
        let snapshot = snapshot.filter(|snapshot| self.check_room(snapshot));
        let Some(store) = self.store.take_if(|_| is_due || snapshot.is_some()) else {
            return Ok(());
        };
        let is_quick = self.record_bytes < SMALL_BYTES && self.usual_time < QUICK;
        let job = self.job(store, snapshot);
        if is_quick && job.snapshot.is_none() {
            self.run_here(job)
        } else {
            self.writer.begin(job)
        }
    }

    /// Whether a write is under way, whose end `Input::Written` will announce.
    pub(super) fn is_busy(&self) -> bool {
        self.store.is_none()
    }

    /// Takes note of the write that is under way if it has ended, or once it has.
    pub(super) fn collect(&mut self, waits: bool) -> Result<(), Error> {
        if !self.is_busy() {
            return Ok(());
        }
        let done = if waits {
            Some(self.shared.waiting_for_disk(|| self.writer.wait())?)
        } else {
            self.writer.poll()?
        };
        done.into_iter().for_each(|done| self.finish(done));
        Ok(())
    }

    /// Call it once in a tick. It seals the log of a node that has fallen idle.
    pub(super) fn tick(&mut self) -> Result<(), Error> {
        if std::mem::take(&mut self.wrote_since_tick) || self.is_busy() {
            return Ok(());
        }
        self.settle(Store::seal)
    }

    /// Waits until all records are durable, and then does `work` on the log. Every held effect is
    /// due afterwards.
    pub(super) fn settle(
        &mut self,
        work: impl FnOnce(&mut Store) -> Result<(), kith_store::Error>,
    ) -> Result<(), Error> {
        self.collect(true)?;
        if let Some(store) = self.store.take_if(|_| !self.records.is_empty()) {
            let job = self.job(store, None);
            self.run_here(job)?;
        }
        let store = self.store.as_mut().ok_or(kith_store::Error::Failed)?;
        self.shared.waiting_for_disk(|| work(store))?;
        self.disk_bytes = store.disk_bytes();
        Ok(())
    }

    /// The size of the log, as of the last write that has ended.
    pub(super) fn bytes(&self) -> u64 {
        self.disk_bytes
    }

    /// A snapshot copies the queue and the open vertices. One that would take over half of the free
    /// space waits until they are fewer, and the log stays in its segment.
    fn check_room(&mut self, snapshot: &[Record]) -> bool {
        let bytes = self.record_bytes + snapshot.iter().map(cost).sum::<usize>();
        let free_bytes = *lock(&self.shared.health.free_bytes);
        self.lacks_room = free_bytes.is_some_and(|free| bytes as u64 > free / 2);
        !self.lacks_room
    }

    fn measure_space(&mut self) {
        let is_recent = |(at, bytes): (Instant, u64)| {
            at.elapsed() < MEASURE_PERIOD && self.disk_bytes.abs_diff(bytes) < MEASURE_BYTES
        };
        if self.measured.is_some_and(is_recent) {
            return;
        }
        (self.measured, self.lacks_room) = (Some((Instant::now(), self.disk_bytes)), false);
        let shared = &self.shared;
        let free_bytes = shared.waiting_for_disk(|| space::free_bytes(&shared.data_dir));
        *lock(&shared.health.free_bytes) = free_bytes;
        // Submissions follow the verdict, and a busy node cannot wait for the watchdog's.
        let space = shared.health.space(&lock(&shared.report));
        if space.is_some_and(|space| space.is_full()) {
            shared.troubles();
        }
    }

    fn job(&mut self, store: Box<Store>, snapshot: Option<Vec<Record>>) -> Job {
        (self.record_bytes, self.wrote_since_tick) = (0, true);
        self.urgency.note_write(Instant::now());
        Job {
            store,
            records: std::mem::take(&mut self.records),
            reaches: self.appended,
            snapshot,
        }
    }

    fn run_here(&mut self, job: Job) -> Result<(), Error> {
        let done = self.shared.waiting_for_disk(|| job.run(&self.shared))?;
        self.finish(done);
        Ok(())
    }

    fn finish(&mut self, done: Done) {
        if let Some(time) = done.small_time {
            self.usual_time = (7 * self.usual_time + time.min(4 * QUICK)) / 8;
        }
        (self.durable, self.disk_bytes) = (done.reached, done.store.disk_bytes());
        self.store = Some(done.store);
    }
}

fn cost(record: &Record) -> usize {
    let payload_bytes = match record {
        Record::Transaction(transaction) => transaction.len(),
        other => other.vertex().map_or(0, |vertex| vertex.as_bytes().len()),
    };
    payload_bytes + ENTRY_BYTES
}

impl Shared {
    /// Runs something on the driver that blocks on the disk, where the node's health can see it.
    pub(super) fn waiting_for_disk<R>(&self, work: impl FnOnce() -> R) -> R {
        self.health.begin(Activity::Writing);
        let result = work();
        self.health.begin(Activity::Stepping);
        result
    }
}
