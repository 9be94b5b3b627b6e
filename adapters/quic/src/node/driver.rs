//! The thread that steps the ordering machine: take in, store, sync, and only then act.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant, SystemTime};

use kith_core::ordering::{Action, Alarm, Event, Message, Orderer, TICK_MILLIS, Vertex};
use kith_core::{Micros, NodeId};
use kith_store::Store;
use kith_trace::Recorder;
use tokio::runtime::Handle;

use super::Shared;
use super::health::Activity;
use super::journal::Journal;
use super::judge::Docket;
use super::serve::Server;
use super::status::Report;
use super::submit::{Intake, Submission};
use crate::transport::{Credit, Lane};
use crate::{Error, lock};

const SHORTEST_TICK: Duration = Duration::from_millis(TICK_MILLIS);
const LONGEST_TICK: Duration = Duration::from_secs(2);
/// Records that no action waits for stay in memory until the next tick, or up to this size.
const DEFERRED_BYTES: u64 = 1 << 20;

pub(super) enum Input {
    Peer(Event, Credit),
    /// A peer's vertex, with the verdict of the application's rule.
    Judged(NodeId, Vertex, Credit),
    /// That rule has panicked on another thread.
    Panicked,
    Submit(Submission),
    /// For a follower's driver.
    Source(kith_core::follow::Event),
    Stop,
}

/// The ordering machine, with the recorder that it is stepped through.
pub(super) struct Machine {
    pub(super) orderer: Orderer,
    pub(super) recorder: Option<Recorder>,
}

impl Machine {
    pub(super) fn step(&mut self, event: Event, actions: &mut Vec<Action>) {
        match &mut self.recorder {
            Some(recorder) => recorder.step(&mut self.orderer, event, actions),
            None => self.orderer.step_into(event, actions),
        }
    }
}

pub(super) struct Driver {
    shared: Arc<Shared>,
    machine: Machine,
    store: Store,
    inputs: Receiver<Input>,
    intake: Intake,
    docket: Docket,
    server: Server,
    journal: Journal,
    /// Buffers that are empty between batches.
    at_hand: Vec<Input>,
    actions: Vec<Action>,
    /// The origin of the machine's clock.
    started: Instant,
    /// The date that the machine was last told.
    date_ms: u64,
    /// When the machine wants its next flush, if it has asked for one.
    wake_at: Option<Instant>,
    last_tick: Instant,
    /// When to publish the report, and to see whether a tick is due.
    next_look: Instant,
    wrote_since_tick: bool,
}

impl Driver {
    pub(super) fn new(
        shared: Arc<Shared>,
        machine: Machine,
        store: Store,
        inputs: Receiver<Input>,
        runtime: Handle,
    ) -> Self {
        Self {
            machine,
            store,
            inputs,
            intake: Intake::default(),
            docket: Docket::new(shared.clone(), runtime.clone()),
            server: Server::new(shared.clone(), runtime),
            journal: Journal::new(shared.clone()),
            at_hand: Vec::new(),
            actions: Vec::new(),
            started: Instant::now(),
            date_ms: 0,
            wake_at: None,
            last_tick: Instant::now(),
            next_look: Instant::now(),
            wrote_since_tick: false,
            shared,
        }
    }

    /// Returns when told to stop, or at the first failure. The log is closed by then.
    pub(super) fn run(mut self) -> Result<(), Error> {
        let mut stopping = false;
        while !stopping {
            self.wait_for_inputs();
            let now = Instant::now();
            let is_look = now >= self.next_look;
            let is_tick = is_look && self.look(now);
            stopping = self.step_all(now, is_tick)?;
            self.store_records(is_tick)?;
            let has_alarm = self.actions.iter().any(|a| matches!(a, Action::Alarm(_)));
            if is_look || has_alarm {
                self.publish_report();
            }
            if has_alarm {
                // From here on nothing is accepted.
                self.shared.troubles();
            }
            self.act();
            if self.store.wants_snapshot() {
                let snapshot = self.machine.orderer.snapshot();
                self.write(|store| store.start_segment(&snapshot))?;
            }
            if is_tick {
                self.finish_tick()?;
            }
        }
        self.write(Store::seal)?;
        self.publish_report();
        // All that is left is to close the trace and the log.
        self.shared.health.begin(Activity::Writing);
        if let Some(Err(error)) = self.machine.recorder.take().map(Recorder::finish) {
            tracing::warn!("the trace is incomplete: {error}");
        }
        Ok(())
    }

    /// Does something that waits for the disk, where the node's health can see it.
    fn write(
        &mut self,
        write: impl FnOnce(&mut Store) -> Result<(), kith_store::Error>,
    ) -> Result<(), Error> {
        self.shared.health.begin(Activity::Writing);
        write(&mut self.store)?;
        self.shared.health.begin(Activity::Stepping);
        Ok(())
    }

    /// No credit is returned while inputs are collected, so a busy peer cannot prolong a batch.
    fn wait_for_inputs(&mut self) {
        if !self.intake.can_go_on(&self.machine.orderer) {
            self.shared.health.begin(Activity::Idle);
            let until = self.next_look.min(self.wake_at.unwrap_or(self.next_look));
            let patience = until.saturating_duration_since(Instant::now());
            self.at_hand.extend(self.inputs.recv_timeout(patience));
        }
        self.shared.health.begin(Activity::Stepping);
        self.at_hand.extend(self.inputs.try_iter());
    }

    /// Whether the node was told to stop.
    fn step_all(&mut self, now: Instant, is_tick: bool) -> Result<bool, Error> {
        self.wake_at.take_if(|at| *at <= now);
        let time = Micros((now - self.started).as_micros() as u64);
        self.machine.step(Event::Time(time), &mut self.actions);
        self.tell_date();
        let mut stopping = false;
        for input in self.at_hand.drain(..) {
            match input {
                Input::Peer(event, credit) => {
                    if let Some(event) = self.docket.screen(&self.machine.orderer, event, credit) {
                        self.machine.step(event, &mut self.actions);
                    }
                }
                Input::Judged(from, vertex, _credit) => {
                    self.docket.close(from, vertex.slot());
                    let message = Message::Vertex(vertex);
                    self.machine
                        .step(Event::Message { from, message }, &mut self.actions);
                }
                Input::Panicked => return Err(Error::Panicked),
                Input::Submit(submission) => self.intake.push(submission),
                Input::Source(_) => {}
                Input::Stop => stopping = true,
            }
        }
        let taken = self.intake.feed(&mut self.machine, &mut self.actions);
        self.shared.metrics.submitted.inc_by(taken);
        let last = if is_tick { Event::Tick } else { Event::Flush };
        self.machine.step(last, &mut self.actions);
        Ok(stopping)
    }

    fn tell_date(&mut self) {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let date_ms = since_1970.as_millis() as u64;
        let is_new = std::mem::replace(&mut self.date_ms, date_ms) != date_ms;
        if is_new && self.shared.network.config().keeps_time() {
            self.machine.step(Event::Date(date_ms), &mut self.actions);
        }
    }

    /// When this returns, every action of the batch may be carried out.
    fn store_records(&mut self, is_tick: bool) -> Result<(), Error> {
        let mut awaited = is_tick || self.intake.has_answers();
        for action in &self.actions {
            match action {
                Action::Store(record) => self.store.append(record)?,
                Action::Alarm(alarm @ Alarm::ForgottenVertex(_)) => {
                    // Its record keeps the node from proposing after a restart, too.
                    let alarm = *alarm;
                    self.write(Store::sync)?;
                    return Err(Error::Alarm(alarm));
                }
                Action::Note(_) | Action::WakeAt(_) => {}
                _ => awaited = true,
            }
        }
        let bytes = self.store.unsynced_bytes();
        if bytes > 0 && (awaited || bytes >= DEFERRED_BYTES) {
            let started = Instant::now();
            self.write(Store::sync)?;
            self.shared.metrics.count_sync(bytes, started.elapsed());
            self.wrote_since_tick = true;
        }
        Ok(())
    }

    fn act(&mut self) {
        let mut commits = Vec::new();
        for action in self.actions.drain(..) {
            match action {
                Action::Store(_) => {}
                Action::Send { to, message } => {
                    if let Some(message) = self.docket.spare(message) {
                        let transport = &self.shared.transport;
                        transport.send(&to, lane_of(&message), &message.encode());
                    }
                }
                Action::Commit(commit) => {
                    let count = commit.transaction_count() as u64;
                    self.shared.metrics.committed.inc_by(count);
                    commits.push(commit);
                }
                Action::Serve(request) => self.server.serve(request),
                Action::WakeAt(time) => {
                    self.wake_at = self.started.checked_add(Duration::from_micros(time.0));
                }
                other => self.journal.note(&other),
            }
        }
        self.intake.answer();
        self.shared.feed.publish(commits);
    }

    fn finish_tick(&mut self) -> Result<(), Error> {
        if !std::mem::take(&mut self.wrote_since_tick) {
            self.write(Store::seal)?;
        }
        self.shared.feed.trim();
        if let Some(recorder) = &self.machine.recorder {
            self.journal.note_trace(&recorder.stats());
        }
        Ok(())
    }

    fn publish_report(&mut self) {
        let report = Report::new(self.machine.orderer.status(), self.store.disk_bytes());
        self.journal.note_progress(&report.ordering);
        lock(&self.shared.report).update(report);
    }

    /// Whether a tick is due.
    ///
    /// The machine asks again for what has not come within two ticks. If that is merely on its
    /// way, asking doubles the load on links that are already full. So slow links stretch the tick.
    fn look(&mut self, now: Instant) -> bool {
        self.next_look = now + SHORTEST_TICK;
        let length = (2 * self.shared.transport.typical_delay()).min(LONGEST_TICK);
        let due = now >= self.last_tick + length;
        if due {
            self.last_tick = now;
        }
        due
    }
}

pub(super) fn lane_of(message: &Message) -> Lane {
    if message.is_bulk() {
        Lane::Bulk
    } else {
        Lane::Votes
    }
}
