//! The machine of a whole node: its parts, and which of them each event goes to.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::api::{Done, Task};
use super::changes::PendingRequests;
use super::health::Health;
use super::intake::{Forwarder, Intake, NEVER, Origin, Submission};
use super::links::Links;
use super::log_check::{LogChecker, Witness};
use super::outbox::Outbox;
use super::rate::micros;
use super::routing::OpenQuestion;
use super::serving::{self, Callers, CatchUpServer};
use super::signatures::Signatures;
use super::validation::PendingValidations;
use super::workers::{Lane, Workers};
use super::{
    Action, Command, Event, Note, Peers, Progress, Reply, Settings, Status, Trouble, Write, millis,
};
use crate::epochs::{self, Epochs, LogCheck, Setup, Standing, Start};
use crate::ordering::{Record, RecoverError, TICK_MILLIS};
use crate::proof::PublicKey;
use crate::{Micros, NodeId};

const SHORTEST_TICK: u64 = millis(TICK_MILLIS);
const LONGEST_TICK: u64 = millis(2000);
/// With this much behind the open write, the host should wait for the disk. At twice this, the node
/// drops its peers' messages and takes no transactions.
pub(super) const BACKLOG_BYTES: usize = 16 << 20;

/// What steps the [`Epochs`] inside a replica.
pub(super) type Inner<'a> = dyn FnMut(&mut Epochs, epochs::Event, &mut Vec<epochs::Action>) + 'a;

/// One node of a network, with every decision that it makes.
///
/// # The host's duties
///
/// 1. **Links.** Keep an authenticated link to each of the [`Peers`](super::Peers), among nodes of the
///    same [genesis](epochs::Epoch::genesis_digest), and carry [packets](super::Packet) on it.
/// 2. **A disk.** Make each [`Action::Persist`] durable, and let jobs [read it back](super::Storage).
///    Call [`new`](Self::new) once for a log, and [`recover`](Self::recover) ever after.
///    [`Database`](super::Database) does this on a key-value store. At each start the node asks its peers
///    whether its log is its latest, and is renewed if not.
/// 3. **A timer.** Heed [`Action::WakeAt`].
/// 4. **A worker.** Run each [`Job`](super::Job).
///
/// Step in events in batches: [`Event::Time`], all that are at hand, and [`Event::Flush`]. Begin with an
/// empty batch. The host never looks inside a packet or a record, and need not order any action after
/// another: what rests on a write comes out only when that is durable.
#[cfg_attr(feature = "unstable", derive(Serialize, Deserialize))]
pub struct Replica {
    pub(super) machine: Epochs,
    pub(super) settings: Settings,
    pub(super) out: Outbox,
    pub(super) links: Links,
    pub(super) health: Health,
    pub(super) log_checker: LogChecker,
    pub(super) witness: Witness,
    pub(super) intake: Intake,
    pub(super) forwarder: Forwarder,
    pub(super) validations: PendingValidations,
    pub(super) signatures: Signatures,
    pub(super) catch_up: CatchUpServer,
    /// Followers and guests, and then contacts, so that neither can hold up the other.
    pub(super) callers: [Callers; 2],
    /// What it has asked of its sources, by their links.
    pub(super) questions: BTreeMap<PublicKey, OpenQuestion>,
    pub(super) requests: PendingRequests,
    pub(super) workers: Workers,
    /// The jobs that are running the application's rule.
    rule_jobs: usize,
    pub(super) standing: Standing,
    /// The source that it takes its commits from, as of the last status.
    source: Option<PublicKey>,
    pub(super) timers: Timers,
    /// Whether the peers and the status may have changed in this batch.
    pub(super) has_moved: bool,
    wants_snapshot: bool,
    /// The actions of `machine`, on their way out.
    #[cfg_attr(feature = "unstable", serde(skip))]
    pub(super) scratch: Vec<epochs::Action>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Timers {
    is_started: bool,
    pub(super) wall_ms: u64,
    /// When `machine` wants its next flush, if it has asked for one.
    pub(super) wake_at: Option<Micros>,
    last_tick: Micros,
    /// When to make a status, and to see whether a tick is due.
    next_look: Micros,
    /// A snapshot that the disk had no room for is not tried again before this.
    next_snapshot: Micros,
}

impl Replica {
    /// A node with a new log. Its first write holds all that [`recover`](Self::recover) needs.
    pub fn new(setup: Setup, start: Start, settings: Settings) -> Self {
        Self::around(Epochs::new(with_sources(setup, &settings), start), settings)
    }

    /// A node that has run before, from the records of its log. `setup` has a fresh nonce, and the
    /// epoch that the last stored handover opens.
    pub fn recover(
        setup: Setup,
        records: impl IntoIterator<Item = Record>,
        settings: Settings,
    ) -> Result<Self, RecoverError> {
        let node = Epochs::recover(with_sources(setup, &settings), records)?;
        Ok(Self::around(node, settings))
    }
}

fn with_sources(mut setup: Setup, settings: &Settings) -> Setup {
    setup.sources = settings.sources.iter().map(|source| source.key).collect();
    setup
}

impl Replica {
    /// Before the first step: has it vote at once, for a test that knows its log to be its latest.
    #[doc(hidden)]
    pub fn skip_log_check_for_testing(&mut self) {
        self.log_checker.verdict = epochs::LogCheck::Passed;
    }

    /// A node around a machine that has taken no step, and whose setup has the keys of the settings' sources.
    pub fn around(machine: Epochs, mut settings: Settings) -> Self {
        let (setup, nonce) = (machine.setup(), machine.setup().nonce.0);
        if (setup.ordering(machine.epoch(), NodeId(0))).is_none_or(|local| !local.has_rule()) {
            settings.rule_workers = 0;
        }
        let out = Outbox {
            // A response to an earlier start of this node must match no request.
            requests: u128::from_le_bytes(nonce) as u64,
            ..Outbox::default()
        };
        Self {
            standing: machine.status().standing,
            log_checker: LogChecker::new(&machine),
            witness: Witness::default(),
            machine,
            settings,
            out,
            links: Links::default(),
            health: Health::default(),
            intake: Intake::default(),
            forwarder: Forwarder::default(),
            validations: PendingValidations::default(),
            signatures: Signatures::default(),
            catch_up: CatchUpServer::default(),
            callers: Default::default(),
            questions: BTreeMap::new(),
            requests: PendingRequests::default(),
            workers: Workers::default(),
            rule_jobs: 0,
            source: None,
            timers: Timers::default(),
            has_moved: true,
            wants_snapshot: false,
            scratch: Vec::new(),
        }
    }

    /// The machine inside. It may be ahead of the disk.
    pub fn epochs(&self) -> &Epochs {
        &self.machine
    }

    /// Whom to be linked with, from the first step on. It may be ahead of the disk.
    pub fn peers(&self) -> Option<&Peers> {
        self.links.told.as_ref()
    }

    /// Whether so much waits behind the open write that the host should step in nothing else until
    /// that has ended. Otherwise the node will drop packets, which its peers must then send again.
    pub fn is_backed_up(&self) -> bool {
        self.out.gate.backlog_bytes() >= BACKLOG_BYTES
    }

    /// The node's state now, which may be ahead of the disk. [`Note::Status`] never is.
    pub fn status(&self) -> Status {
        // Only a step may change the machine, or its trace would not replay.
        self.judge_by(&mut self.health.clone())
    }

    fn judge_by(&self, health: &mut Health) -> Status {
        let found = self.log_checker.trouble(&self.machine);
        let mut status = health.judge(
            (&self.machine, found),
            &self.links,
            &self.settings,
            &self.out,
        );
        // It must not be stopped with accepted transactions in hand.
        if status.epochs.standing == Standing::Left && !self.forwarder.is_idle() {
            status.epochs.standing = Standing::Leaving;
        }
        status
    }

    fn judge(&mut self) -> Status {
        let mut health = core::mem::take(&mut self.health);
        let status = self.judge_by(&mut health);
        self.health = health;
        self.source = (status.epochs.source).map(|key| self.links.key_now(&self.settings, key));
        self.signatures.upon_status(&status);
        status
    }

    /// Takes in one event, and returns what to do.
    pub fn step(&mut self, event: Event) -> Vec<Action> {
        let mut actions = Vec::new();
        self.step_into(event, &mut actions);
        actions
    }

    /// Like [`step`](Self::step), but appends to `actions`.
    pub fn step_into(&mut self, event: Event, actions: &mut Vec<Action>) {
        self.step_through(event, actions, &mut Epochs::step_into);
    }

    /// The same, with `inner` in place of [`Epochs::step_into`], to record or tamper with those steps.
    pub fn step_through(&mut self, event: Event, actions: &mut Vec<Action>, inner: &mut Inner<'_>) {
        if let Event::Time { monotonic, .. } = event {
            self.out.now = self.out.now.max(monotonic);
            self.out.gate.upon_time(self.out.now);
        }
        if !core::mem::replace(&mut self.timers.is_started, true) {
            self.timers.last_tick = self.out.now;
            self.signatures.start(&self.machine, &mut self.out);
            self.order(inner, epochs::Event::Checked(self.log_checker.verdict));
            self.out.gate.join_first_snapshot();
            self.review_peers();
        }
        let now = self.out.now;
        match event {
            Event::Time { wall_ms, .. } => self.upon_time(inner, wall_ms),
            Event::LinkUp(key) => self.upon_link_up(inner, key),
            Event::LinkDown(key) => self.upon_link_down(inner, key),
            Event::LinkDelay(key, delay) => self.links.upon_delay(key, micros(delay), now),
            Event::Received(from, packet) => self.upon_packet(inner, from, packet.0),
            Event::Submit {
                id,
                transactions,
                patience,
            } => {
                let deadline = patience.map_or(NEVER, |patience| now.plus(micros(patience)));
                self.submit(Submission::new(Origin::Client(id), transactions, deadline));
            }
            Event::Command(id, command) => self.upon_command(inner, id, command),
            Event::Abandon(id) => {
                self.requests.abandon(id);
                self.signatures.abandon(id);
            }
            Event::Persisted => {
                self.signatures.upon_stored(self.out.gate.upon_persisted());
                self.forwarder.upon_persisted(&mut self.intake, &self.out);
                if self.health.refusal == Some(Trouble::DiskStalled) {
                    self.publish_status();
                }
                self.finish();
            }
            Event::Done(outcome, cost) => self.upon_done(inner, *outcome.0, cost),
            Event::DiskSpace {
                free_bytes,
                log_bytes,
            } => self.upon_disk_space(free_bytes, log_bytes),
            Event::Compact => self.wants_snapshot = true,
            Event::Flush => self.flush(inner),
            Event::Stop => {
                (self.health.is_stopping, self.has_moved) = (true, true);
                self.flush(inner);
            }
        }
        actions.append(&mut self.out.ready);
    }

    /// An epoch that keeps no time still hears the date once in a while, for the one that may follow.
    fn upon_time(&mut self, inner: &mut Inner<'_>, wall_ms: u64) {
        self.order(inner, epochs::Event::Time(self.out.now));
        let is_new = core::mem::replace(&mut self.timers.wall_ms, wall_ms) != wall_ms;
        let keeps_time = self.machine.epoch().config().keeps_time();
        if is_new && (keeps_time || self.timers.next_look <= self.out.now) {
            self.order(inner, epochs::Event::Date(wall_ms));
        }
    }

    /// A busy node cannot wait for the next status to refuse transactions.
    fn upon_disk_space(&mut self, free_bytes: u64, log_bytes: u64) {
        let is_full = |replica: &Self| {
            (replica.health.space(&replica.machine)).is_some_and(|space| space.is_full())
        };
        let was_full = is_full(self);
        self.health.disk = Some((free_bytes, log_bytes));
        if is_full(self) != was_full {
            self.publish_status();
        }
    }

    fn upon_command(&mut self, inner: &mut Inner<'_>, id: u64, command: Command) {
        match command {
            Command::Wish(wish, until) => {
                let wish_id = wish.id();
                if self.requests.open(id, wish_id, until, &mut self.out) {
                    self.order(inner, epochs::Event::wish(wish));
                    // Whoever gets the reply may look at the status at once.
                    self.publish_status();
                    self.requests
                        .advance(wish_id, &Ok(Progress::Stored), &mut self.out);
                }
            }
            Command::Withdraw(digest) => {
                let held = |replica: &Self| replica.machine.status().wishes.len();
                let before = held(self);
                self.order(inner, epochs::Event::Withdraw(digest));
                let progress = if held(self) < before {
                    Progress::Withdrawn
                } else {
                    Progress::Stored
                };
                self.publish_status();
                self.out.reply(id, Reply::Wish(Ok(progress)));
            }
            Command::Prove { index, from_epoch } => {
                self.signatures
                    .prove(id, (index, from_epoch), &self.links, &mut self.out);
            }
        }
    }

    fn upon_done(&mut self, inner: &mut Inner<'_>, done: Done, cost: Duration) {
        match done {
            Done::Epochs(lane, outcome) => {
                self.workers.upon_done(lane);
                self.order(inner, epochs::Event::done(outcome));
            }
            Done::Recalled(handover) => {
                self.workers.upon_done(Lane::Handovers);
                handover
                    .into_iter()
                    .for_each(|found| self.order(inner, epochs::Event::Recalled(found.into())));
            }
            Done::Endorsed(result) => {
                self.workers.upon_done(Lane::Handovers);
                self.signatures.pool.version += 1;
                result.unwrap_or_else(|cause| self.out.note(Note::Unsaved(cause)));
            }
            Done::Validated(task) => {
                self.rule_jobs = self.rule_jobs.saturating_sub(1);
                let (from, message) = self.validations.upon_done(task);
                self.order(inner, epochs::Event::Message { from, message });
            }
            Done::Screened(submission) => {
                self.rule_jobs = self.rule_jobs.saturating_sub(1);
                self.intake.enqueue(submission, false);
            }
            Done::Served(serving::Done::Query(peer, messages, bytes)) => {
                self.catch_up
                    .upon_done(peer, (messages, bytes), cost, &mut self.out);
            }
            Done::Served(serving::Done::Call(peer, response, bytes, made)) => {
                made.into_iter()
                    .for_each(|(epoch, made)| self.signatures.add_all(epoch, made));
                if let Some(callers) = self.callers.iter_mut().find(|callers| callers.serves(peer))
                {
                    callers.upon_done(
                        (response, bytes),
                        cost,
                        (&mut self.signatures, self.health.is_cut_off),
                        &mut self.out,
                    );
                }
            }
            Done::Signatures(done) => {
                for &(liar, index) in done.liars() {
                    self.log_checker
                        .upon_false_signature(liar, index, &self.machine);
                }
                let (node, sources) = (&self.machine, self.trusted_sources());
                (self.signatures).upon_done(
                    (done, cost),
                    node,
                    (&self.links, &sources),
                    &mut self.out,
                );
            }
        }
    }

    pub(super) fn trusted_sources(&self) -> Vec<(bool, PublicKey)> {
        let latest = &self.machine.setup().latest;
        self.links.trusted_sources(self.source, latest)
    }

    fn flush(&mut self, inner: &mut Inner<'_>) {
        let now = self.out.now;
        let is_look = self.timers.next_look <= now;
        let is_tick = is_look && self.look();
        self.timers.wake_at.take_if(|at| *at <= now);
        self.out.wake_at = None;
        self.check_log(inner);
        self.forward();
        self.feed(inner);
        self.order(
            inner,
            if is_tick {
                epochs::Event::Tick
            } else {
                epochs::Event::Flush
            },
        );
        // The flush may have made room, and the next vertex should not wait for another event.
        if self.can_feed() {
            self.timers.wake_at = Some(now);
        }
        // It may have crossed.
        self.check_log(inner);
        self.intake.expire(self.health.refusal, &mut self.out);
        // Statuses would pile up behind a disk that is stalled.
        let is_held = (self.out.gate.open_since()).is_some_and(|t| t.plus(LONGEST_TICK) <= now);
        if core::mem::take(&mut self.has_moved) || (is_look && !is_held) {
            self.publish_status();
        } else if is_look {
            self.judge();
        }
        self.ask_sources();
        self.finish();
    }

    fn check_log(&mut self, inner: &mut Inner<'_>) {
        // A verdict leads to at most one other.
        for _ in 0..2 {
            let Some(check) = self
                .log_checker
                .review(&self.machine, &self.links, &mut self.out)
            else {
                return;
            };
            self.order(inner, epochs::Event::Checked(check));
            self.out.has_come(self.out.now.plus(1));
            self.links.is_withdrawn = check == LogCheck::Twin;
            self.review_peers();
            self.judge();
        }
    }

    /// Whether a tick is due.
    ///
    /// The node asks again for what has not come within two ticks. If that is merely on its way,
    /// asking doubles the load on links that are already full. So slow links stretch the tick.
    fn look(&mut self) -> bool {
        let (node, now) = (&self.machine, self.out.now);
        self.timers.next_look = now.plus(SHORTEST_TICK);
        let delay = (node.orderer())
            .map(|voter| self.links.typical_delay(node.epoch(), voter.setup().node()));
        let length = delay.unwrap_or(0).saturating_mul(2).min(LONGEST_TICK);
        let is_due = self.timers.last_tick.plus(length) <= now;
        if is_due {
            self.timers.last_tick = now;
        }
        is_due
    }

    /// A status tells of commits, so it waits like them.
    pub(super) fn publish_status(&mut self) {
        let status = self.judge();
        self.out
            .gate
            .hold(Action::Note(Note::Status(status.into())));
    }

    /// Lets out what is durable, and begins the jobs and the write that are due.
    fn finish(&mut self) {
        self.workers.flush(&mut self.out);
        (self.out.ready).extend(core::iter::from_fn(|| self.out.gate.release()));
        self.start_jobs();
        let snapshot = self.due_snapshot();
        let persist = self.out.gate.persist(self.out.now, snapshot);
        self.out.ready.extend(persist);
        let deadlines = [
            self.timers.wake_at,
            self.out.wake_at,
            self.out.gate.due_at(),
        ];
        let wake_at = deadlines
            .into_iter()
            .flatten()
            .fold(self.timers.next_look, Micros::min);
        self.out.ready.push(Action::WakeAt(wake_at));
    }

    fn start_jobs(&mut self) {
        let (node, out) = (&self.machine, &mut self.out);
        let (vertices, submissions) = (&mut self.validations.queue, &mut self.intake.unscreened);
        while self.rule_jobs < self.settings.rule_workers
            && !(vertices.is_empty() && submissions.is_empty())
            && let Some(setup) = (node.orderer().map(|voter| voter.setup().clone()))
                .or_else(|| node.setup().ordering(node.epoch(), NodeId(0)))
            && let Some(task) = match vertices.pop_front() {
                Some(validation) => Some(Task::Validate(setup, validation)),
                None => submissions
                    .pop_front()
                    .map(|next| Task::Screen(setup, next)),
            }
        {
            self.rule_jobs += 1;
            out.work(task);
        }
        self.signatures
            .flush(node, &self.links, self.health.is_stopping, out);
        self.catch_up.flush(out);
        let [others, contacts] = &mut self.callers;
        others.flush(node, &self.signatures, |key| contacts.serves(key), out);
        contacts.flush(node, &self.signatures, |key| others.serves(key), out);
    }

    /// A snapshot copies the queue and the open vertices. One that would take over half of the free
    /// space waits until they are fewer.
    fn due_snapshot(&mut self) -> Option<Write> {
        let (gate, now) = (&self.out.gate, self.out.now);
        let is_long =
            (self.settings.snapshot_bytes).is_some_and(|most| gate.bytes_since_snapshot() >= most);
        if !(self.wants_snapshot || is_long) || gate.is_open() || now < self.timers.next_snapshot {
            return None;
        }
        let snapshot = Write::Snapshot(self.machine.snapshot());
        let bytes = gate.backlog_bytes() + snapshot.bytes();
        self.wants_snapshot = self
            .health
            .disk
            .is_some_and(|(free, _)| bytes as u64 > free / 2);
        if self.wants_snapshot {
            self.timers.next_snapshot = now.plus(5 * SHORTEST_TICK);
        }
        (!self.wants_snapshot).then_some(snapshot)
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Replica").field(&self.machine).finish()
    }
}
