//! A write to the log, and the thread that does it beside the driver.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, SyncSender, TryRecvError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use kith_core::ordering::Record;
use kith_store::Store;
use tracing::Span;

use super::SMALL_BYTES;
use crate::Error;
use crate::node::Shared;
use crate::node::driver::Input;
use crate::node::health::Activity;

/// One visit to the disk. The log travels with it, so there is never a second.
pub(super) struct Job {
    pub(super) store: Box<Store>,
    pub(super) records: Vec<Record>,
    /// The count of records that are durable after it.
    pub(super) reaches: u64,
    /// For a new segment after the records.
    pub(super) snapshot: Option<Vec<Record>>,
}

pub(super) struct Done {
    pub(super) store: Box<Store>,
    pub(super) reached: u64,
    /// How long the write took, if it was small.
    pub(super) small_time: Option<Duration>,
}

impl Job {
    pub(super) fn run(mut self, shared: &Shared) -> Result<Done, Error> {
        for record in &self.records {
            self.store.append(record)?;
        }
        let (bytes, started) = (self.store.unsynced_bytes(), Instant::now());
        self.store.sync()?;
        let time = (bytes > 0).then(|| started.elapsed());
        time.inspect(|&time| shared.metrics.count_sync(bytes, time));
        if let Some(snapshot) = &self.snapshot {
            self.store.start_segment(snapshot)?;
        }
        Ok(Done {
            store: self.store,
            reached: self.reaches,
            small_time: time.filter(|_| bytes < SMALL_BYTES as u64),
        })
    }
}

/// The thread that runs jobs beside the driver.
pub(super) struct Writer {
    /// `None` tells it to end.
    jobs: SyncSender<Option<Job>>,
    results: Receiver<Result<Done, Error>>,
    has_job: bool,
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    pub(super) fn start(shared: Arc<Shared>) -> Result<Self, Error> {
        let (jobs, queue) = mpsc::sync_channel::<Option<Job>>(1);
        let ((report, results), span) = (mpsc::sync_channel(1), Span::current());
        let run = move || {
            let _span = span.enter();
            while let Ok(Some(job)) = queue.recv() {
                shared.health.note_writer(Activity::Writing);
                let result = job.run(&shared);
                shared.health.note_writer(Activity::Idle);
                let _ = report.send(result);
                let _ = shared.inbox.send(Input::Written);
            }
        };
        let thread = thread::Builder::new().name("kith-writer".into()).spawn(run);
        Ok(Self {
            jobs,
            results,
            has_job: false,
            thread: Some(thread.map_err(Error::io("start a thread"))?),
        })
    }

    pub(super) fn begin(&mut self, job: Job) -> Result<(), Error> {
        self.has_job = true;
        self.jobs.send(Some(job)).map_err(|_| Error::Panicked)
    }

    pub(super) fn poll(&mut self) -> Result<Option<Done>, Error> {
        let result = match self.results.try_recv() {
            Err(TryRecvError::Empty) => return Ok(None),
            received => received.unwrap_or(Err(Error::Panicked)),
        };
        self.has_job = false;
        result.map(Some)
    }

    pub(super) fn wait(&mut self) -> Result<Done, Error> {
        if !std::mem::take(&mut self.has_job) {
            return Err(kith_store::Error::Failed.into());
        }
        self.results.recv().unwrap_or(Err(Error::Panicked))
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        let _ = self.jobs.send(None);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
