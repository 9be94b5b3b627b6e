//! A node's state, for its operator.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use kith_core::epochs::{self, ReturnReason, Returned, Standing};
use kith_core::follow::FOLLOWER;
use kith_core::ordering::Archive;
use kith_core::{CommitIndex, NodeId, replica};
use kith_store::Damage;

use super::Shared;
use crate::files::returned;
use crate::{Error, PeerFault, SourceStatus, Trouble, lock};

const MAX_RETURNED_FILES: usize = 16;

/// The state of a [`Node`](crate::Node). Each position in it is one of the epoch in [`epochs`](Self::epochs).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// This node. One that has no seat has [`FOLLOWER`], which is in no network.
    pub node: NodeId,
    /// One for each peer, in the order of `epochs.ordering.peers`.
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
    /// The link to each of those.
    pub source_links: Vec<LinkStatus>,
    /// How many followers are connected to it.
    pub followers: usize,
    /// Its epoch, its standing and its ordering there, and the changes under way. The nodes that would
    /// complete a quorum are connected ones if possible, and none that is connected and does not vote.
    pub epochs: epochs::Status,
    /// The latest 16 files of transactions that it has accepted and will not order: those that it
    /// found when it started, and those since. They are in base64, one on each line.
    pub returned: Vec<PathBuf>,
    /// The nodes of the latest epoch whose keys are still those that a dealer, such as `kith init`,
    /// has made. Whoever ran the dealer can act as any of them.
    pub keys_from_dealer: Vec<String>,
    pub(crate) replica: Arc<replica::Status>,
}

/// What a node does in its network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Role {
    /// It orders transactions, and signs its commits.
    Voter,
    /// It takes the commits that a quorum of its formula has signed.
    Follower,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Voter => "voter",
            Self::Follower => "follower",
        })
    }
}

/// The state of the link to one peer. The counts are since the node started.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The peer.
    pub node: NodeId,
    /// Whether the link is up.
    pub connected: bool,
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
    /// The same for the peer at this position.
    #[must_use]
    pub fn of(self, node: NodeId) -> Self {
        Self { node, ..self }
    }
}

impl Shared {
    pub(super) fn status(&self) -> Status {
        let (status, history) = (self.last_status(), &self.storage.history);
        let (epochs, role) = (&status.epochs, role(&status));
        let node = epochs.node.unwrap_or(FOLLOWER);
        let source_link = |one: &SourceStatus| self.links.status(one.source.key).of(FOLLOWER);
        Status {
            node,
            links: (epochs.epoch.seats())
                .filter(|&(peer, _)| epochs.ordering.peers.iter().any(|it| it.node == peer))
                .map(|(peer, seat)| self.links.status(seat.key).of(peer))
                .collect(),
            first_kept: history.first_kept(),
            disk_bytes: self.log_bytes.load(Ordering::Relaxed),
            damage: history.damage(),
            troubles: self.health.troubles(&status),
            faults: status.faults.clone(),
            role,
            sources: status.sources.clone(),
            source_links: status.sources.iter().map(source_link).collect(),
            followers: self.links.follower_count(),
            keys_from_dealer: epochs.latest.keys_from_dealer(self.network.genesis()),
            epochs: epochs.clone(),
            returned: lock(&self.returned).clone(),
            replica: status.clone(),
        }
    }

    /// Makes them durable, and tells the operator. It blocks.
    pub(super) fn keep_returned(&self, returned: &Returned) -> Result<(), Error> {
        let (reason, transactions) = (returned.reason, &returned.transactions);
        let path = returned::save(&self.returned_dir, (returned.before, reason), transactions)?;
        tracing::warn!(
            count = transactions.len(),
            "transactions are returned in {}: {reason}",
            path.display()
        );
        let files = &mut *lock(&self.returned);
        files.retain(|known| *known != path);
        files.push(path);
        keep_latest(files);
        Ok(())
    }

    pub(super) fn note_forwarded(&self, before: CommitIndex) -> Result<(), Error> {
        let path = returned::delete(&self.returned_dir, (before, ReturnReason::Uncertain))?;
        tracing::info!(
            "{} is deleted: its transactions are passed on, or returned anew",
            path.display()
        );
        Ok(())
    }

    /// The operator deletes a file once it has dealt with it. This blocks.
    pub(super) fn forget_deleted_returned(&self) {
        let known = lock(&self.returned).clone();
        for gone in known.iter().filter(|path| !path.exists()) {
            lock(&self.returned).retain(|path| path != gone);
        }
    }
}

pub(super) fn keep_latest(returned: &mut Vec<PathBuf>) {
    returned.drain(..returned.len().saturating_sub(MAX_RETURNED_FILES));
}

pub(super) fn role(status: &replica::Status) -> Role {
    match (status.epochs.node, status.epochs.standing) {
        (Some(_), Standing::Voter) => Role::Voter,
        _ => Role::Follower,
    }
}
