//! What a test can do to the hosts, and ask of them.

use std::collections::BTreeMap;
use std::time::Duration;

use fastrand::Rng;
use kith_core::epochs::{
    ChangeRequest, Epochs, Lineage, Nonce, RecoveryError, RecoveryPlan, Report, Start,
};
use kith_core::ordering::{Commit, RecoverError};
use kith_core::proof::{PublicKey, SigningKey};
use kith_core::replica::{Action, Command, Event, Progress, Replica, Write};
use kith_core::{Bytes, Digest, NodeId, NodeSet};

use crate::drive::Due;
use crate::host::State;
use crate::network::{Network, Wire};
use crate::{Conduct, Host, Observer, Packet};
use crate::{Moment, Time};

/// The settings of a [`Cluster`]. Start from [`Options::default`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Picks how long jobs and writes take, and how much of an open write survives a crash.
    pub seed: u64,
    /// Whether a crash loses any of it. On by default.
    pub tears_logs: bool,
    /// A host's log is replaced by a snapshot after this many records. 10,000 by default.
    pub snapshot_every_records: usize,
    /// The commits that a host keeps when it takes a snapshot. All by default.
    pub commits_kept: usize,
    /// Whether each packet is encoded, and then decoded and hashed. Off by default, for speed.
    pub encode: bool,
    /// Whether the machine inside each replica is told the time, as by default, or has only its ticks.
    pub clock: bool,
    /// Each job takes a random time up to this. None by default.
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
            clock: true,
            longest_job: Time(0),
            longest_write: Time(0),
        }
    }
}

/// All hosts of a network, with their disks, on one clock.
///
/// Two hosts are linked while one dials a key of the other's and is let in. What is sent to a key
/// reaches each host that is linked under it, but a request reaches only one. Addresses play no part.
/// Methods that take a host panic if there is none.
pub struct Cluster<N, O = ()> {
    pub(crate) hosts: Vec<State>,
    /// The hosts that have each key.
    pub(crate) holders: BTreeMap<PublicKey, NodeSet>,
    pub(crate) network: N,
    pub(crate) observer: O,
    pub(crate) options: Options,
    pub(crate) wire: Wire<Packet>,
    pub(crate) rng: Rng,
    pub(crate) unflushed: NodeSet,
    /// What the hosts have yet to step in, by when it is due and then in order.
    pub(crate) agenda: BTreeMap<(Moment, u64), (NodeId, Due)>,
    serial: u64,
    pub(crate) actions: Vec<Action>,
}

impl<N: Network<Packet>, O: Observer> Cluster<N, O> {
    /// One without hosts.
    pub fn new(network: N, observer: O, options: Options) -> Self {
        Self {
            hosts: Vec::new(),
            holders: BTreeMap::new(),
            network,
            observer,
            wire: Wire::new(),
            rng: Rng::with_seed(options.seed),
            unflushed: NodeSet::new(),
            agenda: BTreeMap::new(),
            serial: 0,
            actions: Vec::new(),
            options,
        }
    }

    /// Starts a host, and returns its number. Its log is known to be new, so only later starts check it.
    pub fn add(&mut self, host: Host) -> NodeId {
        let id = NodeId(self.hosts.len() as u16);
        self.hosts.push(State::new(host));
        self.hosts[id.index()].replica.skip_log_check_for_testing();
        self.boot(id);
        id
    }

    /// Adds a stopped host with a copy of all that `host` has durably, as a backup has it.
    pub fn copy(&mut self, host: NodeId) -> NodeId {
        let copy = self.copy_without_log(host);
        self.hosts[copy.index()].disk = self.hosts[host.index()].disk.clone();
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
            settings: original.settings.clone(),
            start,
            keyring: original.keyring.clone(),
            lineage: original.lineage.clone(),
            conduct: Box::new(()),
        });
        copy.first_date_ms = original.first_date_ms;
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

    /// The machine inside the replica of `host`. It can be ahead of its disk.
    pub fn machine(&self, host: NodeId) -> &Epochs {
        self.hosts[host.index()].replica.epochs()
    }

    /// Ends the run, and keeps only the replicas, in the order of their hosts.
    pub fn into_replicas(self) -> Vec<Replica> {
        self.hosts.into_iter().map(|host| host.replica).collect()
    }

    /// The commits on the disk of `host`.
    pub fn commits(&self, host: NodeId) -> &[Commit] {
        self.hosts[host.index()].disk.commits.as_slice()
    }

    /// The handovers that it has archived.
    pub fn lineage(&self, host: NodeId) -> &Lineage {
        &self.hosts[host.index()].lineage
    }

    /// Whether `host` is running.
    pub fn is_up(&self, host: NodeId) -> bool {
        self.hosts[host.index()].session.is_up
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

    /// Sets what the wall clock of `host` read at the start of the run, which is 0 by default.
    pub fn set_date(&mut self, host: NodeId, date_ms: u64) {
        self.hosts[host.index()].first_date_ms = date_ms;
    }

    /// Makes `host` behave like this from now on. A copy has no conduct until it is given one.
    pub fn set_conduct(&mut self, host: NodeId, conduct: Box<dyn Conduct>) {
        self.hosts[host.index()].conduct = conduct;
    }

    /// Gives `host` a key to change to, durably.
    pub fn add_key(&mut self, host: NodeId, key: SigningKey) {
        let state = &mut self.hosts[host.index()];
        self.holders
            .entry(key.public_key())
            .or_default()
            .insert(host);
        state.keys.push(key.public_key());
        state.keyring.add(key);
    }

    /// Submits a transaction, and tells whether the host has it on disk. Like a wish, it hurries the
    /// disk and leaves the clock alone. A follower forwards it, and says no.
    pub fn submit(&mut self, host: NodeId, transaction: Bytes) -> bool {
        self.submit_all(host, vec![transaction])
    }

    /// The same for several, in one submission.
    pub fn submit_all(&mut self, host: NodeId, transactions: Vec<Bytes>) -> bool {
        let id = self.next_serial();
        let submission = Event::Submit {
            id,
            transactions,
            patience: Some(Duration::ZERO),
        };
        self.step_durably(host, submission)
            && self.hosts[host.index()].session.last_taken == Some(id)
    }

    /// Steps in a wish, and tells whether the host has lived to store or refuse it.
    pub fn wish(&mut self, host: NodeId, wish: ChangeRequest) -> bool {
        let command = Event::Command(self.next_serial(), Command::Wish(wish, Progress::Stored));
        self.step_durably(host, command)
    }

    /// Takes back the wish with this id or digest, and tells whether the host has lived to store that.
    pub fn withdraw(&mut self, host: NodeId, digest: Digest) -> bool {
        let command = Event::Command(self.next_serial(), Command::Withdraw(digest));
        self.step_durably(host, command)
    }

    /// A number that this cluster has not used, such as the id of an event for [`step`](Self::step).
    pub fn next_serial(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    /// Stops `host`. Its disk keeps only the first part of an open write, and may lose the saved
    /// signatures. Its jobs are lost.
    pub fn crash(&mut self, host: NodeId) {
        let state = &mut self.hosts[host.index()];
        let mut writes = std::mem::take(&mut state.session)
            .writes
            .unwrap_or_default();
        if self.options.tears_logs {
            writes.truncate(self.rng.u64(..=writes.len() as u64) as usize);
            state.signatures.retain(|_, _| self.rng.u8(..8) > 0);
        }
        self.agenda.retain(|_, (other, _)| *other != host);
        writes.into_iter().for_each(|write| self.store(host, write));
        self.relink(host);
    }

    /// Crashes `host` when it has carried out this many more actions and writes, even in the middle of a step.
    pub fn crash_after_actions(&mut self, host: NodeId, actions: usize) {
        self.hosts[host.index()].session.fuse = Some(actions);
    }

    /// Starts `host` from its disk, after a crash if it is still running.
    pub fn restart(&mut self, host: NodeId) -> Result<(), RecoverError> {
        self.open_log(host, false).map(|()| self.boot(host))
    }

    /// Like [`restart`](Self::restart), for a log that is lost. The node asks for a renewal.
    pub fn rejoin(&mut self, host: NodeId) -> Result<(), RecoverError> {
        self.open_log(host, true).map(|()| self.boot(host))
    }

    /// Stops `host`, and [freezes](Epochs::freeze) it. It panics if the log cannot be recovered.
    pub fn freeze(&mut self, host: NodeId) -> Result<Report, RecoveryError> {
        self.open_log(host, false).expect("the log is whole");
        let state = &self.hosts[host.index()];
        let (record, report) =
            (state.replica.epochs()).freeze(&state.keyring, state.disk.commits.as_slice())?;
        self.store(host, Write::Record(record));
        Ok(report)
    }

    /// Likewise has it [accept](Epochs::accept) a plan for its next start.
    pub fn accept(&mut self, host: NodeId, plan: &RecoveryPlan) -> Result<(), RecoveryError> {
        self.open_log(host, false).expect("the log is whole");
        let record = self.machine(host).accept(plan)?;
        self.store(host, Write::Record(record));
        Ok(())
    }

    fn open_log(&mut self, host: NodeId, rejoins: bool) -> Result<(), RecoverError> {
        self.crash(host);
        let nonce = self.draw_nonce();
        let state = &mut self.hosts[host.index()];
        let mut setup = state.setup(nonce);
        setup.rejoins = rejoins;
        let machine = Epochs::recover(setup, state.disk.log.clone())?;
        state.replica = Replica::around(machine, state.settings.clone());
        Ok(())
    }

    fn boot(&mut self, host: NodeId) {
        let state = &mut self.hosts[host.index()];
        for &key in &state.keys {
            self.holders.entry(key).or_default().insert(host);
        }
        state.session.is_up = true;
        state.conduct.started(&mut state.replica, &state.disk.log);
        self.observer.started(host, state.replica.epochs());
        self.unflushed.insert(host);
    }

    fn draw_nonce(&mut self) -> Nonce {
        Nonce(self.rng.u128(..).to_le_bytes())
    }
}
