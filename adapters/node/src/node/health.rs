//! The troubles that the replica cannot tell of, because its thread or its disk does not get on.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use kith_core::replica;

use super::Shared;
use crate::{Trouble, lock};

#[derive(Clone, Copy)]
pub(super) enum Activity {
    Idle,
    Stepping,
    Writing,
}

/// What a thread is doing, and since when.
#[derive(Default)]
pub(super) struct Watch(Mutex<Option<(Activity, Instant)>>);

impl Watch {
    pub(super) fn begin(&self, activity: Activity) {
        *lock(&self.0) = Some((activity, Instant::now()));
    }

    fn trouble(&self) -> Option<Trouble> {
        let (activity, since) = (*lock(&self.0))?;
        let (trouble, patience) = match activity {
            Activity::Idle => return None,
            Activity::Stepping => (Trouble::Hung, Trouble::HUNG_AFTER),
            Activity::Writing => (Trouble::DiskStalled, Trouble::STALLED_AFTER),
        };
        (since.elapsed() >= patience).then_some(trouble)
    }
}

#[derive(Default)]
pub(super) struct Health {
    pub(super) driver: Watch,
    /// The thread that writes beside the driver.
    pub(super) writer: Watch,
    is_stopping: AtomicBool,
}

impl Health {
    pub(super) fn note_stopping(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub(super) fn hold_up(&self) -> Option<Trouble> {
        self.writer.trouble().or_else(|| self.driver.trouble())
    }

    /// Gravest first.
    pub(super) fn own_troubles(&self) -> impl Iterator<Item = Trouble> {
        let stopping = (self.is_stopping.load(Ordering::Relaxed)).then_some(Trouble::Stopping);
        self.hold_up().into_iter().chain(stopping)
    }

    /// Those and the replica's, gravest first. Its word of a stalled disk comes only afterwards.
    pub(super) fn troubles(&self, status: &replica::Status) -> Vec<Trouble> {
        let is_own = |trouble: &_| matches!(trouble, Trouble::DiskStalled | Trouble::Stopping);
        let mut troubles = Vec::from_iter(status.troubles.iter().copied().filter(|t| !is_own(t)));
        let alarms = usize::from(status.epochs.alarm.is_some());
        troubles.splice(alarms..alarms, self.own_troubles());
        troubles
    }
}

impl Shared {
    /// Runs something on the driver that blocks on the disk, where the node's health can see it.
    pub(super) fn waiting_for_disk<R>(&self, work: impl FnOnce() -> R) -> R {
        self.health.driver.begin(Activity::Writing);
        let result = work();
        self.health.driver.begin(Activity::Stepping);
        result
    }
}
