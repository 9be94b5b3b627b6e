//! The links of a network that never changes, by position and without a node behind them.

use std::net::UdpSocket;

use bytes::Bytes;
use kith_core::epochs::Recipients;
use kith_core::replica::{Event, Followers, Peer, Peers};
use kith_core::{NodeId, NodeSet};
use kith_node::links::Links;

use super::{Arrival, Credit, Distance, Frame, Key, Lane, Setup, Transport};
use crate::{Error, LinkStatus, Network, Secret};

/// Each other node of `network`.
pub(crate) fn all_peers(network: &Network, own_key: Key) -> Peers {
    let (epoch, config) = (network.epoch(), network.config());
    let others = epoch.seats().filter(|(_, seat)| seat.key != own_key);
    let peers = others.map(|(node, seat)| Peer {
        key: seat.key,
        name: seat.name.clone(),
        address: Some(network.address(node).into()),
        is_contact: true,
    });
    Peers {
        own_key,
        latest: epoch.clone(),
        peers: peers.collect(),
        followers: Followers::default(),
        max_message_bytes: config.max_message_bytes(),
        max_response_bytes: 0,
        max_vertex_bytes: config.params().max_vertex_bytes as usize,
    }
}

impl Transport {
    /// Starts to dial and to accept, as if the peers were at `distance`. `deliver` runs on the links'
    /// tasks, and takes each frame and each link that comes up.
    pub fn start_at(
        distance: Option<Distance>,
        network: &Network,
        secret: &Secret,
        socket: UdpSocket,
        deliver: impl Fn(NodeId, Arrival, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        let mut setup = Setup::new(network, secret.link_key());
        (setup.distance, setup.socket) = (distance, Some(socket));
        let (peers, epoch) = (
            all_peers(network, secret.public_key()),
            network.epoch().clone(),
        );
        Self::start(setup, peers, move |key, arrival, credit| {
            let is_wanted = matches!(
                arrival,
                Arrival::Frame(_) | Arrival::Event(Event::LinkUp(_))
            );
            if let Some(peer) = epoch.holder_of(key).filter(|_| is_wanted) {
                deliver(peer, arrival, credit);
            }
        })
    }

    /// Queues a frame for each peer whose link has room. It never waits.
    pub fn send(&self, to: &NodeSet, lane: Lane, frame: &Bytes) {
        let to = Recipients::Seats(self.0.latest(), to.clone());
        (self.0).send_frames(&[(to, Frame::new(lane, [Bytes::new(), frame.clone()]))]);
    }

    /// The state of the link to each peer.
    pub fn links(&self) -> Vec<LinkStatus> {
        let (epoch, own_key) = (self.0.latest(), self.0.endpoint.keys().presented());
        let peers = epoch.seats().filter(|(_, seat)| seat.key != own_key);
        (peers.map(|(node, seat)| self.status(seat.key).of(node))).collect()
    }
}
