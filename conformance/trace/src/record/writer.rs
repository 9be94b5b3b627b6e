//! The thread that checksums and writes frames, and the bounded queue before it.

use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use super::disk::Disk;
use crate::format::Frame;

enum Job {
    Begin(Vec<Frame>),
    /// A frame, with the number of steps in it.
    Append(Frame, u64),
}

/// What the two threads tell each other. Nobody holds its lock during a write.
#[derive(Default)]
pub(super) struct Backlog {
    pub(super) bytes: usize,
    /// The parts that are queued and not yet begun.
    pub(super) beginnings: usize,
    /// Whether a write to the latest part has failed.
    broken: bool,
    /// The steps in frames that were queued and could not be written.
    pub(super) lost_steps: u64,
    pub(super) error: Option<Arc<io::Error>>,
}

impl Backlog {
    pub(super) fn is_empty(&self) -> bool {
        self.bytes == 0 && self.beginnings == 0
    }

    pub(super) fn is_broken(&self) -> bool {
        self.broken && self.beginnings == 0
    }
}

#[derive(Default)]
struct Shared {
    backlog: Mutex<Backlog>,
    shrunk: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(super) struct Writer {
    jobs: Sender<Job>,
    shared: Arc<Shared>,
}

impl Writer {
    pub(super) fn spawn(disk: impl Disk) -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel();
        let shared = Arc::new(Shared::default());
        let theirs = shared.clone();
        thread::Builder::new()
            .name("kith-trace".into())
            .spawn(move || write_all(disk, &queue, &theirs))?;
        Ok(Self { jobs, shared })
    }

    pub(super) fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.shared.lock()
    }

    pub(super) fn begin(&self, frames: Vec<Frame>) {
        self.backlog().beginnings += 1;
        // The thread runs for as long as this sender lives.
        let _ = self.jobs.send(Job::Begin(frames));
    }

    pub(super) fn append(&self, frame: Frame, steps: u64) {
        self.backlog().bytes += frame.len();
        let _ = self.jobs.send(Job::Append(frame, steps));
    }

    /// Waits until `done` holds, and tells whether it came to within `patience`.
    pub(super) fn wait(&self, patience: Duration, done: impl Fn(&Backlog) -> bool) -> bool {
        let shrunk = &self.shared.shrunk;
        let waited = shrunk.wait_timeout_while(self.backlog(), patience, |backlog| !done(backlog));
        waited.is_ok_and(|(_, timeout)| !timeout.timed_out())
    }
}

fn write_all(mut disk: impl Disk, queue: &Receiver<Job>, shared: &Shared) {
    let mut broken = false;
    for job in queue {
        let result = match &job {
            Job::Begin(frames) => Some(disk.begin(frames)),
            Job::Append(frame, _) => (!broken).then(|| disk.append(frame)),
        };
        broken = !matches!(result, Some(Ok(())));
        let mut backlog = shared.lock();
        backlog.broken = broken;
        if let Some(Err(error)) = result {
            backlog.error = Some(Arc::new(error));
        }
        match &job {
            Job::Begin(_) => backlog.beginnings -= 1,
            Job::Append(frame, steps) => {
                backlog.bytes -= frame.len();
                backlog.lost_steps += if broken { *steps } else { 0 };
            }
        }
        drop(backlog);
        shared.shrunk.notify_all();
    }
}
