//! A node's state, for its operator.

use std::time::Duration;

use kith_core::ordering::{self, Waiting};
use kith_core::trust::Formula;
use kith_core::{CommitIndex, NodeId, NodeSet};

/// What the driver publishes at each tick.
#[derive(Clone)]
pub(super) struct Report {
    pub(super) ordering: ordering::Status,
    pub(super) disk_bytes: u64,
}

/// The state of a [`Node`](crate::Node).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The ordering machine's. Its [`Waiting::completion`] prefers peers that are connected.
    pub ordering: ordering::Status,
    /// One for each peer, in the order of `ordering.peers`.
    pub links: Vec<LinkStatus>,
    /// The oldest commit that the log still holds.
    pub first_kept: CommitIndex,
    /// The size of the log.
    pub disk_bytes: u64,
}

/// The state of the link to one peer. The counts are since the node started.
#[derive(Clone, Debug)]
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
}

impl LinkStatus {
    pub(crate) fn new(node: NodeId) -> Self {
        Self {
            node,
            connected: false,
            round_trip: None,
            last_error: None,
            dials: 0,
            connections: 0,
            queued_bytes: 0,
            sent_bytes: 0,
            received_bytes: 0,
            dropped_messages: 0,
        }
    }
}

impl Status {
    pub(super) fn new(
        mut report: Report,
        links: Vec<LinkStatus>,
        first_kept: CommitIndex,
        formula: &Formula,
        me: NodeId,
    ) -> Self {
        if let Some(waiting) = &mut report.ordering.waiting {
            let up = links.iter().filter(|link| link.connected);
            let reachable = up.map(|link| link.node).chain([me]).collect();
            if let Some(completion) = nearest_completion(formula, waiting, &reachable) {
                waiting.completion = completion;
            }
        }
        Self {
            ordering: report.ordering,
            links,
            first_kept,
            disk_bytes: report.disk_bytes,
        }
    }
}

/// Takes only those unreachable nodes that are needed even with all the reachable ones.
fn nearest_completion(
    formula: &Formula,
    waiting: &Waiting,
    reachable: &NodeSet,
) -> Option<NodeSet> {
    let near = waiting.missing.intersection(reachable);
    let far = formula.completion(&waiting.heard.union(&near), &waiting.missing)?;
    Some(far.union(&formula.completion(&waiting.heard.union(&far), &near)?))
}
