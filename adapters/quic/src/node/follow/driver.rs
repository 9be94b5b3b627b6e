//! The thread that steps a follower's machine.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::Receiver;
use std::time::{Duration, Instant};

use kith_core::follow::{Action, Answer, Event, Follower, Lie, Question, SourceId};
use kith_core::ordering::{self, Commit, TICK_MILLIS};
use kith_core::proof::Attestation;
use kith_store::Store;
use kith_trace::Recorder;
use tokio::runtime::Handle;
use tokio::task::{AbortHandle, JoinSet};

use crate::node::Shared;
use crate::node::disk::Disk;
use crate::node::driver::Input;
use crate::node::health::Activity;
use crate::node::journal::Journal;
use crate::node::request::{Request, Unanswered};
use crate::node::status::Report;
use crate::{Error, lock};

const TICK: Duration = Duration::from_millis(TICK_MILLIS);
/// The largest answer to [`Question::Head`].
const MAX_HEAD_BYTES: usize = 64;

/// What must not be seen outside before the records that precede it are durable.
pub(in crate::node) enum Effect {
    Commit(Commit),
    Keep(Attestation),
    Report(Box<ordering::Status>),
}

pub(in crate::node) struct Driver {
    shared: Arc<Shared>,
    follower: Follower,
    recorder: Option<Recorder>,
    disk: Disk<Effect>,
    /// It holds about one answer of each source, since each has one question open.
    inputs: Receiver<Input>,
    runtime: Handle,
    journal: Journal,
    asking: JoinSet<()>,
    open: BTreeMap<SourceId, AbortHandle>,
}

impl Driver {
    pub(in crate::node) fn new(
        shared: Arc<Shared>,
        follower: Follower,
        disk: Disk<Effect>,
        inputs: Receiver<Input>,
        runtime: Handle,
    ) -> Self {
        Self {
            journal: Journal::new(shared.clone()),
            shared,
            follower,
            recorder: None,
            disk,
            inputs,
            runtime,
            asking: JoinSet::new(),
            open: BTreeMap::new(),
        }
    }

    /// Returns when told to stop, or at the first failure. The log is closed by then.
    pub(in crate::node) fn run(mut self, recorder: Option<Recorder>) -> Result<(), Error> {
        self.recorder = recorder;
        let mut next_tick = Instant::now();
        loop {
            self.shared.health.begin(Activity::Idle);
            let patience = next_tick.checked_duration_since(Instant::now());
            let input = patience.and_then(|patience| self.inputs.recv_timeout(patience).ok());
            self.shared.health.begin(Activity::Stepping);
            match input {
                Some(Input::Source(event)) => self.step(event),
                Some(Input::Stop) => break,
                Some(_) => {}
                None => {
                    self.step(Event::Tick);
                    self.disk.tick()?;
                    self.shared.feed.trim();
                    if let Some(recorder) = &self.recorder {
                        self.journal.note_trace(&recorder.stats());
                    }
                    next_tick = Instant::now() + TICK;
                }
            }
            self.disk.write(|| self.follower.snapshot())?;
            self.act();
        }
        self.disk.settle(Store::seal)?;
        self.act();
        Ok(())
    }

    /// The one place where the machine is stepped.
    fn step(&mut self, event: Event) {
        let mut actions = Vec::new();
        match &mut self.recorder {
            Some(recorder) => recorder.step(&mut self.follower, event, &mut actions),
            None => self.follower.step_into(event, &mut actions),
        }
        for action in actions {
            match action {
                Action::Store(record) => self.disk.append(record),
                Action::Ask(source, question) => self.ask(source, question),
                Action::Commit(commit) => self.disk.hold(Effect::Commit(commit)),
                Action::Keep(attestation) => self.disk.hold(Effect::Keep(attestation)),
                Action::Blame(source, lie) => self.blame(source, lie),
                Action::Switched(source) => self.note_switch(source),
                Action::Alarm(alarm) => tracing::error!("{alarm}"),
                _ => {}
            }
        }
        let status = Box::new(self.follower.status().into());
        self.disk.hold(Effect::Report(status));
    }

    /// Carries out all that the disk has released.
    fn act(&mut self) {
        let (mut commits, mut attestations) = (Vec::new(), Vec::new());
        while let Some(effect) = self.disk.release() {
            match effect {
                Effect::Commit(commit) => commits.push(commit),
                Effect::Keep(attestation) => attestations.push(attestation),
                Effect::Report(status) => {
                    self.journal.note_progress(&status);
                    lock(&self.shared.report).update(Report::new(*status, self.disk.bytes()));
                }
            }
        }
        let transactions = commits
            .iter()
            .map(|commit| commit.transaction_count() as u64);
        self.shared.metrics.committed.inc_by(transactions.sum());
        self.shared.feed.publish(commits);
        for attestation in attestations {
            self.shared.notary.keep(attestation);
        }
    }

    fn ask(&mut self, source: SourceId, question: Question) {
        while self.asking.try_join_next().is_some() {}
        let shared = self.shared.clone();
        let asking = async move {
            let event = ask(&shared, source, question).await;
            let _ = shared.inbox.send(Input::Source(event));
        };
        let task = self.asking.spawn_on(asking, &self.runtime);
        if let Some(earlier) = self.open.insert(source, task) {
            earlier.abort();
        }
    }

    fn blame(&self, source: SourceId, lie: Lie) {
        let (position, following) = (usize::from(source.0), self.shared.following.as_ref());
        let count = following.map_or(0, |following| {
            let count = &mut lock(&following.lies)[position];
            *count += 1;
            *count
        });
        // A liar must not be able to fill the disk with log lines.
        if count.is_power_of_two() {
            let source = &self.shared.transport.sources()[position].source.name;
            tracing::warn!(source, count, "a source {lie}");
        }
    }

    fn note_switch(&self, source: SourceId) {
        if let Some(following) = &self.shared.following {
            following.current.store(source.0.into(), Ordering::Relaxed);
        }
    }
}

/// Runs on a task, which keeps the hashing of vertices off the driver.
async fn ask(shared: &Shared, source: SourceId, question: Question) -> Event {
    let link = &shared.transport.sources()[usize::from(source.0)];
    let Some(connection) = link.connection_once_dialled().await else {
        return Event::Failed(source);
    };
    let max_bytes = match question {
        Question::Head => MAX_HEAD_BYTES,
        _ => Answer::max_bytes(shared.network.config()),
    };
    match Request::Question(question)
        .ask(&connection, max_bytes)
        .await
    {
        Ok(bytes) => Answer::decode(&bytes).map_or(Event::Garbled(source), |answer| {
            Event::Answered(source, answer)
        }),
        Err(Unanswered::TooLong) => Event::Garbled(source),
        Err(Unanswered::Unsent | Unanswered::Lost) => Event::Failed(source),
    }
}
