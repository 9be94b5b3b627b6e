//! Offering transactions, and timing each from when it was due until its node commits it.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use hdrhistogram::Histogram;
use kith_core::CommitIndex;
use kith_quic::Node;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::http::Poster;
use super::measure::{cpu_seconds, pass_time, peak_rss_mib};
use super::signatures::Signatures;

/// A transaction starts with the microsecond at which it was due, and its number.
pub(super) const STAMP_BYTES: usize = 16;
/// How long transactions that were due in time may still take.
const DRAIN: Duration = Duration::from_secs(10);
const LATENCY_DIGITS: u8 = 3;

#[derive(Clone, Copy)]
pub(super) struct Load {
    pub(super) rate: Option<f64>,
    pub(super) size: usize,
    /// The transactions that fill a vertex.
    pub(super) batch: usize,
    pub(super) warm_up: Duration,
    pub(super) duration: Duration,
}

pub(super) struct Outcome {
    pub(super) tx_per_s: f64,
    /// In microseconds.
    pub(super) latencies: Histogram<u64>,
    pub(super) unfinished: u64,
    /// The bytes that links carried, for each byte of a transaction and each peer. At best 1.
    pub(super) traffic_ratio: f64,
    pub(super) cpu_s: f64,
    pub(super) peak_rss_mib: Option<f64>,
}

/// One node's part of the load: every transaction whose number leaves its index as a remainder.
struct Client {
    node: Arc<Node>,
    nodes: u64,
    load: Load,
    signatures: Option<Arc<Signatures>>,
    started: Instant,
    /// The time that is measured, in microseconds since `started`.
    window: Range<u64>,
    /// The transactions made so far that were due in the window.
    offered: AtomicU64,
    exhausted: AtomicBool,
}

/// What a node has committed of its own transactions, so that each is counted once.
struct Counts {
    committed: u64,
    committed_in_window: u64,
    /// Of those that were due in the window, whenever they were committed.
    latencies: Histogram<u64>,
}

pub(super) async fn apply(
    nodes: &[Arc<Node>],
    load: Load,
    signatures: Option<Arc<Signatures>>,
) -> anyhow::Result<Outcome> {
    let (started, end) = (Instant::now(), load.warm_up + load.duration);
    let client = |node: &Arc<Node>| Client {
        node: node.clone(),
        nodes: nodes.len() as u64,
        load,
        signatures: signatures.clone(),
        started,
        window: load.warm_up.as_micros() as u64..end.as_micros() as u64,
        offered: AtomicU64::new(0),
        exhausted: AtomicBool::new(false),
    };
    let clients: JoinSet<_> = nodes.iter().map(|node| client(node).run()).collect();
    pass_time("warming up", started + load.warm_up).await;
    let cpu_before = cpu_seconds();
    pass_time("measuring", started + end).await;
    let cpu_s = cpu_seconds() - cpu_before;

    let (mut committed, mut unfinished, mut latencies) = (0, 0, Histogram::new(LATENCY_DIGITS)?);
    let mut needed_bytes = 0;
    for finished in clients.join_all().await {
        let (counts, due) = finished?;
        needed_bytes += counts.committed * (load.size * (nodes.len() - 1)) as u64;
        committed += counts.committed_in_window;
        unfinished += due.saturating_sub(counts.latencies.len());
        latencies.add(&counts.latencies)?;
    }
    // Leaving them out would flatter a cluster that cannot keep up.
    latencies.record_n(DRAIN.as_micros() as u64, unfinished)?;
    let links = nodes.iter().flat_map(|node| node.status().links);
    let carried_bytes: u64 = links.map(|link| link.received_bytes).sum();
    Ok(Outcome {
        traffic_ratio: carried_bytes as f64 / needed_bytes as f64,
        tx_per_s: committed as f64 / load.duration.as_secs_f64(),
        latencies,
        unfinished,
        cpu_s,
        peak_rss_mib: peak_rss_mib(),
    })
}

impl Client {
    /// Returns the counts, and how many transactions were due in the window.
    async fn run(self) -> anyhow::Result<(Counts, u64)> {
        let mut counts = Counts {
            committed: 0,
            committed_in_window: 0,
            latencies: Histogram::new(LATENCY_DIGITS)?,
        };
        let both = async { tokio::try_join!(self.offer(), self.follow(&mut counts)) };
        let timed = timeout_at(self.instant(self.window.end) + DRAIN, both).await;
        timed.map_or(Ok(()), |finished| finished.map(drop))?;
        let mut due = self.offered.load(Ordering::Relaxed);
        if let (Some(rate), false) = (self.load.rate, self.exhausted.into_inner()) {
            due = due.max((rate * self.load.duration.as_secs_f64()) as u64 / self.nodes);
        }
        Ok((counts, due))
    }

    fn now(&self) -> u64 {
        self.started.elapsed().as_micros() as u64
    }

    fn instant(&self, micros: u64) -> Instant {
        self.started + Duration::from_micros(micros)
    }

    /// At a fixed rate the schedule does not wait for the node. Without one, all is due at once.
    fn due(&self, number: u64, now: u64) -> u64 {
        (self.load.rate).map_or(now, |rate| (number as f64 * 1e6 / rate) as u64)
    }

    /// Through HTTP if the node serves it, and through its handle otherwise.
    async fn offer(&self) -> anyhow::Result<()> {
        let poster = self.node.http_address().map(Poster::new);
        let (size, mut number) = (self.load.size, u64::from(self.node.status().node.0));
        loop {
            let now = self.now();
            let first_due = self.due(number, now);
            if first_due >= self.window.end {
                self.exhausted.store(true, Ordering::Relaxed);
                return Ok(());
            } else if first_due > now {
                sleep_until(self.instant(first_due)).await;
                continue;
            }
            let numbers = (number..).step_by(self.nodes as usize);
            let stamps = numbers.take(self.load.batch).map(|n| (self.due(n, now), n));
            let stamps = stamps.take_while(|&(due, _)| due <= now && due < self.window.end);
            let count = stamps.clone().count();
            let (mut buffer, mut measured) = (Vec::with_capacity(count * size), 0);
            for (due, number) in stamps {
                buffer.extend_from_slice([due, number].map(u64::to_le_bytes).as_flattened());
                buffer.resize(buffer.len() + size - STAMP_BYTES, number as u8);
                if let Some(signatures) = &self.signatures {
                    signatures.put_on(&mut buffer, number as u8);
                }
                measured += u64::from(self.window.contains(&due));
            }
            number += count as u64 * self.nodes;
            self.offered.fetch_add(measured, Ordering::Relaxed);
            let mut buffer = Bytes::from(buffer);
            let batch: Vec<_> = (0..count).map(|_| buffer.split_to(size)).collect();
            match &poster {
                Some(poster) => poster.submit_all(&batch).await?,
                None => self.node.submit_all(batch).await?,
            }
        }
    }

    async fn follow(&self, counts: &mut Counts) -> anyhow::Result<()> {
        let me = self.node.status().node;
        let (mut commits, mut timed) = (self.node.commits(CommitIndex(0)), 0);
        while !self.exhausted.load(Ordering::Relaxed)
            || timed < self.offered.load(Ordering::Relaxed)
        {
            // The last commit may come before the offer is known to have ended.
            let next = tokio::time::timeout(Duration::from_millis(200), commits.next());
            let Ok(commit) = next.await else { continue };
            let (commit, now) = (commit?, self.now());
            let own = commit.vertices().iter();
            let own = own.filter(|vertex| vertex.slot().author == me);
            for transaction in own.flat_map(|vertex| vertex.transactions()) {
                counts.committed += 1;
                counts.committed_in_window += u64::from(self.window.contains(&now));
                let due = transaction.first_chunk().copied().map(u64::from_le_bytes);
                if let Some(due) = due.filter(|due| self.window.contains(due)) {
                    counts.latencies.record(now - due)?;
                    timed += 1;
                }
            }
        }
        Ok(())
    }
}
