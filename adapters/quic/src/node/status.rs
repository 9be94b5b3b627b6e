//! A node's state, for its operator.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use kith_core::epochs::{self, Epoch, Epochs, Returned};
use kith_core::ordering::{self, Archive, Refusal, Waiting};
use kith_core::trust::Formula;
use kith_core::{CommitIndex, Fault, NodeId, NodeSet};
use kith_store::Damage;

use super::Shared;
use super::health::clocks::ClockStatus;
use super::health::space::DiskSpace;
use super::place::Place;
use crate::files::returned;
use crate::{Error, Node, Role, Source, Trouble, lock};

const MAX_RETURNED_FILES: usize = 16;

/// What the driver publishes twenty times a second.
#[derive(Clone)]
pub(super) struct Report {
    pub(super) epochs: epochs::Status,
    /// Whether it still votes, and an agreed change takes its seat.
    pub(super) is_leaving: bool,
    pub(super) disk_bytes: u64,
    /// Since when the node has had work, and has made neither a vertex nor a commit.
    pub(super) waiting_since: Option<Instant>,
    pub(super) behind_since: Option<Instant>,
}

impl Report {
    pub(super) fn new(machine: &Epochs) -> Self {
        let mut epochs = machine.status();
        if let Some(epochs::Alarm::Ordering(alarm)) = epochs.alarm {
            epochs.ordering.alarm = Some(alarm);
        }
        let ordering = &epochs.ordering;
        let has_work = ordering.waiting.is_some() || ordering.catching_up;
        Self {
            waiting_since: has_work.then(Instant::now),
            behind_since: ordering.falling_behind.then(Instant::now),
            epochs,
            is_leaving: machine.takes_transactions() == Err(Refusal::Leaving),
            disk_bytes: 0,
        }
    }

    pub(super) fn with_disk_bytes(self, disk_bytes: u64) -> Self {
        Self { disk_bytes, ..self }
    }

    /// Takes the place of this report, and keeps the age of what has not changed.
    fn update(&mut self, mut next: Self) {
        let progress = |Self { epochs, .. }: &Self| {
            (
                epochs.latest.number(),
                epochs.ordering.round,
                epochs.ordering.next_commit,
            )
        };
        if progress(self) == progress(&next) {
            next.waiting_since = next
                .waiting_since
                .map(|now| self.waiting_since.unwrap_or(now));
        }
        next.behind_since = next
            .behind_since
            .map(|now| self.behind_since.unwrap_or(now));
        *self = next;
    }
}

/// The state of a [`Node`](crate::Node). Each position in it is one of the epoch in [`epochs`](Self::epochs).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// This node.
    pub node: NodeId,
    /// The ordering machine's. Its [`Waiting::completion`] prefers peers that are connected, and
    /// leaves out those that are connected and do not vote. It is empty if the others are too few.
    pub ordering: ordering::Status,
    /// One for each peer, in the order of `ordering.peers`.
    pub links: Vec<LinkStatus>,
    /// The oldest commit that the log still holds.
    pub first_kept: CommitIndex,
    /// The size of the log.
    pub disk_bytes: u64,
    /// What has been found wrong with those parts of the log that hold no promise.
    pub damage: Damage,
    /// All that keeps it from taking and committing transactions, gravest first.
    pub troubles: Vec<Trouble>,
    /// How its peers have broken the protocol.
    pub faults: Vec<PeerFault>,
    /// Whether it votes. A follower has no round, no queue and no peers.
    pub role: Role,
    /// A follower's sources.
    pub sources: Vec<SourceStatus>,
    /// How many followers are connected to it.
    pub followers: usize,
    /// Its epoch, its standing there, and the changes under way.
    pub epochs: epochs::Status,
    /// The latest 16 files of transactions that it has accepted and will not order: those that it
    /// found when it started, and those since. They are in base64, one on each line.
    pub returned: Vec<PathBuf>,
    /// The nodes of the latest epoch whose keys are still those that a dealer, such as `kith init`,
    /// has made. Whoever ran the dealer can act as any of them.
    pub keys_from_dealer: Vec<String>,
    pub(crate) space: Option<DiskSpace>,
    pub(super) clocks: ClockStatus,
}

/// The state of one of a follower's sources.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SourceStatus {
    /// Who and where it is.
    pub source: Source,
    /// Whether the follower takes its commits from it now.
    pub is_current: bool,
    /// Whether the link is up.
    pub connected: bool,
    /// Why the link last failed, unless it has come up since.
    pub last_error: Option<String>,
    /// How often it has lied, since the node started. A liar is sent no transactions.
    pub lies: u64,
}

/// One way in which one peer has broken the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PeerFault {
    /// The peer.
    pub peer: NodeId,
    /// What it did.
    pub fault: Fault,
    /// How often, since the node started.
    pub count: u64,
}

/// The state of the link to one peer. The counts are since the node started.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The peer.
    pub node: NodeId,
    /// Whether the link is up.
    pub connected: bool,
    /// Whether it is up, and the peer runs the first release.
    pub is_first_release: bool,
    /// QUIC's estimate, while the link is up.
    pub round_trip: Option<Duration>,
    /// Why the link last failed, unless it has come up since.
    pub last_error: Option<String>,
    /// How often this node has dialled.
    pub dials: u64,
    /// How often the link has come up.
    pub connections: u64,
    /// What waits to be sent.
    pub queued_bytes: usize,
    /// The size of the messages that were queued.
    pub sent_bytes: u64,
    /// The size of the messages that have arrived.
    pub received_bytes: u64,
    /// The messages that found a queue full. The peer asks again for what it needs.
    pub dropped_messages: u64,
    /// The peer's messages that were dropped because this node was held up. It asks for them again.
    pub unread_messages: u64,
}

impl LinkStatus {
    pub(crate) fn new(node: NodeId) -> Self {
        Self {
            node,
            connected: false,
            is_first_release: false,
            round_trip: None,
            last_error: None,
            dials: 0,
            connections: 0,
            queued_bytes: 0,
            sent_bytes: 0,
            received_bytes: 0,
            dropped_messages: 0,
            unread_messages: 0,
        }
    }
}

impl Shared {
    pub(super) fn publish(&self, report: Report) {
        let (place, has_alarm) = (Place::of(&report.epochs), report.epochs.alarm.is_some());
        lock(&self.report).update(report);
        let has_moved = !self.place.borrow().is_same(&place);
        if has_moved || has_alarm {
            // Submissions follow the verdict, so it comes before anyone is woken.
            self.troubles();
        }
        if has_moved {
            self.place.send_replace(place);
        }
    }

    pub(super) fn status(&self) -> Status {
        let report = lock(&self.report).clone();
        let (space, epochs) = (self.health.space(&report), report.epochs);
        let (place, mut ordering) = (Place::of(&epochs), epochs.ordering.clone());
        let links = place
            .voter()
            .map(|me| self.transport.statuses(&place.epoch, me));
        let links = links.unwrap_or_default();
        if let Some((waiting, me)) = ordering.waiting.as_mut().zip(place.voter()) {
            let up = links.iter().filter(|link| link.connected);
            let reachable = up.map(|link| link.node).chain([me]).collect();
            let formula = place.epoch.trust().formula(me);
            let bystanders = self.health.bystanders(&place.epoch);
            let completion = nearest_completion(formula, waiting, &reachable, &bystanders);
            waiting.completion = completion.unwrap_or_default();
        }
        let returned = lock(&self.returned).clone();
        Status {
            node: place.id(),
            ordering,
            links,
            first_kept: self.history.first_kept(),
            disk_bytes: report.disk_bytes,
            damage: self.history.damage(),
            troubles: self.troubles(),
            faults: self.faults(&place.epoch),
            role: place.role(),
            sources: match place.role() {
                Role::Voter => Vec::new(),
                Role::Follower => self.source_statuses(epochs.source),
            },
            followers: self.transport.follower_count(),
            keys_from_dealer: keys_from_dealer(self.network.genesis(), &epochs.latest),
            epochs,
            returned,
            space,
            clocks: lock(&self.feed.clocks).status(),
        }
    }

    /// Those of the nodes of `epoch`.
    pub(super) fn faults(&self, epoch: &Epoch) -> Vec<PeerFault> {
        let fault = |(&(ref name, fault), &count): (&(String, _), _)| {
            let peer = epoch.trust().find(name)?;
            Some(PeerFault { peer, fault, count })
        };
        let mut faults: Vec<_> = lock(&self.faults).iter().filter_map(fault).collect();
        faults.sort_by_key(|found| found.peer);
        faults
    }

    /// Makes them durable, and tells the operator.
    pub(super) fn keep_returned(&self, returned: &Returned) -> Result<(), Error> {
        let Returned {
            before,
            reason,
            transactions,
            ..
        } = returned;
        let save = || returned::save(&self.returned_dir, (*before, *reason), transactions);
        let (path, count) = (self.waiting_for_disk(save)?, transactions.len());
        tracing::warn!(
            count,
            "transactions are returned in {}: {reason}",
            path.display()
        );
        let files = &mut *lock(&self.returned);
        files.retain(|known| *known != path);
        files.push(path);
        *files = latest_returned(std::mem::take(files));
        Ok(())
    }
}

impl Node {
    pub(crate) fn cors_origins(&self) -> &[String] {
        &self.shared.cors_origins
    }
}

fn keys_from_dealer(genesis: &Epoch, latest: &Epoch) -> Vec<String> {
    let is_dealt = |key| genesis.dealt_coin().is_some() && genesis.holder_of(key).is_some();
    let dealt = latest.seats().filter(|(_, seat)| is_dealt(seat.key));
    dealt.map(|(_, seat)| seat.name.clone()).collect()
}

pub(super) fn latest_returned(mut files: Vec<PathBuf>) -> Vec<PathBuf> {
    files.split_off(files.len().saturating_sub(MAX_RETURNED_FILES))
}

/// Takes only those unreachable nodes that are needed even with all the reachable ones, and no
/// reachable bystander.
fn nearest_completion(
    formula: &Formula,
    waiting: &Waiting,
    reachable: &NodeSet,
    bystanders: &NodeSet,
) -> Option<NodeSet> {
    let near = waiting
        .missing
        .intersection(reachable)
        .difference(bystanders);
    let unreachable = waiting.missing.difference(reachable);
    let far = formula.completion(&waiting.heard.union(&near), &unreachable)?;
    Some(far.union(&formula.completion(&waiting.heard.union(&far), &near)?))
}
