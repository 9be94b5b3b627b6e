//! Authenticated links to all peers, which carry frames and may lose them.

mod accept;
mod backoff;
pub(crate) mod endpoint;
pub(crate) mod hello;
mod link;
mod pace;
mod queue;
mod session;
mod tls;

use std::net::UdpSocket;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::{NodeId, NodeSet};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::task::JoinSet;
use tracing::Instrument;

use self::endpoint::Endpoint;
use self::hello::{Close, Hello};
use self::link::Link;
use crate::{Error, LinkStatus, Network, Secret, lock};

/// How long closing waits for the peers to hear of it.
const CLOSE_PATIENCE: Duration = Duration::from_millis(500);
/// What a frame costs in a queue beyond its bytes.
const FRAME_OVERHEAD_BYTES: usize = 128;

/// One of the two streams to a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Small messages, which go first.
    Votes,
    /// Vertices and summaries.
    Bulk,
}

/// News from a peer.
#[derive(Debug)]
pub enum Arrival {
    /// A link has come up.
    Connected,
    /// A whole frame.
    Frame(Bytes),
    /// The length of a frame that no correct node sends. The link is closed.
    Oversized,
}

/// An arrival's share of its peer's budget. The link stops reading while the budget is spent.
#[derive(Debug)]
pub struct Credit {
    _permit: OwnedSemaphorePermit,
}

type Deliver = dyn Fn(NodeId, Arrival, Credit) + Send + Sync;

/// What all tasks of one transport share.
struct Context {
    me: NodeId,
    network: Network,
    hello: Hello,
    endpoint: Endpoint,
    /// By node. This node's own is never used.
    links: Vec<Link>,
    deliver: Box<Deliver>,
}

/// One node's links.
pub struct Transport {
    context: Arc<Context>,
    tasks: Mutex<JoinSet<()>>,
}

impl Transport {
    /// Starts to dial and to accept, on the current runtime. `deliver` runs on the links' tasks.
    pub fn start(
        network: &Network,
        secret: &Secret,
        socket: UdpSocket,
        deliver: impl Fn(NodeId, Arrival, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (me, config) = (secret.node(), network.config());
        let (links, accepted): (Vec<_>, Vec<_>) = (config.trust().nodes().iter())
            .map(|peer| {
                let (sender, receiver) = mpsc::channel(1);
                (Link::new(peer, config, sender), (peer, receiver))
            })
            .unzip();
        let context = Arc::new(Context {
            me,
            network: network.clone(),
            hello: Hello::new(config)?,
            endpoint: Endpoint::new(network, secret, socket)?,
            links,
            deliver: Box::new(deliver),
        });
        let mut tasks = JoinSet::new();
        tasks.spawn(accept::run(context.clone()).in_current_span());
        for (peer, accepted) in accepted.into_iter().filter(|(peer, _)| *peer != me) {
            tasks.spawn(link::maintain(context.clone(), peer, accepted).in_current_span());
        }
        let tasks = Mutex::new(tasks);
        Ok(Self { context, tasks })
    }

    /// Queues a frame for each peer whose link is up and has room. It never waits.
    pub fn send(&self, to: &NodeSet, lane: Lane, frame: &Bytes) {
        for link in to.iter().filter_map(|p| self.context.links.get(p.index())) {
            link.send(lane, frame);
        }
    }

    /// The state of the link to each peer.
    pub fn links(&self) -> Vec<LinkStatus> {
        let peers = self.context.network.peers_of(self.context.me);
        let status = |peer: NodeId| self.context.links[peer.index()].status();
        peers.iter().map(status).collect()
    }

    /// How long an answer takes: a round trip, or a vertex's time on the wire if that is longer.
    /// It is the median over the links that are up, which no single peer can stretch.
    pub(crate) fn typical_delay(&self) -> Duration {
        let mut delays: Vec<_> = self.context.links.iter().filter_map(Link::delay).collect();
        delays.sort_unstable();
        let median = delays.get(delays.len().saturating_sub(1) / 2);
        median.copied().unwrap_or_default()
    }

    /// Closes all links, and waits briefly for the peers to hear of it.
    pub async fn close(&self) {
        let quic = &self.context.endpoint.quic;
        quic.close(Close::Shutdown.code(), b"it is shutting down");
        let mut tasks = std::mem::take(&mut *lock(&self.tasks));
        tasks.shutdown().await;
        self.context.links.iter().for_each(Link::disconnect);
        let _ = tokio::time::timeout(CLOSE_PATIENCE, quic.wait_idle()).await;
        self.context.endpoint.release_socket();
    }

    /// Closes the connection to `peer`, whatever is under way.
    #[cfg(test)]
    pub(crate) fn cut(&self, peer: NodeId) {
        self.context.links[peer.index()].disconnect();
    }
}
