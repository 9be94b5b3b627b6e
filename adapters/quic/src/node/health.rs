//! Judging a node from outside its driver, so that the verdict holds when the driver does not run.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use kith_core::NodeSet;
use kith_core::epochs::{Alarm, Epoch, Standing};
use tokio::sync::watch;

use super::Shared;
use super::place::Place;
use crate::transport::Link;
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
    fn isolation(&self, place: &Place) -> Option<Trouble> {
        let Some(me) = place.voter() else {
            let trouble = match self.following.started.elapsed() < SILENCE_PATIENCE {
                true => Trouble::Connecting,
                false => Trouble::NoSource,
            };
            // One that has left needs nobody.
            return (place.standing != Standing::Left && !self.has_source()).then_some(trouble);
        };
        let formula = place.epoch.trust().formula(me);
        let suffices = |peers: NodeSet| formula.is_quorum(&peers.union(&NodeSet::of(me)));
        if suffices(self.lately_heard(&place.epoch)) {
            let connected = self.transport.nodes_with(&place.epoch, Link::is_up);
            (!suffices(connected)).then_some(Trouble::Connecting)
        } else {
            Some(Trouble::CutOff)
        }
    }

    pub(super) fn lately_heard(&self, epoch: &Epoch) -> NodeSet {
        (self.transport).nodes_with(epoch, |link| link.silence() < SILENCE_PATIENCE)
    }

    fn judge(&self) -> (Vec<Trouble>, Option<Trouble>) {
        let place = Place::of(&lock(&self.report).epochs);
        let isolation = self.isolation(&place);
        let is_unseated = !matches!(place.standing, Standing::Voter | Standing::Follower);
        let is_stopping = self.health.is_stopping.load(Ordering::Relaxed);
        let is_long =
            |since: Option<Instant>| since.is_some_and(|t| t.elapsed() >= PROGRESS_PATIENCE);
        let report = lock(&self.report);
        let lacks_key = place.standing == Standing::Follower
            && report.epochs.latest.trust().find(&self.name).is_some();
        let candidates = [
            report.epochs.alarm.and_then(|alarm| match alarm {
                Alarm::Ordering(alarm) => Some(Trouble::Alarm(alarm)),
                Alarm::NoQuorum(epoch) => Some(Trouble::NoQuorum(epoch)),
                _ => None,
            }),
            self.health.hold_up(),
            is_stopping.then_some(Trouble::Stopping),
            is_unseated.then_some(Trouble::Standing(place.standing)),
            lacks_key.then_some(Trouble::MissingKey),
            isolation.filter(|&trouble| trouble != Trouble::Connecting),
            is_long(report.waiting_since).then_some(Trouble::Stuck),
            report.is_leaving.then_some(Trouble::Leaving),
            report.behind_since.map(|_| Trouble::FallingBehind),
            isolation.filter(|&trouble| trouble == Trouble::Connecting),
        ];
        let troubles: Vec<_> = candidates.into_iter().flatten().collect();
        let refusal = troubles.first().copied().filter(|gravest| match gravest {
            Trouble::FallingBehind => is_long(report.behind_since),
            // The machine itself refuses, since the change may lapse at any time.
            Trouble::Leaving | Trouble::Connecting => false,
            _ => true,
        });
        (troubles, refusal)
    }
}
