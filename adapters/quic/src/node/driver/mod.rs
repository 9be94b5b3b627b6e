//! The thread that steps the machine: take in, store, and act on what is durable.

mod effects;
mod machine;

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant, SystemTime};

use kith_core::Micros;
use kith_core::epochs::{Action, Contacts, Epoch, Event};
use kith_core::ordering::TICK_MILLIS;
use kith_store::Store;
use kith_trace::Recorder;
use tokio::runtime::Handle;

use self::effects::Effect;
pub(super) use self::machine::Machine;
use super::Shared;
use super::disk::Disk;
use super::follow::Asker;
use super::health::Activity;
use super::jobs::Jobs;
use super::journal::Journal;
use super::judge::{Case, Docket};
use super::serve::Server;
use super::submit::{Intake, Submission};
use super::wishes::{Petition, Petitions};
use crate::Error;
use crate::transport::Credit;

const SHORTEST_TICK: Duration = Duration::from_millis(TICK_MILLIS);
const LONGEST_TICK: Duration = Duration::from_secs(2);

pub(super) enum Input {
    Peer(Event, Credit),
    /// A peer's vertex, with the verdict of the application's rule.
    Judged(Case, Event, Credit),
    /// That rule, or a job, has panicked on another thread.
    Panicked,
    Submit(Submission),
    Petition(Petition),
    /// What has come of a job or of a question. Each that the machine has open brings one.
    Result(Event),
    /// The disk has ended a write.
    Written,
    Stop,
}

/// A machine that has taken its first step, which has named its contacts.
pub(super) struct Begun {
    pub(super) machine: Machine,
    pub(super) contacts: Contacts,
    /// The epoch before that step, and the actions of the step.
    entered: Epoch,
    actions: Vec<Action>,
}

impl Begun {
    pub(super) fn new(mut machine: Machine) -> Result<Self, Error> {
        let (entered, mut actions) = (machine.epochs.epoch().clone(), Vec::new());
        machine.step(Event::Time(Micros(0)), &mut actions);
        machine.standing = machine.epochs.status().standing;
        let contacts = actions.iter().rev().find_map(|action| match action {
            Action::Contacts(contacts) => Some(Contacts::clone(contacts)),
            _ => None,
        });
        Ok(Self {
            contacts: contacts.ok_or_else(|| Error::Invalid("a node needs a key".into()))?,
            machine,
            entered,
            actions,
        })
    }
}

pub(super) struct Driver {
    shared: Arc<Shared>,
    machine: Machine,
    /// It comes before `disk`, so that the log's lock outlasts its writes.
    jobs: Jobs,
    disk: Disk<Effect>,
    inputs: Receiver<Input>,
    contacts: Contacts,
    /// The epoch of the effects that the disk releases next.
    entered: Epoch,
    intake: Intake,
    petitions: Petitions,
    asker: Asker,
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
        begun: Begun,
        store: Store,
        inputs: Receiver<Input>,
        runtime: Handle,
    ) -> Result<Self, Error> {
        Ok(Self {
            machine: begun.machine,
            jobs: Jobs::new(&shared),
            disk: Disk::new(shared.clone(), store)?,
            inputs,
            contacts: begun.contacts,
            entered: begun.entered,
            intake: Intake::default(),
            petitions: Petitions::default(),
            asker: Asker::new(shared.clone(), runtime.clone()),
            docket: Docket::new(shared.clone(), runtime.clone()),
            server: Server::new(shared.clone(), runtime),
            journal: Journal::new(shared.clone()),
            at_hand: Vec::new(),
            actions: begun.actions,
            started: Instant::now(),
            date_ms: 0,
            wake_at: None,
            last_tick: Instant::now(),
            next_look: Instant::now(),
            batch_interval: Duration::ZERO,
            next_batch: Instant::now(),
            shared,
        })
    }

    pub(super) fn with_batch_interval(mut self, interval: Duration) -> Self {
        self.batch_interval = interval;
        self
    }

    /// Returns when told to stop, or at the first failure. The log is closed by then.
    pub(super) fn run(mut self) -> Result<(), Error> {
        self.shared.renew_card();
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
        self.act()?;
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
        if self.at_hand.is_empty() && !self.intake.can_go_on(&self.machine) {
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
        self.act()?;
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
        self.tell_date(is_tick);
        let mut stopping = false;
        for input in self.at_hand.drain(..) {
            match input {
                Input::Peer(event, credit) => {
                    if let Some(event) = self.docket.screen(&self.machine.epochs, event, credit) {
                        self.machine.step(event, &mut self.actions);
                    }
                }
                Input::Judged(case, event, _credit) => {
                    self.docket.close(case);
                    self.machine.step(event, &mut self.actions);
                }
                Input::Panicked => return Err(Error::Panicked),
                Input::Submit(submission) => self.intake.push(submission),
                Input::Petition(petition) => {
                    (self.petitions).step(petition, &mut self.machine, &mut self.actions);
                }
                Input::Result(event) => self.machine.step(event, &mut self.actions),
                Input::Written => {}
                Input::Stop => stopping = true,
            }
        }
        let taken = self.intake.feed(&mut self.machine, &mut self.actions);
        self.shared.metrics.submitted.inc_by(taken);
        let last = if is_tick { Event::Tick } else { Event::Flush };
        self.machine.step(last, &mut self.actions);
        Ok(stopping)
    }

    /// An epoch that keeps no time still hears it once in a tick, for the one that may follow.
    fn tell_date(&mut self, is_tick: bool) {
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let date_ms = since_1970.as_millis() as u64;
        let is_new = std::mem::replace(&mut self.date_ms, date_ms) != date_ms;
        if is_new && (is_tick || self.machine.epochs.epoch().config().keeps_time()) {
            self.machine.step(Event::Date(date_ms), &mut self.actions);
        }
    }

    fn write_and_act(&mut self) -> Result<(), Error> {
        self.act()?;
        self.disk.write(|| self.machine.epochs.snapshot())?;
        self.act()
    }

    fn finish_tick(&mut self) -> Result<(), Error> {
        self.disk.tick()?;
        self.shared.feed.trim();
        if let Some(recorder) = &self.machine.recorder {
            self.journal.note_trace(&recorder.stats());
        }
        Ok(())
    }

    /// Whether a tick is due.
    ///
    /// The machine asks again for what has not come within two ticks. If that is merely on its
    /// way, asking doubles the load on links that are already full. So slow links stretch the tick.
    fn look(&mut self, now: Instant) -> bool {
        self.next_look = now + SHORTEST_TICK;
        let (epochs, transport) = (&self.machine.epochs, &self.shared.transport);
        let delay = |me| transport.typical_delay(epochs.epoch(), me);
        let delay = epochs.orderer().map(|voter| delay(voter.setup().node()));
        let length = (2 * delay.unwrap_or_default()).min(LONGEST_TICK);
        let due = now >= self.last_tick + length;
        if due {
            self.last_tick = now;
        }
        due
    }
}
