//! The transport as a node's links.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use kith_core::NodeId;
use kith_core::epochs::Recipients;
use kith_core::replica::{Channel, Event, Packet, Peers};
use kith_node::links::{Credit, Links, Setup};
use kith_node::sockets::bind_udp;

use super::{Arrival, Frame, Key, Lane, Link, Transport};
use crate::{Error, LinkKey, LinkStatus, lock};

impl Links for Transport {
    fn open(
        mut setup: Setup,
        peers: Peers,
        deliver: impl Fn(Event, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let listen = setup.listen;
        let socket = setup.socket.take().map_or_else(|| bind_udp(listen), Ok);
        let socket = socket.map_err(Error::io(format!("listen for peers on {listen}")))?;
        let deliver = move |peer, arrival, credit| deliver(decode(peer, arrival), credit);
        Self::start_with(setup, peers, socket, deliver)
    }

    fn local_address(&self) -> Option<SocketAddr> {
        self.context.endpoint.quic.local_addr().ok()
    }

    fn rewire(&self, peers: Peers) {
        self.context.rewire(peers);
    }

    fn add_key(&self, key: &LinkKey) {
        self.context.endpoint.keys().add(key);
    }

    fn remove_keys(&self, spent: &[Key]) -> Vec<Key> {
        self.context.endpoint.keys().remove(spent)
    }

    fn send_packets(&self, packets: Vec<(Recipients, Packet)>) {
        let mut frames = Vec::new();
        for (to, packet) in packets {
            match packet.channel() {
                Channel::Votes => frames.push((to, Frame::new(Lane::Votes, packet.body()))),
                Channel::Bulk => frames.push((to, Frame::new(Lane::Bulk, packet.body()))),
                _ => (to.keys().filter_map(|key| self.link(key)))
                    .for_each(|link| self.send_aside(link, packet.clone())),
            }
        }
        self.send_all(&frames);
    }

    fn is_crowded(&self, caller: Key) -> bool {
        (self.link(caller)).is_some_and(|link| self.context.share_of(&link).is_spent())
    }

    fn follower_count(&self) -> usize {
        lock(&self.context.table).follower_count()
    }

    fn fresh_delays(&self) -> Vec<(Key, Duration)> {
        let table = lock(&self.context.table);
        let contacts = table.links.values().filter(|link| link.access().is_contact);
        let delay = |link: &Arc<Link>| Some((link.key, link.fresh_delay()?));
        contacts.filter_map(delay).collect()
    }

    fn status(&self, key: Key, node: NodeId) -> LinkStatus {
        (self.link(key)).map_or_else(|| LinkStatus::new(node), |link| link.status(node))
    }

    fn lacks_room(&self, peer: Key) -> bool {
        (self.link(peer)).is_some_and(|link| link.lacks_room_for_answer())
    }

    fn charge(&self, peer: Key, time: Duration) {
        self.link(peer).inspect(|link| link.charge(time));
    }

    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        Box::pin(self.shut_down())
    }
}

/// Runs on the link's task, which keeps the hashing of vertices off the driver.
fn decode(peer: Key, arrival: Arrival) -> Event {
    let packet = match arrival {
        Arrival::Connected => return Event::LinkUp(peer),
        Arrival::Disconnected => return Event::LinkDown(peer),
        Arrival::Frame(bytes) => Packet::from_body(Channel::Bulk, bytes),
        Arrival::Packet(packet) => packet,
        Arrival::Oversized => Packet::garbled(Channel::Bulk),
    };
    Event::Received(peer, packet)
}
