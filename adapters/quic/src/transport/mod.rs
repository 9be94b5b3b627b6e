//! Authenticated links, each to the holder of one key, which carry frames and may lose them.

pub(crate) mod accept;
pub(crate) mod access;
mod backlog;
mod backoff;
mod budget;
mod congestion;
mod distance;
pub(crate) mod endpoint;
mod fixed;
mod frame;
pub(crate) mod hello;
pub(crate) mod keeper;
mod link;
mod own_keys;
mod pace;
mod queue;
mod reader;
pub(crate) mod resolver;
mod session;
pub(crate) mod table;
mod tls;

use std::net::UdpSocket;
use std::sync::atomic::AtomicUsize;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::epochs::{Epoch, Recipients};
pub(crate) use kith_core::proof::PublicKey as Key;
use kith_core::trust::MAX_NODES;
use kith_core::{NodeId, NodeSet};
use kith_store::HandoverFiles;
use quinn::Connection;
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::task::JoinSet;
use tracing::{Instrument, Span};

use self::accept::Past;
use self::budget::Budget;
pub use self::distance::Distance;
use self::endpoint::Endpoint;
pub(crate) use self::frame::Frame;
pub use self::frame::Lane;
use self::hello::{Close, Greeted, Hello};
pub(crate) use self::link::Link;
use self::resolver::{Lookup, Resolver};
use self::table::Table;
pub(crate) use self::table::{Peer, Wiring};
use crate::{Error, Followers, LinkKey, LinkStatus, Network, lock};

/// How long closing waits for the peers to hear of it.
const CLOSE_PATIENCE: Duration = Duration::from_millis(500);
/// What a frame costs in a queue beyond its bytes.
const FRAME_OVERHEAD_BYTES: usize = 128;

/// News from a peer.
#[derive(Debug)]
pub enum Arrival {
    /// A link has come up.
    Connected {
        /// Whether the peer runs the first release.
        is_first_release: bool,
    },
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

/// What a node's links are made of, whichever epoch it is in.
pub(crate) struct Outfit {
    pub(crate) network: Network,
    /// Oldest first, and at least one.
    pub(crate) keys: Vec<LinkKey>,
    pub(crate) followers: Followers,
    /// For knowing past keys.
    pub(crate) handovers: Option<HandoverFiles>,
    pub(crate) lookup: Lookup,
    /// Only in a benchmark.
    pub(crate) distance: Option<Distance>,
}

type Deliver = dyn Fn(Key, Arrival, Credit) + Send + Sync;
type Caller = (Arc<Link>, Connection);

/// What all tasks of one transport share.
struct Context {
    genesis: Epoch,
    latest: Mutex<Epoch>,
    past: Past,
    hello: Hello,
    endpoint: Endpoint,
    lookup: Lookup,
    followers: Followers,
    table: Mutex<Table>,
    max_message_bytes: AtomicUsize,
    max_vertex_bytes: AtomicUsize,
    /// For all guests together.
    guest_budget: Budget,
    deliver: Box<Deliver>,
    callers: mpsc::Sender<Caller>,
    runtime: Handle,
    span: Span,
}

/// One node's links.
pub struct Transport {
    context: Arc<Context>,
    callers: tokio::sync::Mutex<mpsc::Receiver<Caller>>,
}

impl Context {
    fn hello(&self) -> Hello {
        let latest = lock(&self.latest).number();
        Hello {
            latest,
            ..self.hello
        }
    }
}

impl Transport {
    /// Starts to dial and to accept, on the current runtime. `deliver` runs on the links' tasks.
    pub(crate) fn start_with(
        outfit: Outfit,
        wiring: Wiring,
        socket: UdpSocket,
        deliver: impl Fn(Key, Arrival, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let (callers, called) = mpsc::channel(2 * MAX_NODES);
        let context = Arc::new(Context {
            genesis: outfit.network.genesis().clone(),
            latest: Mutex::new(wiring.latest.clone()),
            hello: Hello::new(outfit.network.genesis())?,
            endpoint: Endpoint::new(&outfit, socket)?,
            past: Past::new(outfit.handovers),
            lookup: outfit.lookup,
            followers: outfit.followers,
            table: Mutex::default(),
            max_message_bytes: AtomicUsize::new(0),
            max_vertex_bytes: AtomicUsize::new(0),
            guest_budget: reader::guest_budget(),
            deliver: Box::new(deliver),
            callers,
            runtime: Handle::current(),
            span: Span::current(),
        });
        lock(&context.table).tasks = Some(JoinSet::new());
        context.rewire(wiring);
        if let Some(tasks) = &mut lock(&context.table).tasks {
            tasks.spawn(accept::run(context.clone()).in_current_span());
        }
        let callers = called.into();
        Ok(Self { context, callers })
    }

    /// Makes and ends links as `wiring` says. Those that it still names stay up.
    pub(crate) fn rewire(&self, wiring: Wiring) {
        self.context.rewire(wiring);
    }

    /// Answers under this key too from now on.
    pub(crate) fn add_key(&self, key: &LinkKey) {
        self.context.endpoint.keys().add(key);
    }

    /// No longer answers or dials under these keys. Gives those that are left.
    pub(crate) fn remove_keys(&self, spent: &[Key]) -> Vec<Key> {
        self.context.endpoint.keys().remove(spent)
    }

    /// A connection to whoever has answered under another key at the address of `link`, if it claims a
    /// later epoch. That may be the same node after a change of key, but nothing proves it.
    pub(crate) async fn dial_successor(&self, link: &Link) -> Option<Greeted> {
        link.last_error()
            .filter(|error| error.contains(tls::WRONG_KEY))?;
        let (context, address) = (&self.context, link.terms.borrow().address.clone()?);
        let resolver = Resolver::new(&address, context.lookup.clone());
        let greeted = context.dial(tls::ANY_KEY, &resolver).await.ok()?;
        (greeted.theirs.latest > context.hello().latest).then_some(greeted)
    }

    /// Queues each frame for those of its recipients whose link has room. It never waits. For a link
    /// that is down, a little of the last three seconds is kept. The frames for one peer leave
    /// together, and so share datagrams.
    pub(crate) fn send_all(&self, frames: &[(Recipients, Frame)]) {
        if frames.is_empty() {
            return;
        }
        let (table, mut theirs) = (lock(&self.context.table), Vec::new());
        for (&key, link) in table
            .links
            .iter()
            .filter(|(_, link)| link.access().trades())
        {
            // Nearly all frames of a batch are of one epoch.
            let mut seat = None::<(u64, Option<NodeId>)>;
            let is_theirs = |(to, _): &&(Recipients, Frame)| match to {
                Recipients::Seats(epoch, nodes) => {
                    seat.take_if(|(number, _)| *number != epoch.number());
                    let (_, node) =
                        seat.get_or_insert_with(|| (epoch.number(), epoch.holder_of(key)));
                    node.is_some_and(|node| nodes.contains(node))
                }
                other => other.keys().any(|recipient| recipient == key),
            };
            theirs.extend(frames.iter().filter(is_theirs).map(|(_, frame)| frame));
            if !theirs.is_empty() {
                link.send(theirs.drain(..));
            }
        }
    }

    pub(crate) fn link(&self, key: Key) -> Option<Arc<Link>> {
        self.context.link(key)
    }

    /// The links to the nodes of `epoch`, which leaves out this one.
    pub(crate) fn links_in(&self, epoch: &Epoch) -> Vec<(NodeId, Arc<Link>)> {
        let table = lock(&self.context.table);
        let link = |(node, key)| Some((node, table.links.get(&key)?.clone()));
        let keys = epoch.seats().map(|(node, seat)| (node, seat.key));
        keys.filter_map(link).collect()
    }

    /// The nodes of `epoch` whose link passes `test`.
    pub(crate) fn nodes_with(&self, epoch: &Epoch, test: impl Fn(&Link) -> bool) -> NodeSet {
        let links = self.links_in(epoch).into_iter();
        links
            .filter(|(_, link)| test(link))
            .map(|(node, _)| node)
            .collect()
    }

    /// The state of the link to each node of `epoch` but `me`.
    pub(crate) fn statuses(&self, epoch: &Epoch, me: NodeId) -> Vec<LinkStatus> {
        let status = |node, link: Option<Arc<Link>>| {
            link.map_or_else(|| LinkStatus::new(node), |link| link.status(node))
        };
        let peers = epoch.seats().filter(|(node, _)| *node != me);
        peers
            .map(|(node, seat)| status(node, self.link(seat.key)))
            .collect()
    }

    /// Waits for a new connection that can carry requests, whichever end has dialled.
    pub(crate) async fn next_caller(&self) -> Option<Caller> {
        self.callers.lock().await.recv().await
    }

    pub(crate) fn follower_count(&self) -> usize {
        lock(&self.context.table).follower_count()
    }

    /// How long an answer takes: a round trip, or a vertex's time on the wire if that is longer.
    pub(crate) fn typical_delay(&self, epoch: &Epoch, me: NodeId) -> Duration {
        let links = self.links_in(epoch).into_iter();
        let delays = links.filter_map(|(peer, link)| Some((link.delay()?, peer)));
        pace::typical_delay(delays.collect(), epoch.trust().formula(me))
    }

    /// Closes all links, and waits briefly for the peers to hear of it.
    pub async fn close(&self) {
        let endpoints = self.context.endpoint.all();
        for quic in &endpoints {
            quic.close(Close::Shutdown.code(), b"it is shutting down");
        }
        let tasks = lock(&self.context.table).tasks.take();
        tasks.unwrap_or_default().shutdown().await;
        (lock(&self.context.table).links.values()).for_each(|link| link.disconnect());
        for quic in endpoints {
            let _ = tokio::time::timeout(CLOSE_PATIENCE, quic.wait_idle()).await;
        }
        self.context.endpoint.release_socket();
    }

    /// Closes the connection to a node of the latest epoch, whatever is under way.
    #[cfg(test)]
    pub(crate) fn cut(&self, peer: NodeId) {
        let key = lock(&self.context.latest).seat(peer).unwrap().key;
        self.link(key).inspect(|link| link.disconnect());
    }

    #[cfg(test)]
    pub(crate) fn link_count(&self) -> usize {
        lock(&self.context.table).links.len()
    }
}

/// The tasks hold the context, so they would outlive it.
impl Drop for Transport {
    fn drop(&mut self) {
        let tasks = lock(&self.context.table).tasks.take();
        drop(tasks);
    }
}
