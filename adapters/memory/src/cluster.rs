//! The driver of a whole network of [`Orderer`]s.

use std::rc::Rc;

use fastrand::Rng;
use kith_core::ordering::{Action, Commit, Event, Message, Note, Orderer, RecoverError};
use kith_core::{Bytes, Micros, NodeId, NodeSet};

use crate::hardware::Hardware;
use crate::network::{Envelope, Network, Wire};
use crate::{Moment, Observer, Process, Time};

/// The settings of a [`Cluster`]. Start from [`Options::default`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Picks how much of the unsynced log survives each crash.
    pub seed: u64,
    /// Whether a crash loses any of it. On by default.
    pub tears_logs: bool,
    /// A node's log is replaced by a snapshot after this many records. 10,000 by default.
    pub snapshot_every_records: usize,
    /// The commits that a node keeps when it takes a snapshot. All by default.
    pub commits_kept: usize,
    /// Whether each message is encoded, and then decoded and hashed. Off by default, for speed.
    pub encode: bool,
    /// Whether each machine is told the time by [`Event::Time`], and woken when it asks by
    /// [`Action::WakeAt`], as on a live node. Off by default, and then it has only its ticks.
    /// A replica in an [`epochs::Cluster`](crate::epochs::Cluster) is always told.
    pub clock: bool,
    /// In an [`epochs::Cluster`](crate::epochs::Cluster), each job takes a random time up to this.
    /// None by default.
    pub longest_job: Time,
    /// Likewise each write to a disk.
    pub longest_write: Time,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            tears_logs: true,
            snapshot_every_records: 10_000,
            commits_kept: usize::MAX,
            encode: false,
            clock: false,
            longest_job: Time(0),
            longest_write: Time(0),
        }
    }
}

struct Node<P> {
    process: P,
    hardware: Hardware,
}

/// All nodes of a network, with their disks, on one clock.
///
/// It syncs as late as a driver may, so a crash loses as much as it can. A node takes in all that
/// arrives in one moment before it is flushed. Methods that take a node panic if there is none.
pub struct Cluster<P, N, O = ()> {
    nodes: Vec<Node<P>>,
    network: N,
    observer: O,
    options: Options,
    wire: Wire<Message>,
    rng: Rng,
    unflushed: NodeSet,
    next_tick: Moment,
    actions: Vec<Action>,
}

impl<P: Process, N: Network<Message>, O: Observer> Cluster<P, N, O> {
    /// Starts a network in which the `i`th process is `NodeId(i)`.
    pub fn new(processes: Vec<P>, network: N, observer: O, options: Options) -> Self {
        let node = |process: P| {
            let mut hardware = Hardware::default();
            hardware.disk.compact(process.orderer().snapshot(), 0);
            hardware.up = true;
            Node { process, hardware }
        };
        Self {
            nodes: processes.into_iter().map(node).collect(),
            network,
            observer,
            wire: Wire::new(),
            rng: Rng::with_seed(options.seed),
            unflushed: NodeSet::new(),
            next_tick: Time::TICK.into(),
            actions: Vec::new(),
            options,
        }
    }

    /// The present, to the microsecond.
    pub fn moment(&self) -> Moment {
        self.wire.moment()
    }

    /// The present step.
    pub fn now(&self) -> Time {
        self.wire.now()
    }

    /// The machine of `node`.
    pub fn orderer(&self, node: NodeId) -> &Orderer {
        self.nodes[node.index()].process.orderer()
    }

    /// The commits on the disk of `node`.
    pub fn commits(&self, node: NodeId) -> &[Commit] {
        self.nodes[node.index()].hardware.disk.commits()
    }

    /// Whether `node` is running.
    pub fn is_up(&self, node: NodeId) -> bool {
        self.nodes[node.index()].hardware.up
    }

    /// The network, to change its behaviour in the middle of a run.
    pub fn network_mut(&mut self) -> &mut N {
        &mut self.network
    }

    /// The observer.
    pub fn observer(&self) -> &O {
        &self.observer
    }

    /// The observer, to tell it what only the test knows.
    pub fn observer_mut(&mut self) -> &mut O {
        &mut self.observer
    }

    /// Ends the run, and returns the processes and the observer.
    pub fn finish(self) -> (Vec<P>, O) {
        (
            self.nodes.into_iter().map(|node| node.process).collect(),
            self.observer,
        )
    }

    /// Gives `node` a wall clock that read `date_ms` at the start of the run, and keeps pace. Its
    /// machine is told it by [`Event::Date`] before each flush.
    pub fn set_date(&mut self, node: NodeId, date_ms: u64) {
        self.nodes[node.index()].hardware.first_date_ms = Some(date_ms);
    }

    /// Submits a transaction, and tells whether the node has it on disk.
    pub fn submit(&mut self, node: NodeId, transaction: Bytes) -> bool {
        let acceptable = self.is_up(node) && self.orderer(node).check(&transaction).is_ok();
        self.step(node, Event::Submit(transaction));
        if self.is_up(node) {
            self.sync(node);
        }
        acceptable && self.is_up(node)
    }

    /// Stops `node`. Its disk keeps only some of what was not synced.
    pub fn crash(&mut self, node: NodeId) {
        let hardware = &mut self.nodes[node.index()].hardware;
        hardware.crash();
        if self.options.tears_logs {
            let survivors = self.rng.u64(..=hardware.disk.unsynced().len() as u64);
            hardware.disk.tear(survivors as usize);
        }
        self.sync(node);
    }

    /// Crashes `node` when it has carried out this many more actions, even in the middle of a step.
    pub fn crash_after_actions(&mut self, node: NodeId, actions: usize) {
        self.nodes[node.index()].hardware.fuse = Some(actions);
    }

    /// Starts `node` again from its disk, after a crash if it is still running.
    pub fn restart(&mut self, node: NodeId) -> Result<(), RecoverError> {
        self.crash(node);
        let state = &mut self.nodes[node.index()];
        state.process.recover(state.hardware.disk.log().to_vec())?;
        state.hardware.up = true;
        for peer in self.ids().filter(|&peer| peer != node) {
            self.step(peer, Event::Connected(node));
        }
        self.unflushed.insert(node);
        Ok(())
    }

    /// Runs all steps up to and including `end`, which is a [`Time`] or a [`Moment`].
    pub fn run_until(&mut self, end: impl Into<Moment>) {
        let end = end.into();
        while self.moment() < end {
            while let Some((a, b)) = self.network.next_healed() {
                self.step(a, Event::Connected(b));
                self.step(b, Event::Connected(a));
            }
            self.flush();
            let wakes = self
                .nodes
                .iter()
                .filter_map(|node| node.hardware.timers.wake_at);
            let next =
                (wakes.chain(self.wire.next_arrival())).fold(end.min(self.next_tick), Moment::min);
            self.observer.advanced(next);
            for envelope in self.wire.advance(next) {
                self.deliver(envelope);
            }
            self.fire_timers(next);
        }
    }

    fn fire_timers(&mut self, now: Moment) {
        let may_tick = now == self.next_tick;
        if may_tick {
            self.next_tick = now + Time::TICK.into();
        }
        for node in self.ids() {
            let timers = &mut self.nodes[node.index()].hardware.timers;
            if timers.is_wake_due(now) {
                self.unflushed.insert(node);
            }
            if may_tick && timers.is_tick_due(now, self.network.typical_round_trip(node)) {
                self.tick(node);
            }
        }
    }

    fn ids(&self) -> impl Iterator<Item = NodeId> + use<P, N, O> {
        (0..self.nodes.len() as u16).map(NodeId)
    }

    fn flush(&mut self) {
        for node in std::mem::take(&mut self.unflushed).iter() {
            self.step(node, Event::Flush);
            self.unflushed.remove(node);
        }
    }

    fn deliver(&mut self, envelope: Envelope<Message>) {
        if let Some(Envelope { from, to, message }) =
            self.network.intercept(envelope, &mut self.wire)
        {
            let event = if self.options.encode {
                Event::received(from, message.encode())
            } else {
                Event::Message {
                    from,
                    message: Rc::unwrap_or_clone(message),
                }
            };
            self.step(to, event);
        }
    }

    fn tick(&mut self, node: NodeId) {
        self.step(node, Event::Tick);
        if !self.is_up(node) {
            return;
        }
        self.observer
            .ticked(node, self.nodes[node.index()].process.orderer());
        if self.nodes[node.index()]
            .hardware
            .disk
            .records_since_compaction()
            >= self.options.snapshot_every_records
        {
            self.sync(node);
            let Node { process, hardware } = &mut self.nodes[node.index()];
            let disk = &mut hardware.disk;
            disk.compact(process.orderer().snapshot(), self.options.commits_kept);
            if let Some(oldest) = disk.commits().first() {
                self.observer.pruned(node, oldest.index());
            }
        }
    }

    fn step(&mut self, node: NodeId, event: Event) {
        let now = self.moment();
        if self.options.clock
            && self.is_up(node)
            && self.nodes[node.index()].hardware.timers.is_news(now)
        {
            self.step_one(node, Event::Time(Micros(now.0)));
        }
        if let Some(date_ms) = self.nodes[node.index()].hardware.date_ms(now)
            && matches!(event, Event::Flush | Event::Tick)
        {
            self.step_one(node, Event::Date(date_ms));
        }
        self.step_one(node, event);
    }

    fn step_one(&mut self, node: NodeId, event: Event) {
        if !self.is_up(node) {
            return;
        }
        self.observer.event(node, &event);
        self.unflushed.insert(node);
        let mut actions = std::mem::take(&mut self.actions);
        self.nodes[node.index()]
            .process
            .step(self.wire.now(), event, &mut actions);
        for action in actions.drain(..) {
            if self.nodes[node.index()].hardware.blows_fuse() {
                self.crash(node);
                break;
            }
            self.carry_out(node, action);
        }
        self.actions = actions;
    }

    fn carry_out(&mut self, node: NodeId, action: Action) {
        if matches!(
            action,
            Action::Send { .. } | Action::Commit(_) | Action::Serve(_)
        ) {
            self.sync(node);
        }
        self.observer.action(node, &action);
        match action {
            Action::Store(record) => self.nodes[node.index()].hardware.disk.write(record),
            Action::Send { to, message } => self.send(node, &to, message),
            Action::Serve(request) => {
                let Ok(answer) = request.answer(self.commits(node));
                for message in answer {
                    self.send(node, &NodeSet::of(request.peer()), message);
                }
            }
            Action::WakeAt(at) => {
                let at = Moment(at.0).max(self.moment().next());
                self.nodes[node.index()].hardware.timers.wake_at = Some(at);
            }
            Action::Note(Note::Leader(wave, leader)) => self.network.reveal(wave, leader),
            _ => {}
        }
    }

    fn sync(&mut self, node: NodeId) {
        let now = self.now();
        self.nodes[node.index()]
            .hardware
            .disk
            .sync(|record, commit| {
                self.observer.durable(node, record);
                if let Some(commit) = commit {
                    self.observer.committed(now, node, commit);
                }
            });
    }

    fn send(&mut self, from: NodeId, to: &NodeSet, message: Message) {
        let message = Rc::new(message);
        for to in to.iter() {
            self.network.send(
                Envelope {
                    from,
                    to,
                    message: Rc::clone(&message),
                },
                &mut self.wire,
            );
        }
    }
}
