//! Who is who in a run, and whom each epoch's promises cover.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::epochs::{Epoch, Keyring, Nonce, Standing};
use kith_core::ordering::Config;
use kith_core::proof::PublicKey;
use kith_core::trust::Trust;
use kith_core::{Bytes, CommitIndex, NodeId, NodeSet};
use kith_memory::Moment;

use crate::scenario::Bound;
use crate::{Behaviour, Fault};

pub(crate) type Names = BTreeSet<String>;

/// Who is promised what in one epoch.
pub(crate) struct Roles {
    pub(crate) config: Config,
    /// A closed and safe set.
    pub(crate) members: NodeSet,
    /// The members whose clocks are right, and who hold a quorum of each of them.
    pub(crate) timekeepers: NodeSet,
}

impl Roles {
    pub(crate) fn name(&self, node: NodeId) -> &str {
        self.config.trust().name(node)
    }
}

/// One host: one log of one node.
#[derive(Default)]
pub(crate) struct Part {
    pub(crate) name: String,
    pub(crate) is_first_log: bool,
    /// Whether its operator wants it to run.
    pub(crate) is_on: bool,
    /// Whether its log has been lost, with the transactions in it.
    pub(crate) is_lost: bool,
    /// Whether its operator starts it with a rejoin, as it does until the node is renewed.
    pub(crate) rejoins: bool,
    /// Of each of its starts.
    pub(crate) nonces: BTreeSet<Nonce>,
    /// The epoch that it has last said it is in.
    pub(crate) epoch: u64,
    /// The one that its disk is in, which can be further.
    pub(crate) stored_epoch: u64,
    /// How many proofs it has been asked for, and has yet to reply to.
    pub(crate) open_proofs: usize,
    pub(crate) standing: Option<Standing>,
}

#[derive(Default)]
pub(crate) struct Cast {
    /// Present if the run is held to a bound in time. Each host is then the founder at its position.
    pub(crate) bound: Option<Bound>,
    /// The correct nodes whose date is wrong.
    pub(crate) misdated: Names,
    pub(crate) now: Moment,
    /// The transactions that followers have been given.
    pub(crate) forwarded: BTreeSet<Bytes>,
    /// Where the network never rests: the commits before this are those that all must have in the end.
    pub(crate) owed_until: Option<CommitIndex>,
    pub(crate) hosts: Vec<Part>,
    pub(crate) faulty: BTreeMap<String, Fault>,
    pub(crate) owners: BTreeMap<PublicKey, String>,
    /// Every node's keys, with which the coin is tried.
    pub(crate) keyring: Keyring,
    /// Correct nodes that have been no member in some epoch. They may be stuck on a false history,
    /// so from then on they count as faulty.
    naive: Names,
    epochs: Vec<(Epoch, Roles)>,
}

impl Cast {
    pub(crate) fn new(faulty: BTreeMap<String, Fault>) -> Self {
        Self {
            faulty,
            ..Self::default()
        }
    }

    /// Takes note of the epoch after the latest.
    pub(crate) fn open(&mut self, epoch: Epoch, members: NodeSet) {
        let trust = epoch.trust();
        let others = trust.nodes().difference(&members);
        let naive = trust
            .names(&others)
            .into_iter()
            .filter(|name| !self.faulty.contains_key(*name));
        self.naive.extend(naive.map(String::from));
        let misdated = self.misdated.iter().filter_map(|name| trust.find(name));
        let timekeepers = trust.guild(&others.union(&misdated.collect()));
        let config = epoch.config().clone();
        self.epochs.push((
            epoch,
            Roles {
                config,
                members,
                timekeepers,
            },
        ));
    }

    /// A closed and safe set, if `trust` came next and these nodes were away.
    ///
    /// Any other node may be lost in the middle of a broadcast, so it cannot be all that two quorums share.
    pub(crate) fn members(&self, trust: &Trust, absent: &Names) -> NodeSet {
        let is_silent = |name| self.faulty.get(name) == Some(&Behaviour::Crash.into());
        let among = |test: &dyn Fn(NodeId) -> bool| {
            NodeSet::from_iter(trust.nodes().iter().filter(|&node| test(node)))
        };
        let silent = among(&|node| is_silent(trust.name(node)));
        let mut members = among(&|node| self.is_promised(trust.name(node)));
        if !absent.is_empty() {
            members = self
                .members(trust, &Names::new())
                .difference(&among(&|node| absent.contains(trust.name(node))));
        }
        loop {
            let others = trust.nodes().difference(&members);
            let fewer = crate::promised::members(trust, &others, &others.difference(&silent));
            if fewer == members {
                return members;
            }
            members = fewer;
        }
    }

    pub(crate) fn host(&self, host: NodeId) -> &Part {
        &self.hosts[host.index()]
    }

    pub(crate) fn name(&self, host: NodeId) -> &str {
        &self.host(host).name
    }

    pub(crate) fn owner(&self, key: PublicKey) -> &str {
        self.owners.get(&key).map_or("a stranger", String::as_str)
    }

    pub(crate) fn has_host(&self, name: &str) -> bool {
        self.hosts.iter().any(|host| host.name == name)
    }

    pub(crate) fn is_faulty(&self, name: &str) -> bool {
        self.faulty.contains_key(name)
    }

    pub(crate) fn is_correct(&self, host: NodeId) -> bool {
        !self.is_faulty(self.name(host))
    }

    /// Whether the node is correct, and has been a member in each epoch that has named it.
    pub(crate) fn is_promised(&self, name: &str) -> bool {
        !self.is_faulty(name) && !self.naive.contains(name)
    }

    pub(crate) fn hosts_that_are_on(&self) -> impl Iterator<Item = NodeId> {
        (0..self.hosts.len() as u16)
            .map(NodeId)
            .filter(|&host| self.host(host).is_on)
    }

    pub(crate) fn promised_hosts(&self) -> impl Iterator<Item = NodeId> {
        self.hosts_that_are_on()
            .filter(|&host| self.is_promised(self.name(host)))
    }

    pub(crate) fn epoch(&self, number: u64) -> &Epoch {
        &self.epochs[number as usize].0
    }

    pub(crate) fn known_epoch(&self, number: u64) -> Option<&Epoch> {
        Some(&self.epochs.get(number as usize)?.0)
    }

    pub(crate) fn latest(&self) -> &Epoch {
        self.epoch(self.epochs.len() as u64 - 1)
    }

    pub(crate) fn epoch_at(&self, index: CommitIndex) -> &Epoch {
        let begun = (self.epochs).partition_point(|(epoch, _)| epoch.first_commit() <= index);
        self.epoch(begun as u64 - 1)
    }

    /// The position for which this host, and no other with its key, may vote in an epoch.
    pub(crate) fn seat_of(&self, host: NodeId, epoch: u64) -> Option<NodeId> {
        let (part, epoch) = (self.host(host), self.known_epoch(epoch)?);
        let node = epoch.trust().find(&part.name)?;
        (epoch.seat(node)?.instance)
            .map_or(part.is_first_log, |nonce| part.nonces.contains(&nonce))
            .then_some(node)
    }

    pub(crate) fn roles(&self, epoch: u64) -> &Roles {
        &self.epochs[epoch as usize].1
    }
}
