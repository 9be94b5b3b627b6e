//! Authenticated links, each to the holder of one key, which carry frames and may lose them.

pub(crate) mod accept;
mod backlog;
mod budget;
mod congestion;
pub(crate) mod dialer;
mod distance;
pub(crate) mod endpoint;
pub(crate) mod fixed;
pub(crate) mod hello;
mod link;
mod own_keys;
mod pace;
mod queue;
mod reader;
pub(crate) mod requests;
pub(crate) mod resolver;
mod session;
mod signatures;
mod table;
#[cfg(test)]
mod tests;
mod throttle;
mod tls;

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::NodeId;
use kith_core::epochs::{Epoch, Recipients};
use kith_core::proof::PublicKey as Key;
use kith_core::replica::{Channel, Event, Packet, Peers};
pub use kith_node::links::{Credit, Distance, Setup};
use kith_node::links::{Links, Lookup};
use kith_store::HandoverFiles;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tracing::Span;

use self::budget::Budget;
use self::endpoint::Endpoint;
use self::hello::{Close, Hello};
use self::link::Link;
use self::queue::Frame;
pub use self::queue::Lane;
use self::requests::Share;
use self::table::Table;
use self::throttle::Throttle;
use crate::{Error, LinkKey, LinkStatus, lock};

/// How long closing waits for the peers to hear of it.
const CLOSE_PATIENCE: Duration = Duration::from_millis(500);
/// What a frame costs in a queue beyond its bytes.
const FRAME_OVERHEAD_BYTES: usize = 128;

/// News from a peer.
#[derive(Debug)]
pub enum Arrival {
    /// A whole frame from one of the two lanes.
    Frame(Bytes),
    /// Anything else.
    Event(Event),
}

/// One node's links.
pub struct Transport(Arc<Context>);

/// What all tasks of one transport share.
struct Context {
    genesis: Epoch,
    peers: Mutex<Peers>,
    handovers: Option<HandoverFiles>,
    /// For looking up diallers in them.
    lookups: Throttle,
    hello: Hello,
    endpoint: Endpoint,
    lookup: Lookup,
    table: Mutex<Table>,
    /// For all guests together.
    guest_budget: Budget,
    deliver: Box<dyn Fn(Key, Arrival, Credit) + Send + Sync>,
    /// For followers and guests, and then for contacts.
    shares: [Share; 2],
    runtime: Handle,
    span: Span,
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

    fn deliver_packet(&self, from: Key, packet: Packet, credit: Credit) {
        (self.deliver)(from, Arrival::Event(Event::Received(from, packet)), credit);
    }

    /// The frames for one peer leave together, and so share datagrams.
    fn send_frames(&self, frames: &[(Recipients, Frame)]) {
        if frames.is_empty() {
            return;
        }
        let (table, mut theirs) = (lock(&self.table), Vec::new());
        for link in table.links.values().filter(|link| link.terms().trades()) {
            // Nearly all frames of a batch are of one epoch.
            let mut seat = None::<(u64, Option<NodeId>)>;
            let is_theirs = |(to, _): &&(Recipients, Frame)| match to {
                Recipients::Seats(epoch, nodes) => {
                    seat.take_if(|(number, _)| *number != epoch.number());
                    let (_, node) =
                        seat.get_or_insert_with(|| (epoch.number(), epoch.holder_of(link.key)));
                    node.is_some_and(|node| nodes.contains(node))
                }
                other => other.keys().any(|recipient| recipient == link.key),
            };
            theirs.extend(frames.iter().filter(is_theirs).map(|(_, frame)| frame));
            if !theirs.is_empty() {
                link.send(theirs.drain(..));
            }
        }
    }

    /// For a packet that takes neither lane.
    fn send_aside(self: &Arc<Self>, link: Arc<Link>, packet: Packet) {
        match (packet.channel(), link.session()) {
            (Channel::Request(number), _) => self.ask(link, number, packet),
            (Channel::Response(number), Some(session)) => session.respond(number, packet),
            (Channel::Signatures, Some(session)) => {
                let [_, body] = packet.body();
                let _ = session.signatures.outgoing.send(body);
            }
            (Channel::Haste, Some(session)) => session.signatures.haste.notify_one(),
            _ => {}
        }
    }
}

impl Transport {
    /// Starts to dial and to accept, on the current runtime. `deliver` runs on the links' tasks.
    fn start(
        mut setup: Setup,
        peers: Peers,
        deliver: impl Fn(Key, Arrival, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let context = Arc::new(Context {
            genesis: setup.network.genesis().clone(),
            peers: Mutex::new(peers.clone()),
            hello: Hello::new(setup.network.genesis()),
            endpoint: Endpoint::new(&mut setup)?,
            handovers: setup.handovers,
            lookups: Throttle::new(),
            lookup: setup.lookup,
            table: Mutex::new(Table {
                links: Default::default(),
                tasks: Some(JoinSet::new()),
            }),
            guest_budget: reader::guest_budget(),
            deliver: Box::new(deliver),
            shares: [Share::new(), Share::new()],
            runtime: Handle::current(),
            span: Span::current(),
        });
        context.rewire(peers);
        context.spawn(&mut lock(&context.table), accept::run(context.clone()));
        Ok(Self(context))
    }
}

impl Links for Transport {
    fn open(
        setup: Setup,
        peers: Peers,
        deliver: impl Fn(Event, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        Self::start(setup, peers, move |peer, arrival, credit| {
            // Decoding on the link's task keeps the hashing of vertices off the driver.
            let event = match arrival {
                Arrival::Frame(body) => {
                    Event::Received(peer, Packet::from_body(Channel::Bulk, body))
                }
                Arrival::Event(event) => event,
            };
            deliver(event, credit);
        })
    }

    fn local_address(&self) -> Option<SocketAddr> {
        self.0.endpoint.quic.local_addr().ok()
    }

    fn rewire(&self, peers: Peers) {
        self.0.rewire(peers);
    }

    fn set_keys(&self, keys: &[LinkKey]) {
        self.0.endpoint.keys().set(keys);
    }

    fn send_packets(&self, packets: Vec<(Recipients, Packet)>) {
        let mut frames = Vec::new();
        for (to, packet) in packets {
            match packet.channel() {
                Channel::Votes => frames.push((to, Frame::new(Lane::Votes, packet.body()))),
                Channel::Bulk => frames.push((to, Frame::new(Lane::Bulk, packet.body()))),
                _ => (to.keys().filter_map(|key| self.0.link(key)))
                    .for_each(|link| self.0.send_aside(link, packet.clone())),
            }
        }
        self.0.send_frames(&frames);
    }

    fn is_crowded(&self, caller: Key) -> bool {
        (self.0.link(caller)).is_some_and(|link| self.0.share_of(&link).is_spent())
    }

    fn follower_count(&self) -> usize {
        lock(&self.0.table).follower_count()
    }

    fn fresh_delays(&self) -> Vec<(Key, Duration)> {
        let table = lock(&self.0.table);
        let contacts = table.links.values().filter(|link| link.is_contact());
        let delay = |link: &Arc<Link>| Some((link.key, link.fresh_delay()?));
        contacts.filter_map(delay).collect()
    }

    fn status(&self, key: Key) -> LinkStatus {
        (self.0.link(key)).map_or_else(LinkStatus::default, |link| link.status())
    }

    fn lacks_room(&self, peer: Key) -> bool {
        let session = self.0.link(peer).and_then(|link| link.session());
        session.is_some_and(|session| !session.queues[Lane::Bulk as usize].is_roomy())
    }

    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        let tasks = lock(&self.0.table).tasks.take();
        let endpoints = self.0.endpoint.all();
        for quic in &endpoints {
            quic.close(Close::Shutdown.code(), b"it is shutting down");
        }
        Box::pin(async move {
            tasks.unwrap_or_default().shutdown().await;
            for quic in endpoints {
                let _ = tokio::time::timeout(CLOSE_PATIENCE, quic.wait_idle()).await;
            }
            self.0.endpoint.release_socket();
        })
    }
}

/// The tasks hold the context, so they would outlive it.
impl Drop for Transport {
    fn drop(&mut self) {
        let tasks = lock(&self.0.table).tasks.take();
        drop(tasks);
    }
}
