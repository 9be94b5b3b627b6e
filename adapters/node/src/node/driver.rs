//! The thread that steps the replica, and carries out its actions.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant, SystemTime};

use kith_core::Micros;
use kith_core::ordering::TICK_MILLIS;
use kith_core::replica::{Action, Event, Note, Outcome, Replica, Reply};
use kith_store::Store;
use kith_trace::Recorder;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::Shared;
use super::disk::Disk;
use super::event_log::EventLog;
use super::health::Activity;
use super::workers::Workers;
use crate::Error;
use crate::links::Credit;

/// How often the links are looked at.
const LOOK_PERIOD: Duration = Duration::from_millis(TICK_MILLIS);

pub(super) enum Input {
    Peer(Event, Credit),
    /// A submission or a command with its id, and its share of what may wait.
    Request(u64, Event, oneshot::Sender<Reply>, OwnedSemaphorePermit),
    /// With the time that the job took, and whether it has written.
    Done(Outcome, Duration, bool),
    /// A job has panicked, as when the application's rule does.
    Panicked,
    /// The disk has ended a write.
    Written,
    Stop,
}

/// The replica, with the recorder that it is stepped through.
pub(super) struct Recorded(pub(super) Replica, Option<Recorder>);

impl Recorded {
    pub(super) fn new(mut replica: Replica, mut recorder: Option<Recorder>) -> Self {
        if let Some(recorder) = &mut recorder {
            recorder.restart_replica(&mut replica);
        }
        Self(replica, recorder)
    }

    pub(super) fn step_into(&mut self, event: Event, actions: &mut Vec<Action>) {
        match &mut self.1 {
            Some(recorder) => recorder.step(&mut self.0, event, actions),
            None => self.0.step_into(event, actions),
        }
    }
}

pub(super) fn time(since_start: Duration) -> Event {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Event::Time {
        monotonic: Micros(since_start.as_micros() as u64),
        wall_ms: since_1970.as_millis() as u64,
    }
}

pub(super) struct Driver {
    shared: Arc<Shared>,
    replica: Recorded,
    /// It comes before `disk`, so that the log's lock outlasts the writes of jobs.
    workers: Workers,
    disk: Disk,
    event_log: EventLog,
    inputs: Receiver<Input>,
    /// Those who wait for a reply. A submission keeps its share until then.
    callers: BTreeMap<u64, (oneshot::Sender<Reply>, Option<OwnedSemaphorePermit>)>,
    /// Buffers that are empty between batches.
    at_hand: Vec<Input>,
    actions: Vec<Action>,
    /// The origin of the replica's clock.
    started: Instant,
    wake_at: Instant,
    next_look: Instant,
    is_stopping: bool,
}

impl Driver {
    /// `actions` are those of the steps that `replica` has taken.
    pub(super) fn new(
        shared: Arc<Shared>,
        (replica, actions): (Recorded, Vec<Action>),
        store: Store,
        inputs: Receiver<Input>,
    ) -> Result<Self, Error> {
        let (started, workers) = (Instant::now(), Workers::new(shared.clone())?);
        Ok(Self {
            replica,
            disk: Disk::new(shared.clone(), store, workers.pool()),
            workers,
            event_log: EventLog::new(shared.clone()),
            inputs,
            callers: BTreeMap::new(),
            at_hand: Vec::new(),
            actions,
            started,
            wake_at: started,
            next_look: started,
            is_stopping: false,
            shared,
        })
    }

    /// Returns when told to stop, or at the first failure. The log is closed by then.
    pub(super) fn run(mut self, batch_interval: Duration) -> Result<(), Error> {
        self.shared.waiting_for_disk(|| self.shared.renew_card());
        while !self.is_stopping {
            self.wait_for_inputs()?;
            let now = Instant::now();
            self.step_batch(now)?;
            self.act()?;
            self.wait_until(now + batch_interval)?;
        }
        self.finish()
    }

    fn step(&mut self, event: Event) {
        self.replica.step_into(event, &mut self.actions);
    }

    /// No credit is returned while inputs are collected, so a busy peer cannot prolong a batch.
    fn wait_for_inputs(&mut self) -> Result<(), Error> {
        if self.at_hand.is_empty() {
            self.shared.health.driver.begin(Activity::Idle);
            let patience = self.wake_at.saturating_duration_since(Instant::now());
            self.at_hand.extend(self.inputs.recv_timeout(patience));
        }
        self.shared.health.driver.begin(Activity::Stepping);
        self.at_hand.extend(self.inputs.try_iter());
        // What has become durable goes out before the work on the next batch.
        self.collect(self.replica.0.is_backed_up())
    }

    /// Only a write that ends is heeded meanwhile. Without one, no input wakes the thread.
    fn wait_until(&mut self, next_batch: Instant) -> Result<(), Error> {
        while let Some(rest) = next_batch.checked_duration_since(Instant::now()) {
            self.shared.health.driver.begin(Activity::Idle);
            if !self.disk.is_busy() {
                std::thread::sleep(rest);
                break;
            }
            match self.inputs.recv_timeout(rest) {
                Ok(Input::Written) => self.collect(false)?,
                other => self.at_hand.extend(other),
            }
        }
        Ok(())
    }

    /// Steps in the end of the open write, if that has come or once it has.
    fn collect(&mut self, waits: bool) -> Result<(), Error> {
        if self.disk.collect(waits)? {
            self.step(Event::Persisted);
        }
        self.act()
    }

    fn step_batch(&mut self, now: Instant) -> Result<(), Error> {
        self.step(time(now - self.started));
        let mut at_hand = std::mem::take(&mut self.at_hand);
        at_hand.drain(..).try_for_each(|input| self.take(input))?;
        self.at_hand = at_hand;
        if now >= self.next_look {
            self.next_look = now + LOOK_PERIOD;
            self.look()?;
        }
        for news in self.disk.news().into_iter().flatten() {
            self.step(news);
        }
        self.step(Event::Flush);
        Ok(())
    }

    fn take(&mut self, input: Input) -> Result<(), Error> {
        match input {
            Input::Peer(event, _credit) => self.step(event),
            Input::Request(id, event, reply, share) => {
                let share = matches!(event, Event::Submit { .. }).then_some(share);
                self.callers.insert(id, (reply, share));
                self.step(event);
            }
            Input::Done(outcome, cost, has_written) => {
                self.workers.writing -= usize::from(has_written);
                self.step(Event::Done(outcome, cost));
            }
            Input::Panicked => return Err(Error::Panicked),
            Input::Written => {}
            Input::Stop => self.is_stopping = true,
        }
        Ok(())
    }

    fn look(&mut self) -> Result<(), Error> {
        for (key, delay) in self.shared.links.fresh_delays() {
            self.step(Event::LinkDelay(key, delay));
        }
        let gone =
            (self.callers).extract_if(.., |_, (to, share)| share.is_none() && to.is_closed());
        for (id, _) in gone {
            (self.replica).step_into(Event::Abandon(id), &mut self.actions);
        }
        self.shared.feed.trim();
        if let Some(recorder) = &self.replica.1 {
            self.event_log.note_trace(&recorder.stats());
        }
        self.disk.seal_if_idle()
    }

    /// Packets leave together, and before a write that may block this thread.
    fn act(&mut self) -> Result<(), Error> {
        while !self.actions.is_empty() {
            let (mut packets, mut commits, mut replies) = (Vec::new(), Vec::new(), Vec::new());
            let (mut actions, mut writes) = (std::mem::take(&mut self.actions), None);
            let mut jobs = Vec::new();
            for action in actions.drain(..) {
                match action {
                    Action::Persist(next) => writes = Some(next),
                    Action::Send(to, packet) => packets.push((to, packet)),
                    Action::Peers(peers) => {
                        self.event_log.peers.clone_from(&peers.peers);
                        self.shared.links.rewire(*peers);
                    }
                    Action::Work(job) => jobs.push(job),
                    Action::Commit(commit) => commits.push(commit),
                    Action::Reply(id, reply) => replies.push((self.callers.remove(&id), reply)),
                    Action::WakeAt(at) => self.wake_at = self.started + Duration::from_micros(at.0),
                    Action::Note(note) => self.heed(note),
                }
            }
            self.actions = actions;
            self.shared.links.send_packets(packets);
            // After the packets, so that a job is kept small if the last response has crowded the links.
            jobs.into_iter().for_each(|job| self.workers.run(job));
            let count = commits.iter().map(|c| c.transaction_count() as u64).sum();
            self.shared.metrics.committed.inc_by(count);
            self.shared.feed.publish(commits);
            for (caller, reply) in replies {
                caller.map(|(to, _share)| to.send(reply));
            }
            if writes.map_or(Ok(false), |writes| self.disk.write(writes))? {
                self.step(Event::Persisted);
            }
        }
        Ok(())
    }

    fn heed(&mut self, note: Note) {
        match note {
            Note::Status(status) => {
                self.shared.erase_keys(&status.epochs.spent_keys);
                self.event_log.note_status(&status.epochs.ordering);
                self.shared.status.send_replace(status.into());
            }
            other => self.event_log.note(&other),
        }
    }

    /// Lets the replica store what it has put off, and closes the trace and the log.
    fn finish(mut self) -> Result<(), Error> {
        self.step(Event::Stop);
        self.act()?;
        while self.disk.is_busy() || self.workers.writing > 0 {
            if self.disk.is_busy() {
                self.collect(true)?;
            } else if let Ok(input @ (Input::Done(.., true) | Input::Panicked)) =
                self.shared.waiting_for_disk(|| self.inputs.recv())
            {
                self.take(input)?;
                self.step(Event::Flush);
                self.act()?;
            }
        }
        self.disk.seal()?;
        self.shared.health.driver.begin(Activity::Writing);
        if let Some(Err(error)) = self.replica.1.take().map(Recorder::finish) {
            tracing::warn!("the trace is incomplete: {error}");
        }
        Ok(())
    }
}
