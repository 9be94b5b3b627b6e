//! Authenticated links, each to the holder of one key, which carry frames and may lose them.

pub(crate) mod accept;
pub(crate) mod access;
mod backlog;
mod backoff;
mod budget;
mod congestion;
pub(crate) mod dialer;
mod distance;
pub(crate) mod endpoint;
pub(crate) mod fixed;
mod frame;
pub(crate) mod hello;
mod link;
mod links;
mod own_keys;
mod pace;
mod queue;
mod rate;
mod reader;
pub(crate) mod requests;
pub(crate) mod resolver;
mod session;
mod signatures;
pub(crate) mod table;
mod tls;

use std::net::UdpSocket;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::NodeId;
use kith_core::epochs::{Epoch, Recipients};
pub(crate) use kith_core::proof::PublicKey as Key;
use kith_core::replica::{Channel, Packet, Peers};
use kith_node::links::Lookup;
pub use kith_node::links::{Credit, Distance, Setup};
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tracing::{Instrument, Span};

use self::accept::Past;
use self::budget::Budget;
use self::endpoint::Endpoint;
pub(crate) use self::frame::Frame;
pub use self::frame::Lane;
use self::hello::{Close, Hello};
pub(crate) use self::link::Link;
use self::requests::Share;
use self::table::Table;
use crate::{Error, Followers, lock};

/// How long closing waits for the peers to hear of it.
const CLOSE_PATIENCE: Duration = Duration::from_millis(500);
/// What a frame costs in a queue beyond its bytes.
const FRAME_OVERHEAD_BYTES: usize = 128;

/// News from a peer.
#[derive(Debug)]
pub enum Arrival {
    /// A link has come up.
    Connected,
    /// It has gone down.
    Disconnected,
    /// A whole frame.
    Frame(Bytes),
    /// What has come beside the two lanes.
    Packet(Packet),
    /// The length of a frame that no correct node sends. The link is closed.
    Oversized,
}

type Deliver = dyn Fn(Key, Arrival, Credit) + Send + Sync;

/// What all tasks of one transport share.
struct Context {
    genesis: Epoch,
    peers: Mutex<Peers>,
    past: Past,
    hello: Hello,
    endpoint: Endpoint,
    lookup: Lookup,
    followers: Followers,
    table: Mutex<Table>,
    /// For all guests together.
    guest_budget: Budget,
    deliver: Box<Deliver>,
    /// For followers and guests, and then for contacts.
    shares: [Share; 2],
    runtime: Handle,
    span: Span,
}

/// One node's links.
pub struct Transport {
    context: Arc<Context>,
}

impl Context {
    /// The last epoch that the node knows of.
    fn latest(&self) -> Epoch {
        lock(&self.peers).latest.clone()
    }

    fn hello(&self) -> Hello {
        Hello {
            latest: self.latest().number(),
            ..self.hello
        }
    }
}

impl Transport {
    /// Starts to dial and to accept, on the current runtime. `deliver` runs on the links' tasks.
    pub(crate) fn start_with(
        setup: Setup,
        peers: Peers,
        socket: UdpSocket,
        deliver: impl Fn(Key, Arrival, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let context = Arc::new(Context {
            genesis: setup.network.genesis().clone(),
            peers: Mutex::new(peers.clone()),
            hello: Hello::new(setup.network.genesis())?,
            endpoint: Endpoint::new(&setup, socket)?,
            past: Past::new(setup.handovers),
            lookup: setup.lookup,
            followers: setup.followers,
            table: Mutex::default(),
            guest_budget: reader::guest_budget(),
            deliver: Box::new(deliver),
            shares: [Share::new(), Share::new()],
            runtime: Handle::current(),
            span: Span::current(),
        });
        lock(&context.table).tasks = Some(JoinSet::new());
        context.rewire(peers);
        if let Some(tasks) = &mut lock(&context.table).tasks {
            tasks.spawn(accept::run(context.clone()).in_current_span());
        }
        Ok(Self { context })
    }

    pub(super) fn send_aside(&self, link: Arc<Link>, packet: Packet) {
        match (packet.channel(), link.session()) {
            (Channel::Request(number), _) => {
                let (context, turn) = (self.context.clone(), link.requests.clone());
                // Beyond that it is lost, and the replica's patience runs out.
                let Ok(turn) = turn.try_acquire_owned() else {
                    return;
                };
                let asking = async move { context.ask(&link, number, packet, Some(turn)).await };
                self.context.spawn(&mut lock(&self.context.table), asking);
            }
            (Channel::Response(number), Some(session)) => {
                let place = self.context.share_of(&link).large_responses.clone();
                session.calls.respond(number, (packet, place));
            }
            (Channel::Signatures, Some(session)) => {
                let [_, body] = packet.body();
                let _ = session.signatures.outgoing.send(body);
            }
            (Channel::Haste, Some(session)) => session.signatures.haste.notify_one(),
            _ => {}
        }
    }

    /// Queues each frame for those of its recipients whose link has room. It never waits. For a link
    /// that is down, a little of the last three seconds is kept. The frames for one peer leave
    /// together, and so share datagrams.
    fn send_all(&self, frames: &[(Recipients, Frame)]) {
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

    /// Closes all links, and waits briefly for the peers to hear of it.
    pub async fn shut_down(&self) {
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
        let key = self.context.latest().seat(peer).unwrap().key;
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
