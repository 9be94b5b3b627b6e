//! Time limits and progress, for the searches that can be long.

use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{fmt, thread};

/// The time limit passed before the answer was certain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the time limit passed before the answer was certain")]
#[non_exhaustive]
pub struct OutOfTime;

/// How far a search has come. Steps can differ widely in length.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What is being looked for, in a few words.
    pub task: &'static str,
    /// The steps of this task that are done.
    pub done: usize,
    /// The most steps that it can take.
    pub total: usize,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}, step {} of {}", self.task, self.done + 1, self.total)
    }
}

/// How long a call may search, and whom it keeps informed. The default is no limit, and nobody.
#[derive(Clone, Copy, Default)]
pub struct Effort<'a> {
    time_limit: Option<Duration>,
    listener: Option<&'a dyn Fn(Progress)>,
}

impl<'a> Effort<'a> {
    /// Limits the whole call to about `limit`.
    #[must_use]
    pub fn time_limit(mut self, limit: Duration) -> Self {
        self.time_limit = Some(limit);
        self
    }

    /// Calls `listener` before each step.
    #[must_use]
    pub fn on_progress(mut self, listener: &'a dyn Fn(Progress)) -> Self {
        self.listener = Some(listener);
        self
    }

    /// Runs `search` with an effort whose latest progress goes to `report` once in each `period`,
    /// from another thread. So one long step still gives signs of life, and a quick search none.
    pub fn watched<T>(
        period: Duration,
        mut report: impl FnMut(Progress) + Send,
        search: impl FnOnce(Effort) -> T,
    ) -> T {
        let latest = &Mutex::new(None);
        let (running, ended) = mpsc::channel::<()>();
        thread::scope(|scope| {
            let watch = move || {
                while ended.recv_timeout(period) == Err(RecvTimeoutError::Timeout) {
                    if let Some(progress) = latest.lock().ok().and_then(|latest| *latest) {
                        report(progress);
                    }
                }
            };
            // If no thread is to be had, the search runs in silence.
            let _ = thread::Builder::new().spawn_scoped(scope, watch);
            let _running = running;
            search(Effort::default().on_progress(&|progress| {
                if let Ok(mut latest) = latest.lock() {
                    *latest = Some(progress);
                }
            }))
        })
    }

    pub(crate) fn start(self) -> Budget<'a> {
        let now = Instant::now();
        Budget {
            deadline: self.time_limit.and_then(|limit| now.checked_add(limit)),
            listener: self.listener,
            task: "",
        }
    }
}

/// An [`Effort`] whose clock is running.
#[derive(Clone, Copy, Default)]
pub(crate) struct Budget<'a> {
    pub(crate) deadline: Option<Instant>,
    listener: Option<&'a dyn Fn(Progress)>,
    task: &'static str,
}

impl Budget<'_> {
    /// One of `shares` equal parts of the time left, so that a hard task does not starve those
    /// after it.
    pub(crate) fn task(mut self, task: &'static str, shares: u32) -> Self {
        let now = Instant::now();
        if let Some(end) = &mut self.deadline {
            *end = now + end.saturating_duration_since(now) / shares;
        }
        Self { task, ..self }
    }

    pub(crate) fn check(self) -> Result<(), OutOfTime> {
        match self.deadline {
            Some(deadline) if Instant::now() >= deadline => Err(OutOfTime),
            _ => Ok(()),
        }
    }

    /// Like [`check`](Self::check), and tells the listener how far the task has come.
    pub(crate) fn step(self, done: usize, total: usize) -> Result<(), OutOfTime> {
        if let Some(listener) = self.listener {
            let task = self.task;
            listener(Progress { task, done, total });
        }
        self.check()
    }
}
