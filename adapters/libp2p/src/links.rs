//! Authenticated links: whom to dial, whom to let in, and which connection a packet takes.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use anyhow::Context;
use futures::{FutureExt, StreamExt};
use kith_core::proof::PublicKey;
use kith_core::replica::{Event, Packet, Peer, Peers};
use libp2p::connection_limits::{self, ConnectionLimits};
use libp2p::identity::{self, Keypair, ed25519};
use libp2p::swarm::dial_opts::DialOpts;
use libp2p::swarm::{ConnectionId, NetworkBehaviour, SwarmEvent};
use libp2p::{Multiaddr, PeerId, Stream, Swarm, SwarmBuilder, noise, ping, tcp, yamux};
use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::{Interval, interval};

use crate::protocol::Protocol;
use crate::stream::{self, Arrival, Outbox, QUEUE_PACKETS};

const DIAL_INTERVAL: Duration = Duration::from_millis(500);
const PING_INTERVAL: Duration = Duration::from_secs(1);
const MAX_HANDSHAKES: u32 = 64;
/// Two nodes may dial each other at the same time.
const MAX_CONNECTIONS_OF_ONE_KEY: usize = 2;
const MAX_CONNECTIONS_OF_STRANGERS: usize = 8;

#[derive(NetworkBehaviour)]
struct Behaviour {
    limits: connection_limits::Behaviour,
    ping: ping::Behaviour,
    kith: Protocol,
}

struct Connection {
    id: ConnectionId,
    key: PublicKey,
    /// Present once the two have found that they are of one network.
    outbox: Option<Outbox>,
}

pub struct Links {
    swarm: Swarm<Behaviour>,
    /// Until the replica has named them, there are no links.
    peers: watch::Sender<Option<Peers>>,
    /// Oldest first.
    connections: Vec<Connection>,
    streams: JoinSet<ConnectionId>,
    inbox: (mpsc::Sender<Arrival>, mpsc::Receiver<Arrival>),
    /// What has become of links. It is emptied before the swarm is polled again.
    news: VecDeque<Event>,
    dial_timer: Interval,
}

impl Links {
    /// The node's identity is the Kith key with this seed.
    pub fn listen(seed: [u8; 32], kith: Protocol, address: Multiaddr) -> anyhow::Result<Self> {
        let limits = ConnectionLimits::default().with_max_pending_incoming(Some(MAX_HANDSHAKES));
        let limits = connection_limits::Behaviour::new(limits);
        let ping = ping::Behaviour::new(ping::Config::new().with_interval(PING_INTERVAL));
        let (tcp, noise) = (tcp::Config::new(), noise::Config::new);
        let mut swarm = SwarmBuilder::with_existing_identity(Keypair::ed25519_from_bytes(seed)?)
            .with_tokio()
            .with_tcp(tcp, noise, yamux::Config::default)?
            .with_behaviour(|_| Behaviour { limits, ping, kith })?
            .build();
        swarm.listen_on(address).context("cannot listen")?;
        Ok(Self {
            swarm,
            peers: watch::Sender::new(None),
            connections: Vec::new(),
            streams: JoinSet::new(),
            inbox: mpsc::channel(QUEUE_PACKETS),
            news: VecDeque::new(),
            dial_timer: interval(DIAL_INTERVAL),
        })
    }

    pub fn set_peers(&mut self, peers: Peers) {
        self.peers.send_replace(Some(peers));
        self.close_excess();
        self.dial_timer.reset_immediately();
    }

    pub fn send(&self, keys: impl Iterator<Item = PublicKey>, packet: &Packet) {
        let bytes = packet.body().iter().map(|part| part.len()).sum();
        for outbox in keys.filter_map(|key| self.outbox(key)) {
            outbox.push(packet, bytes);
        }
    }

    /// Nothing is lost if it is cancelled.
    pub async fn next(&mut self) -> Event {
        let has_peers = self.peers.borrow().is_some();
        loop {
            if let Some(event) = self.news.pop_front() {
                return event;
            }
            tokio::select! {
                Some((event, _permit)) = self.inbox.1.recv() => return event,
                Some(event) = self.swarm.next(), if has_peers => self.upon_swarm_event(event),
                Some(Ok(id)) = self.streams.join_next() => self.close(id),
                _ = self.dial_timer.tick() => self.dial(),
            }
        }
    }

    /// That of the newest connection, since a peer that has restarted knows no older one.
    fn outbox(&self, key: PublicKey) -> Option<&Outbox> {
        let own = self.connections.iter().filter(|one| one.key == key);
        own.rev().find_map(|one| one.outbox.as_ref())
    }

    fn upon_swarm_event(&mut self, event: SwarmEvent<BehaviourEvent>) {
        match event {
            SwarmEvent::ConnectionEstablished {
                peer_id,
                connection_id,
                ..
            } => self.upon_connection(connection_id, peer_id),
            SwarmEvent::ConnectionClosed { connection_id, .. } => self.close(connection_id),
            SwarmEvent::Behaviour(BehaviourEvent::Kith(opened)) => self.upon_stream(opened),
            SwarmEvent::Behaviour(BehaviourEvent::Ping(ping)) => match ping.result {
                Ok(delay) => {
                    let key = key_of(ping.peer).filter(|&key| self.outbox(key).is_some());
                    let event = key.map(|key| Event::LinkDelay(key, delay));
                    self.news.extend(event);
                }
                Err(_) => self.close(ping.connection),
            },
            // A dial that has failed is made again by the timer.
            _ => {}
        }
    }

    fn upon_connection(&mut self, id: ConnectionId, peer: PeerId) {
        let Some(key) = key_of(peer) else {
            return self.close(id);
        };
        let outbox = None;
        self.connections.push(Connection { id, key, outbox });
        self.close_excess();
    }

    /// Any stream after a connection's first is dropped.
    fn upon_stream(&mut self, (id, stream): (ConnectionId, Stream)) {
        let found = self.connections.iter_mut().find(|one| one.id == id);
        if let Some(connection) = found.filter(|one| one.outbox.is_none()) {
            let (peers, inbox) = (self.peers.subscribe(), self.inbox.0.clone());
            let (outbox, carry) = stream::open(stream, connection.key, peers, inbox);
            connection.outbox = Some(outbox);
            self.news.push_back(Event::LinkUp(connection.key));
            self.streams.spawn(carry.map(move |()| id));
        }
    }

    fn close(&mut self, id: ConnectionId) {
        self.swarm.close_connection(id);
        let closed = self.connections.extract_if(.., |one| one.id == id).next();
        if let Some(Connection { key, .. }) = closed.filter(|one| one.outbox.is_some()) {
            self.news.push_back(match self.outbox(key) {
                Some(_) => Event::LinkUp(key),
                None => Event::LinkDown(key),
            });
        }
    }

    fn may_follow(&self, key: PublicKey) -> bool {
        (self.peers.borrow().as_ref()).is_some_and(|peers| peers.followers.admits(key))
    }

    /// The oldest connections give way, so that no stranger can keep its place against a newcomer.
    fn close_excess(&mut self) {
        let (peers, mut counts, mut excess) = (self.peers(), BTreeMap::new(), Vec::new());
        for &Connection { id, key, .. } in self.connections.iter().rev() {
            let is_known = self.may_follow(key) || peers.iter().any(|peer| peer.key == key);
            let (group, most) = match is_known {
                true => (Some(key), MAX_CONNECTIONS_OF_ONE_KEY),
                false => (None, MAX_CONNECTIONS_OF_STRANGERS),
            };
            let count = counts.entry(group).or_insert(0);
            *count += 1;
            excess.extend((*count > most).then_some(id));
        }
        excess.into_iter().for_each(|id| self.close(id));
    }

    fn dial(&mut self) {
        for options in self.peers().iter().filter_map(dial_options) {
            // The swarm refuses while it is connected to that peer, or dials it already.
            let _ = self.swarm.dial(options);
        }
    }

    fn peers(&self) -> Vec<Peer> {
        self.peers.borrow().clone().map_or(vec![], |all| all.peers)
    }
}

/// From a port of its own, or two nodes that dial each other at once would make one TCP connection.
fn dial_options(peer: &Peer) -> Option<DialOpts> {
    let key = ed25519::PublicKey::try_from_bytes(&peer.key.0).ok()?;
    let id = identity::PublicKey::from(key).to_peer_id();
    let options = DialOpts::peer_id(id).addresses(vec![peer.address.as_ref()?.parse().ok()?]);
    Some(options.allocate_new_port().build())
}

/// The id of an Ed25519 identity holds the key itself.
fn key_of(peer: PeerId) -> Option<PublicKey> {
    let key = identity::PublicKey::try_decode_protobuf(peer.as_ref().digest()).ok()?;
    let is_own = key.to_peer_id() == peer;
    is_own.then_some(PublicKey(key.try_into_ed25519().ok()?.to_bytes()))
}
