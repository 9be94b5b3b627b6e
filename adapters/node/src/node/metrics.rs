//! The node's figures, for Prometheus.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use kith_core::NodeId;
use kith_core::ordering::PeerStatus;
use kith_core::replica::DiskSpace;
use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;

use crate::{LinkStatus, Role, Status, Trouble};

type Label = [(&'static str, String); 1];
/// A name, a sentence without its full stop, and how to read the figure.
type Figure<Read> = (&'static str, &'static str, Read);
type OfNode = fn(&Status) -> u64;
type Counted = fn(&Metrics) -> &Counter;
type OfPeer = fn(&Status, &PeerStatus, &LinkStatus) -> u64;
/// These give `None` while there is nothing to measure.
type MeasureOfNode = fn(&Status) -> Option<f64>;
type MeasureOfPeer = fn(&Status, &LinkStatus) -> Option<f64>;

#[rustfmt::skip]
const GAUGES: &[Figure<OfNode>] = &[
    ("round", "This is the round of the node's latest vertex",
        |s| s.epochs.ordering.round.0),
    ("commits", "The node has made this many commits since the network began",
        |s| s.epochs.ordering.next_commit.0),
    ("epoch", "This is the number of the epoch whose commits the node is making",
        |s| s.epochs.epoch.number()),
    ("voter", "This is 1 while the node votes",
        |s| (s.role == Role::Voter).into()),
    ("pending_changes", "This many changes of the network are under way",
        |s| s.epochs.changes.len() as u64),
    ("first_kept_commit", "This is the index of the oldest commit that the log still holds",
        |s| s.first_kept.0),
    ("open_rounds", "The node holds this many rounds in memory",
        |s| s.epochs.ordering.open_rounds as u64),
    ("queued_transactions", "This many accepted transactions wait for a vertex of this node",
        |s| s.epochs.ordering.queued_transactions as u64),
    ("queued_bytes", "The transactions that wait for a vertex take this many bytes of the queue",
        |s| s.epochs.ordering.queued_bytes as u64),
    ("log_bytes", "The log takes this many bytes on disk",
        |s| s.disk_bytes),
    ("log_damaged_segments", "This many segments of the log have been found damaged or missing",
        |s| s.damage.segments),
    ("catching_up", "This is 1 while the node fetches past commits from its peers",
        |s| s.epochs.ordering.catching_up.into()),
    ("healthy", "This is 1 while the node can take and commit transactions",
        |s| s.troubles.is_empty().into()),
    ("alarm", "This is 1 while the node needs its operator",
        |s| s.epochs.alarm.is_some().into()),
    ("disk_stalled", "This is 1 while a write to the log has been under way for over 3 s",
        |s| s.troubles.contains(&Trouble::DiskStalled).into()),
    ("disk_full", "This is 1 while the log's disk has less room than the node's reserve",
        |s| s.troubles.contains(&Trouble::DiskFull).into()),
    ("disk_low", "This is 1 while the log's disk is running low, well before it is full",
        |s| s.replica.space.is_some_and(DiskSpace::is_low).into()),
    ("commit_time_stalled", "This is 1 while commits are made whose time stands still",
        |s| s.replica.clocks.stands_still.into()),
    ("keys_from_dealer", "This many nodes still have the key that the network's dealer made",
        |s| s.keys_from_dealer.len() as u64),
    ("hung", "This is 1 while one batch of events has been under way for over 5 s",
        |s| s.troubles.contains(&Trouble::Hung).into()),
    ("cut_off", "This is 1 while the peers that were heard in the last 5 s make no quorum, or a follower has no source",
        |s| s.troubles.iter().any(|t| matches!(t, Trouble::CutOff | Trouble::NoSource)).into()),
    ("stuck", "This is 1 while the node has had work and made no progress for over 10 s",
        |s| s.troubles.contains(&Trouble::Stuck).into()),
    ("falling_behind", "This is 1 while the node's peers order without it",
        |s| s.epochs.ordering.falling_behind.into()),
    ("front_authors", "This many authors are expected in the fast lane's next front",
        |s| s.epochs.ordering.roster.as_ref().map_or(0, |roster| roster.front().len() as u64)),
    ("sitting_out", "This is 1 while the node is left out of fronts for having spoiled one",
        |s| sits_out(s, s.node).into()),
    ("fallen_back", "This is 1 while the fast lane brings no commit, and the node runs waves with the coin",
        |s| s.epochs.ordering.fallen_back.into()),
    ("followers", "This many followers are connected to the node",
        |s| s.followers as u64),
    ("connected_sources", "A follower has links to this many of its sources",
        |s| s.sources.iter().filter(|source| source.connected).count() as u64),
];

#[rustfmt::skip]
const COUNTERS: &[Figure<Counted>] = &[
    ("submitted_transactions", "The node has accepted this many transactions from its clients",
        |m| &m.submitted),
    ("refused_submissions", "The node has turned this many submissions away",
        |m| &m.refused),
    ("committed_transactions", "The node has committed this many transactions, from all authors",
        |m| &m.committed),
    ("fronts", "The node has committed this many fronts, by any rule",
        |m| &m.fronts),
    ("shortcuts", "The node has committed this many fronts by the shortcut",
        |m| &m.shortcuts),
    ("fallback_waves", "The node has run this many waves because the fast lane brought no commit",
        |m| &m.fallback_waves),
    ("coin_shares", "The node has released its share of this many coins",
        |m| &m.coin_shares),
    ("skipped_anchors", "This many rounds had an anchor that was passed over and made no commit",
        |m| &m.skipped_anchors),
    ("fetched_vertices", "This many vertices came from a node other than their author",
        |m| &m.fetched_vertices),
    ("requeued_vertices", "This many of the node's vertices came too late, so their transactions were queued again",
        |m| &m.requeued_vertices),
    ("answered_requests", "The node has answered this many requests of peers that were catching up",
        |m| &m.answered_requests),
    ("dropped_requests", "This many requests for past commits were dropped because a peer asked too fast",
        |m| &m.dropped_requests),
    ("log_written_bytes", "The node has written this many bytes to its log, apart from snapshots",
        |m| &m.written_bytes),
];

#[rustfmt::skip]
const PEER_GAUGES: &[Figure<OfPeer>] = &[
    ("peer_connected", "This is 1 while the link to the peer is up",
        |_, _, link| link.connected.into()),
    ("peer_awaited", "This is 1 while the node lacks a quorum and has not heard from the peer",
        |s, peer, _| s.epochs.ordering.waiting.as_ref().is_some_and(|w| w.missing.contains(peer.node)).into()),
    ("peer_sitting_out", "This is 1 while the peer is left out of fronts for having spoiled one",
        |s, peer, _| sits_out(s, peer.node).into()),
    ("peer_round", "The peer says that its latest vertex is of this round",
        |_, peer, _| peer.round.0),
    ("peer_commits", "The peer says that it has made this many commits",
        |_, peer, _| peer.next_commit.0),
    ("peer_held_bytes", "The node holds this many bytes of the peer's transactions in memory",
        |_, peer, _| peer.held_bytes as u64),
    ("peer_queued_bytes", "This many bytes of messages wait to be sent to the peer",
        |_, _, link| link.queued_bytes as u64),
];

#[rustfmt::skip]
const MEASURES: &[Figure<MeasureOfNode>] = &[
    ("disk_free_bytes", "The log's disk has this many bytes free",
        |s| Some(s.replica.space?.free_bytes as f64)),
    ("disk_reserve_bytes", "The node refuses transactions while fewer bytes than this are free",
        |s| Some(s.replica.space?.reserve_bytes as f64)),
    ("clock_offset_seconds", "The node's clock is this far ahead of the time of the commits",
        |s| Some(s.replica.clocks.offset_ms? as f64 / 1e3)),
];

#[rustfmt::skip]
const PEER_MEASURES: &[Figure<MeasureOfPeer>] = &[
    ("peer_round_trip_seconds", "QUIC estimates that a round trip to the peer takes this long",
        |_, link| Some(link.round_trip?.as_secs_f64())),
    ("peer_clock_offset_seconds", "The peer's clock is this far ahead of the time of the commits",
        |s, link| Some(*s.replica.clocks.author_offsets_ms.get(&link.node)? as f64 / 1e3)),
];

#[rustfmt::skip]
const PEER_COUNTERS: &[Figure<OfPeer>] = &[
    ("peer_dials", "The node has dialled the peer this many times",
        |_, _, link| link.dials),
    ("peer_connections", "The link to the peer has come up this many times",
        |_, _, link| link.connections),
    ("peer_sent_bytes", "The node has queued this many bytes of messages for the peer",
        |_, _, link| link.sent_bytes),
    ("peer_received_bytes", "The node has received this many bytes of messages from the peer",
        |_, _, link| link.received_bytes),
    ("peer_dropped_messages", "This many messages for the peer were dropped because their queue was full",
        |_, _, link| link.dropped_messages),
    ("peer_unread_messages", "This many messages from the peer were dropped because this node was held up",
        |_, _, link| link.unread_messages),
    ("peer_faults", "The peer has broken the protocol this many times",
        |s, peer, _| s.faults.iter().filter(|f| f.peer == peer.node).map(|f| f.count).sum()),
];

/// What is counted as it happens. The rest comes from the status when it is asked for.
#[derive(Default)]
pub(super) struct Metrics {
    pub(super) submitted: Counter,
    pub(super) refused: Counter,
    pub(super) committed: Counter,
    pub(super) fronts: Counter,
    pub(super) shortcuts: Counter,
    pub(super) fallback_waves: Counter,
    pub(super) coin_shares: Counter,
    pub(super) skipped_anchors: Counter,
    pub(super) fetched_vertices: Counter,
    pub(super) requeued_vertices: Counter,
    pub(super) answered_requests: Counter,
    pub(super) dropped_requests: Counter,
    written_bytes: Counter,
    sync_seconds: SyncTimes,
}

struct SyncTimes(Histogram);

impl Default for SyncTimes {
    fn default() -> Self {
        Self(Histogram::new(exponential_buckets(0.000_125, 2.0, 15)))
    }
}

impl Metrics {
    pub(super) fn count_sync(&self, bytes: u64, took: Duration) {
        self.written_bytes.inc_by(bytes);
        self.sync_seconds.0.observe(took.as_secs_f64());
    }

    pub(super) fn render(&self, status: &Status) -> String {
        let mut registry = Registry::with_prefix("kith");
        let build = Info::new([("version", env!("CARGO_PKG_VERSION"))]);
        registry.register("build", "This names the release that the node runs", build);
        let troubles = Family::<Label, Gauge>::default();
        for trouble in &status.troubles {
            let label = [("cause", trouble.cause().into())];
            troubles.get_or_create(&label).set(1);
        }
        let help = "This is 1 for each cause that keeps the node from being healthy";
        registry.register("trouble", help, troubles);
        for &(name, help, read) in MEASURES {
            if let Some(value) = read(status) {
                registry.register(name, help, ConstGauge::new(value));
            }
        }
        for &(name, help, read) in GAUGES {
            registry.register(name, help, ConstGauge::new(read(status) as i64));
        }
        for &(name, help, read) in COUNTERS {
            registry.register(name, help, read(self).clone());
        }
        let help = "This many reads of past commits from the log have failed";
        let failed_reads = ConstCounter::new(status.damage.failed_reads);
        registry.register("log_failed_reads", help, failed_reads);
        let help = "Writing and syncing one batch of records takes this long";
        registry.register("log_sync_seconds", help, self.sync_seconds.0.clone());
        register_peers(&mut registry, status);
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }
}

fn sits_out(status: &Status, node: NodeId) -> bool {
    let roster = status.epochs.ordering.roster.as_ref();
    roster.is_some_and(|roster| roster.sitting_out().contains(node))
}

fn register_peers(registry: &mut Registry, status: &Status) {
    let label = |node| [("peer", status.epochs.epoch.trust().name(node).to_owned())];
    let figures = |read: OfPeer| {
        let peers = status.epochs.ordering.peers.iter().zip(&status.links);
        peers.map(move |(peer, link)| (label(peer.node), read(status, peer, link)))
    };
    for &(name, help, read) in PEER_MEASURES {
        let family = Family::<Label, Gauge<f64, AtomicU64>>::default();
        for link in &status.links {
            if let Some(value) = read(status, link) {
                family.get_or_create(&label(link.node)).set(value);
            }
        }
        registry.register(name, help, family);
    }
    for &(name, help, read) in PEER_GAUGES {
        let family = Family::<Label, Gauge>::default();
        for (label, value) in figures(read) {
            family.get_or_create(&label).set(value as i64);
        }
        registry.register(name, help, family);
    }
    for &(name, help, read) in PEER_COUNTERS {
        let family = Family::<Label, Counter>::default();
        for (label, value) in figures(read) {
            family.get_or_create(&label).inc_by(value);
        }
        registry.register(name, help, family);
    }
}
