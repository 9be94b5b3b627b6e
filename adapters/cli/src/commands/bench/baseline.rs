//! The least that any ordering must do: each node sends its transactions to all over the same
//! links, and hashes and durably stores everyone's. It always runs at saturation.

use std::fs::{self, File};
use std::hint::black_box;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::ensure;
use bytes::Bytes;
use kith_core::ordering::Params;
use kith_core::trust::Admissible;
use kith_core::{Digest, NodeId, NodeSet};
use kith_quic::transport::{Arrival, Credit, Lane, Transport};
use tokio::time::Instant;

use super::geography::Geography;
use super::load::Load;
use super::measure::pass_time;
use crate::commands::demo::cluster;

/// The chunks that a node may have sent and that are not yet stored everywhere. It is as much as a
/// Kith node has in flight, and fits the links' queues, so that nothing is dropped.
const WINDOW_CHUNKS: u64 = 8;
/// A file is deleted at this size, as old segments are.
const FILE_BYTES: usize = 256 << 20;
const SETTLE: Duration = Duration::from_millis(300);

enum Input {
    Chunk(NodeId, Bytes, Option<Credit>),
    /// The window has moved.
    Room,
    Stop,
}

/// What the nodes learn of each other for free.
struct Board {
    inboxes: Vec<mpsc::Sender<Input>>,
    /// By author, and then by the node that has stored them.
    stored_chunks: Vec<Vec<AtomicU64>>,
}

impl Board {
    fn stored_everywhere(&self, author: usize) -> u64 {
        let counts = self.stored_chunks[author].iter();
        counts.map(|c| c.load(Ordering::SeqCst)).min().unwrap_or(0)
    }

    fn total(&self) -> u64 {
        let authors = 0..self.inboxes.len();
        authors.map(|author| self.stored_everywhere(author)).sum()
    }
}

/// Stops the workers, however the run ends.
struct StopGuard(Arc<Board>);

impl Drop for StopGuard {
    fn drop(&mut self) {
        for inbox in &self.0.inboxes {
            let _ = inbox.send(Input::Stop);
        }
    }
}

struct Worker {
    me: NodeId,
    peers: NodeSet,
    transport: Arc<Transport>,
    inputs: mpsc::Receiver<Input>,
    board: Arc<Board>,
    chunk: Bytes,
    path: PathBuf,
}

/// Transactions each second that all nodes have stored.
pub(super) async fn run(
    trust: &Admissible,
    params: Params,
    dir: &Path,
    load: Load,
    geography: Option<&Geography>,
) -> anyhow::Result<f64> {
    let (network, members) = cluster::deal(trust, params)?;
    let (inboxes, inputs): (Vec<_>, Vec<_>) = members.iter().map(|_| mpsc::channel()).unzip();
    let counts = || members.iter().map(|_| AtomicU64::new(0)).collect();
    let board = Arc::new(Board {
        inboxes,
        stored_chunks: members.iter().map(|_| counts()).collect(),
    });
    let mut transports = Vec::new();
    for ((secret, socket), inbox) in members.into_iter().zip(board.inboxes.clone()) {
        let deliver = move |author, arrival, credit| {
            if let Arrival::Frame(chunk) = arrival {
                black_box(Digest::of(&chunk));
                let _ = inbox.send(Input::Chunk(author, chunk, Some(credit)));
            }
        };
        let distance = geography.map(|geography| geography.seen_from(secret.node()));
        let transport = Transport::start_at(distance, &network, &secret, socket, deliver)?;
        transports.push(Arc::new(transport));
    }
    let links = || Vec::from_iter(transports.iter().flat_map(|transport| transport.links()));
    let connections = || links().iter().map(|link| link.connections).sum::<u64>();
    cluster::await_links(links).await?;
    // Dials that have crossed settle first, because the baseline repairs no loss.
    tokio::time::sleep(SETTLE).await;
    let connections_before = connections();

    let (guard, mut workers) = (StopGuard(board.clone()), Vec::new());
    for ((me, transport), inputs) in trust.nodes().iter().zip(&transports).zip(inputs) {
        let worker = Worker {
            me,
            peers: trust.nodes().difference(&NodeSet::of(me)),
            transport: transport.clone(),
            inputs,
            board: board.clone(),
            chunk: vec![1; load.batch * load.size].into(),
            path: dir.join(me.0.to_string()),
        };
        workers.push(tokio::task::spawn_blocking(|| worker.run()));
    }
    pass_time("warming up the baseline", Instant::now() + load.warm_up).await;
    let (before, started) = (board.total(), Instant::now());
    pass_time("measuring the baseline", started + load.duration).await;
    let chunks_per_s = (board.total() - before) as f64 / started.elapsed().as_secs_f64();
    let intact = connections() == connections_before;

    drop(guard);
    for worker in workers {
        worker.await??;
    }
    ensure!(
        intact,
        "a link of the baseline broke, so its figure would be too low"
    );
    Ok(chunks_per_s * load.batch as f64)
}

impl Worker {
    fn run(self) -> io::Result<()> {
        let (mut file, mut file_bytes) = (File::create(&self.path)?, 0);
        let (mut sent, mut chunks, mut at_hand) = (0, Vec::new(), Vec::new());
        loop {
            while sent < self.board.stored_everywhere(self.me.index()) + WINDOW_CHUNKS {
                black_box(Digest::of(&self.chunk));
                self.transport.send(&self.peers, Lane::Bulk, &self.chunk);
                at_hand.push(Input::Chunk(self.me, self.chunk.clone(), None));
                sent += 1;
            }
            if at_hand.is_empty() {
                at_hand.extend(self.inputs.recv());
            }
            at_hand.extend(self.inputs.try_iter());
            for input in at_hand.drain(..) {
                match input {
                    Input::Chunk(author, chunk, _credit) => chunks.push((author.index(), chunk)),
                    Input::Room => {}
                    Input::Stop => return Ok(()),
                }
            }
            file_bytes += self.store(&mut file, &mut chunks)?;
            if file_bytes >= FILE_BYTES {
                fs::remove_file(&self.path)?;
                let old = std::mem::replace(&mut file, File::create(&self.path)?);
                // Closing it frees its blocks, which takes long.
                thread::spawn(|| drop(old));
                file_bytes = 0;
            }
        }
    }

    fn store(&self, file: &mut File, chunks: &mut Vec<(usize, Bytes)>) -> io::Result<usize> {
        let bytes = chunks.iter().map(|(_, chunk)| chunk.len()).sum();
        if bytes > 0 {
            for (_, chunk) in &*chunks {
                file.write_all(chunk)?;
            }
            file.sync_data()?;
            // As the log does, so that neither side pays for fresh pages.
            #[cfg(target_os = "linux")]
            rustix::fs::fadvise(&*file, 0, None, rustix::fs::Advice::DontNeed)?;
        }
        for (author, _) in chunks.drain(..) {
            self.board.stored_chunks[author][self.me.index()].fetch_add(1, Ordering::SeqCst);
            let _ = self.board.inboxes[author].send(Input::Room);
        }
        Ok(bytes)
    }
}
