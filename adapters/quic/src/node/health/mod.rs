//! Judging a node from outside its driver, so that the verdict holds when the driver does not run.

pub(super) mod clocks;
pub(super) mod space;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use kith_core::NodeSet;
use kith_core::epochs::{Alarm, Epoch, Event, Message, Standing};
use tokio::sync::watch;

use self::space::DiskSpace;
use super::Shared;
use super::place::Place;
use super::status::Report;
use crate::transport::{Key, Link};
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
    /// On the log's disk, as last measured.
    pub(super) free_bytes: Mutex<Option<u64>>,
    /// The peers that have sent a message on their present connection, each with the epoch of its
    /// last message of ordering.
    speakers: Mutex<BTreeMap<Key, Option<u64>>>,
    /// Why transactions are refused, as of the latest verdict.
    pub(super) refusal: watch::Sender<Option<Trouble>>,
}

impl Health {
    pub(super) fn new() -> Self {
        Self {
            activity: Mutex::new((Activity::Idle, Instant::now())),
            writer: Mutex::new((Activity::Idle, Instant::now())),
            is_stopping: AtomicBool::new(false),
            free_bytes: Mutex::default(),
            speakers: Mutex::default(),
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

    pub(super) fn hear(&self, epoch: &Epoch, event: &Event) {
        let mut speakers = lock(&self.speakers);
        match event {
            Event::Connected { peer, .. } => {
                speakers.retain(|key, _| key != peer && epoch.holder_of(*key).is_some());
            }
            Event::Message { from, message } if epoch.holder_of(*from).is_some() => {
                let ordered_in = speakers.entry(*from).or_default();
                if let Message::Ordering(number, _) = message {
                    *ordered_in = Some(*number);
                }
            }
            _ => {}
        }
    }

    /// The peers that talk, but take no part in the ordering of `epoch`, such as one that is renewing.
    pub(super) fn bystanders(&self, epoch: &Epoch) -> NodeSet {
        let speakers = lock(&self.speakers);
        let idle = speakers.iter().filter(|(_, n)| **n != Some(epoch.number()));
        idle.filter_map(|(&key, _)| epoch.holder_of(key)).collect()
    }

    pub(super) fn space(&self, report: &Report) -> Option<DiskSpace> {
        let free_bytes = (*lock(&self.free_bytes))?;
        Some(DiskSpace::new(
            free_bytes,
            &report.epochs.epoch,
            report.disk_bytes,
        ))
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
        let is_full = self.health.space(&report).is_some_and(DiskSpace::is_full);
        let candidates = [
            report.epochs.alarm.and_then(|alarm| match alarm {
                Alarm::Ordering(alarm) => Some(Trouble::Alarm(alarm)),
                Alarm::NoQuorum(epoch) => Some(Trouble::NoQuorum(epoch)),
                _ => None,
            }),
            self.health.hold_up(),
            is_stopping.then_some(Trouble::Stopping),
            is_full.then_some(Trouble::DiskFull),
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
