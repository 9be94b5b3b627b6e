//! Authenticated links to all peers, which carry frames and may lose them.

pub(crate) mod accept;
mod backlog;
mod backoff;
mod budget;
mod congestion;
mod distance;
pub(crate) mod endpoint;
pub(crate) mod hello;
pub(crate) mod link;
pub(crate) mod lobby;
mod pace;
mod queue;
pub(crate) mod resolver;
mod session;
mod source;
mod tls;

use std::net::UdpSocket;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::follow::FOLLOWER;
use kith_core::{NodeId, NodeSet};
use quinn::Connection;
use tokio::sync::{OwnedSemaphorePermit, mpsc, watch};
use tokio::task::JoinSet;
use tracing::Instrument;

pub use self::distance::Distance;
use self::endpoint::Endpoint;
use self::hello::{Close, Hello};
use self::link::Link;
use self::lobby::Lobby;
use self::resolver::{Lookup, Resolver};
use self::source::SourceLink;
use crate::{Error, Followers, LinkKey, LinkStatus, Network, Secret, Source, lock};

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

/// An arrival's share of its peer's budget. While that is spent the link pauses, and then drops.
#[derive(Debug)]
pub struct Credit {
    _permit: OwnedSemaphorePermit,
}

/// Who a node is on its links, and whom it links to besides its peers.
pub(crate) struct Identity {
    /// [`FOLLOWER`] if it has no peers.
    pub(crate) node: NodeId,
    pub(crate) key: LinkKey,
    pub(crate) followers: Followers,
    pub(crate) sources: Vec<Source>,
    /// Only in a benchmark.
    pub(crate) distance: Option<Distance>,
}

impl From<&Secret> for Identity {
    fn from(secret: &Secret) -> Self {
        Self {
            node: secret.node(),
            key: secret.link.clone(),
            followers: Followers::default(),
            sources: Vec::new(),
            distance: None,
        }
    }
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
    sources: Vec<SourceLink>,
    lobby: Lobby,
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
        Self::start_at(None, network, secret, socket, deliver)
    }

    /// Like [`start`](Self::start), as if the peers were at a distance.
    pub fn start_at(
        distance: Option<Distance>,
        network: &Network,
        secret: &Secret,
        socket: UdpSocket,
        deliver: impl Fn(NodeId, Arrival, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let identity = Identity {
            distance,
            ..secret.into()
        };
        Self::start_with(
            network,
            &identity,
            socket,
            &resolver::system_lookup(),
            deliver,
        )
    }

    pub(crate) fn start_with(
        network: &Network,
        identity: &Identity,
        socket: UdpSocket,
        lookup: &Lookup,
        deliver: impl Fn(NodeId, Arrival, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (me, config) = (identity.node, network.config());
        let (links, accepted): (Vec<_>, Vec<_>) = (config.trust().nodes().iter())
            .filter(|_| me != FOLLOWER)
            .map(|peer| {
                let (sender, receiver) = mpsc::channel(1);
                (Link::new(peer, config, sender), (peer, receiver))
            })
            .unzip();
        let context = Arc::new(Context {
            me,
            network: network.clone(),
            hello: Hello::new(config)?,
            endpoint: Endpoint::new(network, identity, socket, lookup)?,
            links,
            sources: identity
                .sources
                .iter()
                .cloned()
                .map(SourceLink::new)
                .collect(),
            lobby: Lobby::new(),
            deliver: Box::new(deliver),
        });
        let mut tasks = JoinSet::new();
        tasks.spawn(accept::run(context.clone()).in_current_span());
        for (peer, accepted) in accepted.into_iter().filter(|(peer, _)| *peer != me) {
            tasks.spawn(link::maintain(context.clone(), peer, accepted).in_current_span());
        }
        for (position, source) in identity.sources.iter().enumerate() {
            let resolver = Resolver::new(&source.address, lookup.clone());
            tasks.spawn(source::maintain(context.clone(), position, resolver).in_current_span());
        }
        let tasks = Mutex::new(tasks);
        Ok(Self { context, tasks })
    }

    /// Queues a frame for each peer whose link has room. It never waits. For a link that is down,
    /// a little of the last three seconds is kept.
    pub fn send(&self, to: &NodeSet, lane: Lane, frame: &Bytes) {
        self.send_all(&[(to.clone(), lane, frame.clone())]);
    }

    /// Like [`send`](Self::send). The frames for one peer leave together, and so share datagrams.
    pub(crate) fn send_all(&self, frames: &[(NodeSet, Lane, Bytes)]) {
        for (peer, link) in (0..).map(NodeId).zip(&self.context.links) {
            let theirs = frames.iter().filter(|(to, ..)| to.contains(peer));
            if theirs.clone().next().is_some() {
                link.send(theirs.map(|(_, lane, frame)| (*lane, frame)));
            }
        }
    }

    /// The state of the link to each peer.
    pub fn links(&self) -> Vec<LinkStatus> {
        let statuses = self.context.links.iter().map(Link::status);
        statuses
            .filter(|link| link.node != self.context.me)
            .collect()
    }

    /// The present connection to `peer`, as it changes.
    pub(crate) fn connections_to(&self, peer: NodeId) -> watch::Receiver<Option<Connection>> {
        self.context.links[peer.index()].connection.subscribe()
    }

    pub(crate) fn sources(&self) -> &[SourceLink] {
        &self.context.sources
    }

    /// Waits until a follower connects.
    pub(crate) async fn next_follower(&self) -> Option<Connection> {
        self.context.lobby.next().await
    }

    pub(crate) fn follower_count(&self) -> usize {
        self.context.lobby.count()
    }

    /// The peers whose link is up.
    pub(crate) fn connected(&self) -> NodeSet {
        self.peers(|link| link.session().is_some())
    }

    /// The peers that have been silent for less than `time`. Call it several times a second.
    pub(crate) fn heard_within(&self, time: Duration) -> NodeSet {
        self.peers(|link| link.silence() < time)
    }

    fn peers(&self, is_wanted: impl Fn(&Link) -> bool) -> NodeSet {
        let peers = self.context.network.peers_of(self.context.me);
        let is_wanted =
            |peer: &NodeId| self.context.links.get(peer.index()).is_some_and(&is_wanted);
        peers.iter().filter(is_wanted).collect()
    }

    /// Whether a whole answer fits the peer's queue beside the vertices. `None` if it has no link.
    pub(crate) fn has_room_for_answer(&self, peer: NodeId) -> Option<bool> {
        let session = self.context.links[peer.index()].session()?;
        Some(session.queues[Lane::Bulk as usize].is_roomy())
    }

    /// Takes `time` from what `peer` has for sending frames.
    pub(crate) fn charge(&self, peer: NodeId, time: Duration) {
        for budget in &self.context.links[peer.index()].budgets {
            budget.charge(time);
        }
    }

    /// How long an answer takes: a round trip, or a vertex's time on the wire if that is longer.
    pub(crate) fn typical_delay(&self) -> Duration {
        let trust = self.context.network.config().trust();
        let links = trust.nodes().iter().zip(&self.context.links);
        let delays = links.filter_map(|(peer, link)| Some((link.delay()?, peer)));
        pace::typical_delay(delays.collect(), trust.formula(self.context.me))
    }

    /// Closes all links, and waits briefly for the peers to hear of it.
    pub async fn close(&self) {
        let endpoints = self.context.endpoint.all();
        for quic in &endpoints {
            quic.close(Close::Shutdown.code(), b"it is shutting down");
        }
        let mut tasks = std::mem::take(&mut *lock(&self.tasks));
        tasks.shutdown().await;
        self.context.links.iter().for_each(Link::disconnect);
        for quic in endpoints {
            let _ = tokio::time::timeout(CLOSE_PATIENCE, quic.wait_idle()).await;
        }
        self.context.endpoint.release_socket();
    }

    /// Closes the connection to `peer`, whatever is under way.
    #[cfg(test)]
    pub(crate) fn cut(&self, peer: NodeId) {
        self.context.links[peer.index()].disconnect();
    }
}
