//! The time limit of a search, and its progress on standard error.

use std::io::{self, IsTerminal};
use std::sync::Mutex;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use kith_trust::{Effort, Progress};

use crate::output::progress;

const REDRAW_EVERY: Duration = Duration::from_millis(250);
/// Without a terminal, progress is a line now and then.
const LOG_EVERY: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(super) struct TimeLimit {
    /// Stop searching after this long. What is not certain by then is reported as unknown.
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    time_limit: Duration,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok();
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a number of seconds, zero or more")
}

impl TimeLimit {
    pub(super) fn search<T>(&self, search: impl FnOnce(Effort) -> T) -> T {
        let latest = Mutex::new(None);
        let (running, ended) = mpsc::channel::<()>();
        thread::scope(|scope| {
            let latest = &latest;
            scope.spawn(move || show(|| *latest.lock().ok()?, &ended));
            let listener = |progress| {
                if let Ok(mut latest) = latest.lock() {
                    *latest = Some(progress);
                }
            };
            let _running = running;
            search(
                Effort::default()
                    .time_limit(self.time_limit)
                    .on_progress(&listener),
            )
        })
    }
}

/// Shows the latest progress until `ended` loses its sender. A quick search shows nothing.
fn show(latest: impl Fn() -> Option<Progress>, ended: &mpsc::Receiver<()>) {
    let bar = io::stderr().is_terminal().then(|| progress("", 0));
    let pause = if bar.is_some() {
        REDRAW_EVERY
    } else {
        LOG_EVERY
    };
    while ended.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let Some(Progress {
            task, done, total, ..
        }) = latest()
        else {
            continue;
        };
        if let Some(bar) = &bar {
            bar.set_length(total as u64);
            bar.set_position(done as u64);
            bar.set_message(task);
        } else {
            eprintln!("searching: {task}, step {} of {total}", done + 1);
        }
    }
    if let Some(bar) = bar {
        bar.finish_and_clear();
    }
}
