//! The node's figures, for Prometheus.

use std::time::Duration;

use kith_core::ordering::PeerStatus;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::{LinkStatus, Network, Status};

type PeerLabel = [(&'static str, String); 1];
type PeerFigure = (
    &'static str,
    &'static str,
    fn(&PeerStatus, &LinkStatus) -> u64,
);

const PEER_GAUGES: [PeerFigure; 6] = [
    ("peer_connected", "Whether the link is up", |_, link| {
        link.connected.into()
    }),
    (
        "peer_round",
        "The round that the peer reports",
        |peer, _| peer.round.0,
    ),
    (
        "peer_commits",
        "The commits that the peer reports",
        |peer, _| peer.next_commit.0,
    ),
    (
        "peer_held_bytes",
        "The peer's transactions in memory",
        |peer, _| peer.held_bytes as u64,
    ),
    (
        "peer_queued_bytes",
        "Messages that wait to be sent",
        |_, link| link.queued_bytes as u64,
    ),
    (
        "peer_round_trip_microseconds",
        "QUIC's estimate",
        |_, link| link.round_trip.unwrap_or_default().as_micros() as u64,
    ),
];

const PEER_COUNTERS: [PeerFigure; 5] = [
    ("peer_dials", "Dials by this node", |_, link| link.dials),
    ("peer_connections", "Times the link came up", |_, link| {
        link.connections
    }),
    ("peer_sent_bytes", "Messages queued", |_, link| {
        link.sent_bytes
    }),
    ("peer_received_bytes", "Messages received", |_, link| {
        link.received_bytes
    }),
    (
        "peer_dropped_messages",
        "Messages that found a queue full",
        |_, link| link.dropped_messages,
    ),
];

/// What is counted as it happens. The rest comes from the status when it is asked for.
pub(crate) struct Metrics {
    network: Network,
    pub(super) submitted: Counter,
    pub(super) refused: Counter,
    pub(super) committed: Counter,
    pub(super) skipped_anchors: Counter,
    pub(super) fetched_vertices: Counter,
    pub(super) requeued_vertices: Counter,
    pub(super) failed_reads: Counter,
    /// By node.
    pub(super) faults: Vec<Counter>,
    written_bytes: Counter,
    sync_seconds: Histogram,
}

impl Metrics {
    pub(super) fn new(network: &Network) -> Self {
        let nodes = network.config().trust().nodes();
        Self {
            network: network.clone(),
            submitted: Counter::default(),
            refused: Counter::default(),
            committed: Counter::default(),
            skipped_anchors: Counter::default(),
            fetched_vertices: Counter::default(),
            requeued_vertices: Counter::default(),
            failed_reads: Counter::default(),
            faults: nodes.iter().map(|_| Counter::default()).collect(),
            written_bytes: Counter::default(),
            sync_seconds: Histogram::new(exponential_buckets(0.000_125, 2.0, 15)),
        }
    }

    pub(super) fn count_sync(&self, bytes: u64, took: Duration) {
        self.written_bytes.inc_by(bytes);
        self.sync_seconds.observe(took.as_secs_f64());
    }

    pub(crate) fn render(&self, status: &Status) -> String {
        let mut registry = Registry::with_prefix("kith");
        register_state(&mut registry, status);
        self.register_counts(&mut registry);
        self.register_peers(&mut registry, status);
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &registry);
        text
    }

    fn register_counts(&self, registry: &mut Registry) {
        for (name, help, counter) in [
            (
                "submitted_transactions",
                "Taken from clients",
                &self.submitted,
            ),
            (
                "refused_submissions",
                "Not taken from clients",
                &self.refused,
            ),
            (
                "committed_transactions",
                "From all authors",
                &self.committed,
            ),
            (
                "skipped_anchors",
                "Anchors passed over",
                &self.skipped_anchors,
            ),
            (
                "fetched_vertices",
                "Not from their author",
                &self.fetched_vertices,
            ),
            (
                "requeued_vertices",
                "Own, under the horizon",
                &self.requeued_vertices,
            ),
            (
                "log_failed_reads",
                "Peers left unanswered",
                &self.failed_reads,
            ),
            (
                "log_written_bytes",
                "Without snapshots",
                &self.written_bytes,
            ),
        ] {
            registry.register(name, help, counter.clone());
        }
        let help = "Writing and syncing one batch";
        registry.register("log_sync_seconds", help, self.sync_seconds.clone());
    }

    fn register_peers(&self, registry: &mut Registry, status: &Status) {
        let peers = || status.ordering.peers.iter().zip(&status.links);
        let label = |link: &LinkStatus| [("peer", self.network.name(link.node).to_owned())];
        let gauges = |figure: &dyn Fn(&PeerStatus, &LinkStatus) -> u64| {
            let family = Family::<PeerLabel, Gauge>::default();
            for (peer, link) in peers() {
                family
                    .get_or_create(&label(link))
                    .set(figure(peer, link) as i64);
            }
            family
        };
        let counters = |figure: &dyn Fn(&PeerStatus, &LinkStatus) -> u64| {
            let family = Family::<PeerLabel, Counter>::default();
            for (peer, link) in peers() {
                family
                    .get_or_create(&label(link))
                    .inc_by(figure(peer, link));
            }
            family
        };
        for (name, help, figure) in PEER_GAUGES {
            registry.register(name, help, gauges(&figure));
        }
        for (name, help, figure) in PEER_COUNTERS {
            registry.register(name, help, counters(&figure));
        }
        let faults = counters(&|peer, _| self.faults[peer.node.index()].get());
        registry.register("peer_faults", "Breaches of the protocol", faults);
        let waiting = status.ordering.waiting.as_ref();
        let awaited = gauges(&|peer, _| {
            waiting
                .is_some_and(|w| w.missing.contains(peer.node))
                .into()
        });
        registry.register("peer_awaited", "Whether the node waits for it", awaited);
    }
}

fn register_state(registry: &mut Registry, status: &Status) {
    let state = &status.ordering;
    for (name, help, value) in [
        ("round", "The round of the latest own vertex", state.round.0),
        ("commits", "The number of commits", state.next_commit.0),
        (
            "first_kept_commit",
            "The oldest in the log",
            status.first_kept.0,
        ),
        ("open_rounds", "Rounds in memory", state.open_rounds as u64),
        (
            "queued_transactions",
            "Waiting for a vertex",
            state.queued_transactions as u64,
        ),
        (
            "queued_bytes",
            "Waiting for a vertex",
            state.queued_bytes as u64,
        ),
        (
            "catching_up",
            "Whether it fetches commits",
            state.catching_up.into(),
        ),
        (
            "alarm",
            "Whether it needs its operator",
            state.alarm.is_some().into(),
        ),
        ("log_bytes", "The size of the log", status.disk_bytes),
    ] {
        registry.register(name, help, ConstGauge::new(value as i64));
    }
}
