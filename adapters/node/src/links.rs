//! What a [`Node`](crate::Node) needs of its links.

use std::any::Any;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use kith_core::epochs::Recipients;
use kith_core::replica::{Event, Packet, Peers};
use kith_store::HandoverFiles;
use tokio::sync::OwnedSemaphorePermit;

use crate::{Error, LinkKey, LinkStatus, Network, PublicKey};

/// Authenticated links, each to the holder of one key. They may lose packets. No method may wait.
pub trait Links: Any + Send + Sync {
    /// Starts to dial and to accept, on the current runtime. `deliver` takes each
    /// [`LinkUp`](Event::LinkUp), [`LinkDown`](Event::LinkDown) and [`Received`](Event::Received).
    fn open(
        setup: Setup,
        peers: Peers,
        deliver: impl Fn(Event, Credit) + Send + Sync + 'static,
    ) -> Result<Self, Error>
    where
        Self: Sized;

    /// Where they listen.
    fn local_address(&self) -> Option<SocketAddr>;

    /// Makes and ends links as `peers` says. Those that it still names stay up.
    fn rewire(&self, peers: Peers);

    /// Queues each packet for those of its recipients whose link has room.
    fn send_packets(&self, packets: Vec<(Recipients, Packet)>);

    /// Answers under each of these keys from now on, and under no other. The oldest comes first.
    fn set_keys(&self, keys: &[LinkKey]);

    /// The state of the link to `key`. The node fills in the position.
    fn status(&self, key: PublicKey) -> LinkStatus;

    /// How many followers are connected.
    fn follower_count(&self) -> usize;

    /// How long an answer takes from each peer that has shown life since the last call.
    fn fresh_delays(&self) -> Vec<(PublicKey, Duration)>;

    /// Whether a batch of past commits would not fit the queue to this peer now.
    fn lacks_room(&self, peer: PublicKey) -> bool;

    /// Whether the response to this caller should be small, since many large ones are on their way.
    fn is_crowded(&self, caller: PublicKey) -> bool;

    /// Closes all links, and frees their port.
    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>>;
}

/// An event's share of its peer's budget. The node drops it once it has stepped the event in, and has
/// no other bound on the events that wait.
pub type Credit = Option<OwnedSemaphorePermit>;

/// Resolves `HOST:PORT`. It may block for ever.
pub type Lookup = Arc<dyn Fn(&str) -> io::Result<Vec<SocketAddr>> + Send + Sync>;

/// What a node's links are made of, whichever epoch it is in.
#[non_exhaustive]
pub struct Setup {
    /// As the node was started with it.
    pub network: Network,
    /// Oldest first, and at least one.
    pub keys: Vec<LinkKey>,
    /// For knowing the keys of past epochs.
    pub handovers: Option<HandoverFiles>,
    /// Where to listen.
    pub listen: SocketAddr,
    /// A socket that the program has bound, to use in place of that.
    pub socket: Option<UdpSocket>,
    /// For the addresses of peers.
    pub lookup: Lookup,
    /// Only in a benchmark.
    #[doc(hidden)]
    pub distance: Option<Distance>,
}

impl Setup {
    /// For one key, on any port of loopback.
    pub fn new(network: &Network, key: &LinkKey) -> Self {
        Self {
            network: network.clone(),
            keys: vec![key.clone()],
            handovers: None,
            listen: ([127, 0, 0, 1], 0).into(),
            socket: None,
            lookup: system_lookup(),
            distance: None,
        }
    }
}

/// The system's resolver.
pub fn system_lookup() -> Lookup {
    Arc::new(|address| Ok(address.to_socket_addrs()?.collect()))
}

/// What happens to each datagram that a node sends to a peer.
#[derive(Clone, Debug)]
#[doc(hidden)]
pub struct Distance {
    /// One way, by peer. Up to a tenth is added at random, and each path keeps its order.
    pub delays: Vec<Duration>,
    /// The share of datagrams that is lost, from 0 to 1.
    pub loss: f64,
}
