//! The thread that steps the ordering machine: take in, store, and act on what is durable.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant, SystemTime};

use kith_core::ordering::{
    self, Action, Alarm, Event, Message, Orderer, TICK_MILLIS, Vertex, Vote,
};
use kith_core::{Micros, NodeId};
use kith_store::Store;
use kith_trace::Recorder;
use tokio::runtime::Handle;

use super::Shared;
use super::disk::Disk;
use super::health::Activity;
use super::journal::Journal;
use super::judge::Docket;
use super::serve::Server;
use super::status::Report;
use super::submit::{Intake, Receipt, Submission};
use crate::transport::{Credit, Lane};
use crate::{Error, lock};

const SHORTEST_TICK: Duration = Duration::from_millis(TICK_MILLIS);
const LONGEST_TICK: Duration = Duration::from_secs(2);

pub(super) enum Input {
    Peer(Event, Credit),
    /// A peer's vertex, with the verdict of the application's rule.
    Judged(NodeId, Vertex, Credit),
    /// That rule has panicked on another thread.
    Panicked,
    Submit(Submission),
    /// For a follower's driver.
    Source(kith_core::follow::Event),
    /// The disk has ended a write.
    Written,
    Stop,
}

/// What must not be seen outside before the records that precede it are durable.
pub(super) enum Effect {
    Action(Action),
    Receipt(Receipt),
    Report(Box<ordering::Status>),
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
    disk: Disk<Effect>,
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
    /// The least time between two batches, and when that allows the next.
    batch_interval: Duration,
    next_batch: Instant,
}

impl Driver {
    pub(super) fn new(
        shared: Arc<Shared>,
        machine: Machine,
        disk: Disk<Effect>,
        inputs: Receiver<Input>,
        runtime: Handle,
    ) -> Self {
        Self {
            machine,
            disk,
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
            batch_interval: Duration::ZERO,
            next_batch: Instant::now(),
            shared,
        }
    }

    pub(super) fn with_batch_interval(mut self, interval: Duration) -> Self {
        self.batch_interval = interval;
        self
    }

    /// Returns when told to stop, or at the first failure. The log is closed by then.
    pub(super) fn run(mut self) -> Result<(), Error> {
        let mut stopping = false;
        while !stopping {
            self.wait_for_inputs()?;
            let now = Instant::now();
            self.next_batch = now + self.batch_interval;
            let is_look = now >= self.next_look;
            let is_tick = is_look && self.look(now);
            stopping = self.step_all(now, is_tick)?;
            self.pass_to_disk(is_look)?;
            self.write_and_act()?;
            if is_tick {
                self.finish_tick()?;
            }
        }
        self.hold_report();
        self.disk.settle(Store::seal)?;
        self.act();
        // All that is left is to close the trace and the log.
        self.shared.health.begin(Activity::Writing);
        if let Some(Err(error)) = self.machine.recorder.take().map(Recorder::finish) {
            tracing::warn!("the trace is incomplete: {error}");
        }
        Ok(())
    }

    /// No credit is returned while inputs are collected, so a busy peer cannot prolong a batch.
    fn wait_for_inputs(&mut self) -> Result<(), Error> {
        self.wait_out_interval()?;
        if self.at_hand.is_empty() && !self.intake.can_go_on(&self.machine.orderer) {
            self.shared.health.begin(Activity::Idle);
            let deadlines = [self.wake_at, self.disk.due_at()].into_iter().flatten();
            let until = deadlines.fold(self.next_look, Instant::min);
            let patience = until.saturating_duration_since(Instant::now());
            self.at_hand.extend(self.inputs.recv_timeout(patience));
        }
        self.shared.health.begin(Activity::Stepping);
        self.at_hand.extend(self.inputs.try_iter());
        // What has become durable goes out before the work on the next batch.
        self.disk.collect(false)?;
        self.act();
        Ok(())
    }

    /// Only a write that ends is heeded meanwhile. Without one, no input wakes the thread.
    fn wait_out_interval(&mut self) -> Result<(), Error> {
        while let Some(rest) = self.next_batch.checked_duration_since(Instant::now()) {
            self.shared.health.begin(Activity::Idle);
            if !self.disk.is_busy() {
                std::thread::sleep(rest);
                break;
            }
            match self.inputs.recv_timeout(rest) {
                Ok(Input::Written) => self.write_and_act()?,
                other => self.at_hand.extend(other),
            }
        }
        Ok(())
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
                Input::Source(_) | Input::Written => {}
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

    fn pass_to_disk(&mut self, is_look: bool) -> Result<(), Error> {
        let mut has_alarm = false;
        for action in self.actions.drain(..) {
            match action {
                Action::Store(record) => self.disk.append(record),
                Action::Alarm(alarm @ Alarm::ForgottenVertex(_)) => {
                    // Its record keeps the node from proposing after a restart, too.
                    self.disk.settle(Store::sync)?;
                    return Err(Error::Alarm(alarm));
                }
                Action::WakeAt(time) => {
                    self.wake_at = self.started.checked_add(Duration::from_micros(time.0));
                }
                Action::Note(_) => self.journal.note(&action),
                other if can_wait(&other) && self.batch_interval.is_zero() => {
                    self.disk.hold_patiently(Effect::Action(other))
                }
                other => {
                    has_alarm |= matches!(other, Action::Alarm(_));
                    self.disk.hold(Effect::Action(other));
                }
            }
        }
        if is_look || has_alarm {
            self.hold_report();
        }
        for receipt in self.intake.take_receipts() {
            self.disk.hold(Effect::Receipt(receipt));
        }
        Ok(())
    }

    /// A status tells of commits, so it waits like them.
    fn hold_report(&mut self) {
        let status = Box::new(self.machine.orderer.status());
        self.disk.hold(Effect::Report(status));
    }

    fn write_and_act(&mut self) -> Result<(), Error> {
        self.act();
        self.disk.write(|| self.machine.orderer.snapshot())?;
        self.act();
        Ok(())
    }

    /// Carries out all that the disk has released.
    fn act(&mut self) {
        let (mut frames, mut commits, mut receipts) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(effect) = self.disk.release() {
            match effect {
                Effect::Action(Action::Send { to, message }) => {
                    let message = self.docket.spare(message);
                    frames.extend(message.map(|m| (to, lane_of(&m), m.encode())));
                }
                Effect::Action(Action::Commit(commit)) => {
                    let count = commit.transaction_count() as u64;
                    self.shared.metrics.committed.inc_by(count);
                    commits.push(commit);
                }
                Effect::Action(Action::Serve(request)) => self.server.serve(request),
                Effect::Action(other) => self.journal.note(&other),
                Effect::Receipt(receipt) => receipts.push(receipt),
                Effect::Report(status) => self.publish_report(*status),
            }
        }
        self.shared.transport.send_all(&frames);
        receipts.into_iter().for_each(Receipt::give);
        self.shared.feed.publish(commits);
    }

    fn finish_tick(&mut self) -> Result<(), Error> {
        self.disk.tick()?;
        self.shared.feed.trim();
        if let Some(recorder) = &self.machine.recorder {
            self.journal.note_trace(&recorder.stats());
        }
        Ok(())
    }

    fn publish_report(&mut self, status: ordering::Status) {
        let has_alarm = status.alarm.is_some();
        self.journal.note_progress(&status);
        lock(&self.shared.report).update(Report::new(status, self.disk.bytes()));
        if has_alarm {
            // From here on nothing is accepted.
            self.shared.troubles();
        }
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

/// While the whole top tier echoes, nobody needs a READY, so it may leave with the next vertex.
fn can_wait(action: &Action) -> bool {
    let Action::Send {
        message: Message::Votes { votes, .. },
        ..
    } = action
    else {
        return false;
    };
    votes.iter().all(|vote| matches!(vote, Vote::Ready(..)))
}

pub(super) fn lane_of(message: &Message) -> Lane {
    if message.is_bulk() {
        Lane::Bulk
    } else {
        Lane::Votes
    }
}
