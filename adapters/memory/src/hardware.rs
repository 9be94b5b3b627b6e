//! What one simulated machine runs on.

use crate::Moment;
use crate::disk::Disk;
use crate::timers::Timers;

#[derive(Default)]
pub(crate) struct Hardware {
    pub(crate) disk: Disk,
    pub(crate) up: bool,
    pub(crate) timers: Timers,
    /// What its wall clock read at the start of the run, if it has one.
    pub(crate) first_date_ms: Option<u64>,
    /// It crashes when it has carried out this many more actions.
    pub(crate) fuse: Option<usize>,
}

impl Hardware {
    pub(crate) fn crash(&mut self) {
        (self.up, self.fuse) = (false, None);
        self.timers.crash();
    }

    /// To be asked before each action.
    pub(crate) fn blows_fuse(&mut self) -> bool {
        let is_blown = self.fuse == Some(0);
        self.fuse = self.fuse.map(|left| left.saturating_sub(1));
        is_blown
    }

    pub(crate) fn date_ms(&self, now: Moment) -> Option<u64> {
        Some(self.first_date_ms?.saturating_add(now.0 / 1000))
    }
}
