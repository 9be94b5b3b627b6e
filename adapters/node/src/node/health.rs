//! The troubles that the replica cannot tell of, because its thread or its disk does not get on.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use kith_core::replica;

use super::Shared;
use crate::{Trouble, lock};

const DISK_PATIENCE: Duration = Duration::from_secs(3);
const STEP_PATIENCE: Duration = Duration::from_secs(5);

/// What the driver, or its writer, is doing.
#[derive(Clone, Copy)]
pub(super) enum Activity {
    Idle,
    Stepping,
    Writing,
}

pub(super) struct Health {
    activity: Mutex<(Activity, Instant)>,
    writer: Mutex<(Activity, Instant)>,
    is_stopping: AtomicBool,
}

impl Health {
    pub(super) fn new() -> Self {
        Self {
            activity: Mutex::new((Activity::Idle, Instant::now())),
            writer: Mutex::new((Activity::Idle, Instant::now())),
            is_stopping: AtomicBool::new(false),
        }
    }

    pub(super) fn begin(&self, activity: Activity) {
        *lock(&self.activity) = (activity, Instant::now());
    }

    pub(super) fn note_writer(&self, activity: Activity) {
        *lock(&self.writer) = (activity, Instant::now());
    }

    pub(super) fn note_stopping(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub(super) fn hold_up(&self) -> Option<Trouble> {
        let trouble = |thread: &Mutex<(Activity, Instant)>| match *lock(thread) {
            (Activity::Writing, since) if since.elapsed() >= DISK_PATIENCE => {
                Some(Trouble::DiskStalled)
            }
            (Activity::Stepping, since) if since.elapsed() >= STEP_PATIENCE => Some(Trouble::Hung),
            _ => None,
        };
        trouble(&self.writer).or_else(|| trouble(&self.activity))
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
        self.health.begin(Activity::Writing);
        let result = work();
        self.health.begin(Activity::Stepping);
        result
    }
}
