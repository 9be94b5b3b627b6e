//! Time limits and progress, for the searches that can be long.

use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use crate::solve::Budget;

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

    pub(crate) fn start(self) -> Run<'a> {
        let deadline = self
            .time_limit
            .and_then(|limit| Instant::now().checked_add(limit));
        Run {
            deadline,
            listener: self.listener,
        }
    }
}

/// An [`Effort`] whose clock is running.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    deadline: Option<Instant>,
    listener: Option<&'a dyn Fn(Progress)>,
}

impl Run<'_> {
    /// Gives `search` one of `shares` equal parts of the time left, so that one hard task does not
    /// starve those after it.
    pub(crate) fn task<T>(
        self,
        task: &'static str,
        shares: u32,
        search: impl FnOnce(Budget) -> T,
    ) -> T {
        let now = Instant::now();
        let deadline = self
            .deadline
            .map(|end| now + end.saturating_duration_since(now) / shares);
        let progress = &|done, total| {
            if let Some(listener) = self.listener {
                listener(Progress { task, done, total });
            }
        };
        search(Budget { deadline, progress })
    }
}
