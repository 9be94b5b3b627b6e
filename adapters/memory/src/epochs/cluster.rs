//! What a test can do to the hosts, and ask of them.

use std::collections::BTreeMap;

use fastrand::Rng;
use kith_core::epochs::{Action, Epochs, Event, Lineage, Nonce, Returned, Start, Wish};
use kith_core::ordering::{Commit, RecoverError};
use kith_core::proof::SigningKey;
use kith_core::{Bytes, Digest, NodeId, NodeSet};

use super::drive::Due;
use super::host::{Session, State};
use super::{Conduct, Host, Observer, Packet};
use crate::network::{Network, Wire};
use crate::{Moment, Options, Time};

/// All hosts of a network that changes, with their disks, on one clock.
///
/// Like the [fixed one](crate::Cluster), it syncs as late as a driver may. Two hosts are linked while
/// one dials a key of the other's and is let in, and what is sent to a key reaches each host that is
/// linked under it. Addresses play no part. Methods that take a host panic if there is none.
pub struct Cluster<N, O = ()> {
    pub(super) hosts: Vec<State>,
    pub(super) network: N,
    pub(super) observer: O,
    pub(super) options: Options,
    pub(super) wire: Wire<Packet>,
    pub(super) rng: Rng,
    pub(super) unflushed: NodeSet,
    pub(super) next_tick: Moment,
    /// What the drivers have yet to step in, by when it is due and then in order.
    pub(super) agenda: BTreeMap<(Moment, u64), (NodeId, Due)>,
    pub(super) serial: u64,
    pub(super) actions: Vec<Action>,
}

impl<N: Network<Packet>, O: Observer> Cluster<N, O> {
    /// One without hosts.
    pub fn new(network: N, observer: O, options: Options) -> Self {
        Self {
            hosts: Vec::new(),
            network,
            observer,
            wire: Wire::new(),
            rng: Rng::with_seed(options.seed),
            unflushed: NodeSet::new(),
            next_tick: Time::TICK.into(),
            agenda: BTreeMap::new(),
            serial: 0,
            actions: Vec::new(),
            options,
        }
    }

    /// Starts a host, and returns its number.
    pub fn add(&mut self, host: Host) -> NodeId {
        let id = NodeId(self.hosts.len() as u16);
        self.hosts.push(State::new(host));
        self.boot(id);
        id
    }

    /// Adds a stopped host with a copy of all that `host` has durably, as a backup has it. To start
    /// that with anything but [`rejoin`](Self::rejoin) makes the node a faulty one.
    pub fn copy(&mut self, host: NodeId) -> NodeId {
        let copy = self.copy_without_log(host);
        let mut disk = self.hosts[host.index()].hardware.disk.clone();
        disk.tear(0);
        self.hosts[copy.index()].hardware.disk = disk;
        copy
    }

    /// Adds a stopped host with the keys and the handovers of `host`, and an empty log that is not
    /// their first.
    pub fn copy_without_log(&mut self, host: NodeId) -> NodeId {
        let nonce = self.draw_nonce();
        let original = &self.hosts[host.index()];
        let mut start = Start::first_log(original.lineage.genesis().clone());
        start.is_first_log = false;
        let mut copy = State::new(Host {
            setup: original.setup(nonce),
            start,
            keyring: original.keyring.clone(),
            lineage: original.lineage.clone(),
            conduct: Box::new(()),
        });
        copy.hardware.first_date_ms = original.hardware.first_date_ms;
        self.hosts.push(copy);
        NodeId(self.hosts.len() as u16 - 1)
    }

    /// The present, to the microsecond.
    pub fn moment(&self) -> Moment {
        self.wire.moment()
    }

    /// The present step.
    pub fn now(&self) -> Time {
        self.wire.now()
    }

    /// The number of each host, running or not.
    pub fn hosts(&self) -> impl Iterator<Item = NodeId> + use<N, O> {
        (0..self.hosts.len() as u16).map(NodeId)
    }

    /// The machine of `host`. After a crash it can be ahead of its disk.
    pub fn machine(&self, host: NodeId) -> &Epochs {
        &self.hosts[host.index()].machine
    }

    /// Ends the run, and keeps only the machines, in the order of their hosts.
    pub fn into_machines(self) -> Vec<Epochs> {
        self.hosts.into_iter().map(|host| host.machine).collect()
    }

    /// The commits on the disk of `host`.
    pub fn commits(&self, host: NodeId) -> &[Commit] {
        self.hosts[host.index()].hardware.disk.commits()
    }

    /// The handovers that it has archived.
    pub fn lineage(&self, host: NodeId) -> &Lineage {
        &self.hosts[host.index()].lineage
    }

    /// The transactions that it has returned to its operator.
    pub fn returned(&self, host: NodeId) -> &[Returned] {
        &self.hosts[host.index()].returned
    }

    /// Whether `host` is running.
    pub fn is_up(&self, host: NodeId) -> bool {
        self.hosts[host.index()].hardware.up
    }

    /// The network, to change its behaviour in the middle of a run.
    pub fn network_mut(&mut self) -> &mut N {
        &mut self.network
    }

    /// The settings, likewise.
    pub fn options_mut(&mut self) -> &mut Options {
        &mut self.options
    }

    /// The observer.
    pub fn observer(&self) -> &O {
        &self.observer
    }

    /// The observer, to tell it what only the test knows.
    pub fn observer_mut(&mut self) -> &mut O {
        &mut self.observer
    }

    /// Gives `host` a wall clock that read `date_ms` at the start of the run, and keeps pace.
    pub fn set_date(&mut self, host: NodeId, date_ms: u64) {
        self.hosts[host.index()].hardware.first_date_ms = Some(date_ms);
    }

    /// Makes `host` behave like this from now on. A copy has no conduct until it is given one.
    pub fn set_conduct(&mut self, host: NodeId, conduct: Box<dyn Conduct>) {
        self.hosts[host.index()].conduct = conduct;
    }

    /// Gives `host` a key to change to, durably.
    pub fn add_key(&mut self, host: NodeId, key: SigningKey) {
        let state = &mut self.hosts[host.index()];
        state.keys.push(key.public_key());
        state.keyring.add(key);
    }

    /// Submits a transaction, and tells whether the host has it on disk.
    pub fn submit(&mut self, host: NodeId, transaction: Bytes) -> bool {
        let machine = self.machine(host);
        let is_taken = machine.takes_transactions().is_ok()
            && machine
                .orderer()
                .is_some_and(|orderer| orderer.check(&transaction).is_ok());
        self.step_durably(host, Event::Submit(transaction)) && is_taken
    }

    /// Steps in a wish, and tells whether the host has lived to store or refuse it.
    pub fn wish(&mut self, host: NodeId, wish: Wish) -> bool {
        self.step_durably(host, Event::wish(wish))
    }

    /// Takes back the wish with this id or digest, and tells whether the host has lived to store that.
    pub fn withdraw(&mut self, host: NodeId, digest: Digest) -> bool {
        self.step_durably(host, Event::Withdraw(digest))
    }

    /// Stops `host`. Its disk keeps only some of what was not synced, and its jobs are lost.
    pub fn crash(&mut self, host: NodeId) {
        let state = &mut self.hosts[host.index()];
        state.hardware.crash(&self.options, &mut self.rng);
        state.session = Session::default();
        self.agenda.retain(|_, (other, _)| *other != host);
        self.sync(host);
        self.relink(host);
    }

    /// Crashes `host` when it has carried out this many more actions, even in the middle of a step.
    pub fn crash_after_actions(&mut self, host: NodeId, actions: usize) {
        self.hosts[host.index()].hardware.fuse = Some(actions);
    }

    /// Starts `host` from its disk, after a crash if it is still running.
    pub fn restart(&mut self, host: NodeId) -> Result<(), RecoverError> {
        self.recover(host, false)
    }

    /// Like [`restart`](Self::restart), for a log that is lost or restored. The node asks for a renewal.
    pub fn rejoin(&mut self, host: NodeId) -> Result<(), RecoverError> {
        self.recover(host, true)
    }

    fn recover(&mut self, host: NodeId, rejoins: bool) -> Result<(), RecoverError> {
        self.crash(host);
        let nonce = self.draw_nonce();
        let state = &mut self.hosts[host.index()];
        let mut setup = state.setup(nonce);
        setup.rejoins = rejoins;
        state.machine = Epochs::recover(setup, state.hardware.disk.log().to_vec())?;
        self.boot(host);
        Ok(())
    }

    fn boot(&mut self, host: NodeId) {
        let state = &mut self.hosts[host.index()];
        state.hardware.up = true;
        self.observer.started(host, &state.machine);
        self.step_durably(host, Event::Flush);
    }

    fn step_durably(&mut self, host: NodeId, event: Event) -> bool {
        self.step(host, event);
        self.sync(host);
        self.is_up(host)
    }

    fn draw_nonce(&mut self) -> Nonce {
        Nonce(self.rng.u128(..).to_le_bytes())
    }
}
