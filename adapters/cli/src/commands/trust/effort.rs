//! The time limit of a search, and its progress on standard error.

use std::io::{self, IsTerminal};
use std::time::Duration;

use kith_trust::{Effort, Progress};

use crate::output::progress;

const REDRAW_EVERY: Duration = Duration::from_millis(250);
/// Without a terminal, progress is a line now and then.
const LOG_EVERY: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct TimeLimit {
    /// Stop searching after this long. What is not certain by then is reported as unknown.
    #[arg(long, value_name = "SECONDS", default_value = "60", value_parser = seconds)]
    time_limit: Duration,
}

pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.trim().parse().ok();
    let duration = seconds.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a number of seconds, zero or more")
}

impl TimeLimit {
    pub(crate) fn search<T>(&self, search: impl FnOnce(Effort) -> T) -> T {
        let bar = io::stderr().is_terminal().then(|| progress("", 0));
        let period = bar.as_ref().map_or(LOG_EVERY, |_| REDRAW_EVERY);
        let show = |latest: Progress| match &bar {
            Some(bar) => {
                bar.set_length(latest.total as u64);
                bar.set_position(latest.done as u64);
                bar.set_message(latest.task);
            }
            None => eprintln!("searching: {latest}"),
        };
        let found = Effort::watched(period, show, |effort| {
            search(effort.time_limit(self.time_limit))
        });
        if let Some(bar) = bar {
            bar.finish_and_clear();
        }
        found
    }
}
