//! Judging a node from outside its driver, so that the verdict holds when the driver does not run.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use kith_core::NodeSet;
use tokio::sync::watch;

use super::Shared;
use crate::{Trouble, lock};

const DISK_PATIENCE: Duration = Duration::from_secs(3);
const STEP_PATIENCE: Duration = Duration::from_secs(5);
/// Two pings, and time for an answer.
pub(super) const SILENCE_PATIENCE: Duration = Duration::from_secs(5);
pub(super) const PROGRESS_PATIENCE: Duration = Duration::from_secs(10);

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
    /// Why transactions are refused, as of the latest verdict.
    pub(super) refusal: watch::Sender<Option<Trouble>>,
}

impl Health {
    pub(super) fn new() -> Self {
        Self {
            activity: Mutex::new((Activity::Idle, Instant::now())),
            writer: Mutex::new((Activity::Idle, Instant::now())),
            is_stopping: AtomicBool::new(false),
            refusal: watch::Sender::default(),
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

    fn hold_up(&self) -> Option<Trouble> {
        let trouble = |thread: &Mutex<(Activity, Instant)>| match *lock(thread) {
            (Activity::Writing, since) if since.elapsed() >= DISK_PATIENCE => {
                Some(Trouble::DiskStalled)
            }
            (Activity::Stepping, since) if since.elapsed() >= STEP_PATIENCE => Some(Trouble::Hung),
            _ => None,
        };
        trouble(&self.writer).or_else(|| trouble(&self.activity))
    }
}

impl Shared {
    /// All that is wrong now, gravest first. Submissions follow each verdict, so that they never
    /// contradict a status that a client has seen.
    pub(super) fn troubles(&self) -> Vec<Trouble> {
        let mut troubles = Vec::new();
        self.health.refusal.send_if_modified(|published| {
            let refusal;
            (troubles, refusal) = self.judge();
            std::mem::replace(published, refusal) != refusal
        });
        troubles
    }

    /// What is wrong with the links, if anything.
    fn isolation(&self) -> Option<Trouble> {
        if let Some(following) = &self.following {
            let sources = self.transport.sources();
            let is_new = following.started.elapsed() < SILENCE_PATIENCE;
            let trouble = if is_new {
                Trouble::Connecting
            } else {
                Trouble::NoSource
            };
            return sources
                .iter()
                .all(|s| s.connection().is_none())
                .then_some(trouble);
        }
        let formula = self.network.config().trust().formula(self.me);
        let suffices = |peers: NodeSet| formula.is_quorum(&peers.union(&NodeSet::of(self.me)));
        if suffices(self.transport.heard_within(SILENCE_PATIENCE)) {
            (!suffices(self.transport.connected())).then_some(Trouble::Connecting)
        } else {
            Some(Trouble::CutOff)
        }
    }

    fn judge(&self) -> (Vec<Trouble>, Option<Trouble>) {
        let isolation = self.isolation();
        let is_stopping = self.health.is_stopping.load(Ordering::Relaxed);
        let is_long =
            |since: Option<Instant>| since.is_some_and(|t| t.elapsed() >= PROGRESS_PATIENCE);
        let report = lock(&self.report);
        let candidates = [
            report.ordering.alarm.map(Trouble::Alarm),
            self.health.hold_up(),
            is_stopping.then_some(Trouble::Stopping),
            isolation.filter(|&trouble| trouble != Trouble::Connecting),
            is_long(report.waiting_since).then_some(Trouble::Stuck),
            report.behind_since.map(|_| Trouble::FallingBehind),
            isolation.filter(|&trouble| trouble == Trouble::Connecting),
        ];
        let troubles: Vec<_> = candidates.into_iter().flatten().collect();
        let refusal = troubles.first().copied().filter(|gravest| match gravest {
            Trouble::FallingBehind => is_long(report.behind_since),
            Trouble::Connecting => false,
            _ => true,
        });
        (troubles, refusal)
    }
}
