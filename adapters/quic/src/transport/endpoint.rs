//! The socket, and the settings of QUIC.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use kith_core::NodeId;
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::{Connection, EndpointConfig, MtuDiscoveryConfig, TransportConfig, VarInt};
use rustls::pki_types::CertificateDer;

use super::hello::Failure;
use super::tls::Pins;
use crate::{Error, Network, Secret};

const KEEP_ALIVE: Duration = Duration::from_secs(3);
const IDLE_TIMEOUT_MILLIS: u32 = 10_000;
/// It allows a stream 40 MB/s over a round trip of 100 ms.
const STREAM_WINDOW_BYTES: u32 = 4 << 20;
/// More than both streams can take, so that a full bulk stream never holds up the votes.
pub(super) const CONNECTION_WINDOW_BYTES: u32 = 3 * STREAM_WINDOW_BYTES;
/// All that a peer may send before its hello is accepted.
const HELLO_WINDOW_BYTES: u32 = 32 << 10;
/// Used where the path allows it. quinn sends ten datagrams in one call, which must fit 64 KiB.
const MAX_DATAGRAM_BYTES: u16 = 6400;
const SOCKET_BUFFER_BYTES: usize = 4 << 20;
/// Attempts to connect that wait to be looked at, and the bytes that each may buffer meanwhile.
const MAX_INCOMING: usize = 1024;
const INCOMING_BYTES: u64 = 16 << 10;

pub(crate) struct Endpoint {
    pub(crate) quic: quinn::Endpoint,
    pins: Pins,
    settings: Arc<TransportConfig>,
    network: Network,
}

impl Endpoint {
    pub(crate) fn new(
        network: &Network,
        secret: &Secret,
        socket: UdpSocket,
    ) -> Result<Self, Error> {
        let (pins, settings) = (Pins::new(network, secret), Arc::new(settings()));
        let open = || {
            let tls = QuicServerConfig::try_from(pins.server().map_err(other)?).map_err(other)?;
            let mut server = quinn::ServerConfig::with_crypto(Arc::new(tls));
            server
                .transport_config(settings.clone())
                .max_incoming(MAX_INCOMING)
                .incoming_buffer_size(INCOMING_BYTES);
            let mut config = EndpointConfig::default();
            config
                .max_udp_payload_size(MAX_DATAGRAM_BYTES)
                .map_err(other)?;
            // A wish, which the system may cap or refuse.
            let buffers = socket2::SockRef::from(&socket);
            let _ = buffers.set_recv_buffer_size(SOCKET_BUFFER_BYTES);
            let _ = buffers.set_send_buffer_size(SOCKET_BUFFER_BYTES);
            quinn::Endpoint::new(config, Some(server), socket, Arc::new(quinn::TokioRuntime))
        };
        Ok(Self {
            quic: open().map_err(Error::io("start QUIC"))?,
            pins,
            settings,
            network: network.clone(),
        })
    }

    pub(crate) async fn connect(&self, peer: NodeId) -> Result<Connection, Failure> {
        let unreachable = |cause: &dyn fmt::Display| Failure::Lost(cause.to_string());
        let address = self.resolve(peer).await.map_err(|e| unreachable(&e))?;
        let tls = self.pins.client(peer).map_err(|e| unreachable(&e))?;
        let tls = QuicClientConfig::try_from(tls).map_err(|e| unreachable(&e))?;
        let mut config = quinn::ClientConfig::new(Arc::new(tls));
        config.transport_config(self.settings.clone());
        let connecting = self.quic.connect_with(config, address, "kith");
        Ok(connecting.map_err(|e| unreachable(&e))?.await?)
    }

    async fn resolve(&self, peer: NodeId) -> io::Result<SocketAddr> {
        let has_ipv6 = self.quic.local_addr()?.is_ipv6();
        let found = tokio::net::lookup_host(self.network.address(peer)).await?;
        let usable = found.filter(|address| has_ipv6 || address.is_ipv4());
        let preferred = usable.min_by_key(|address| address.is_ipv6() != has_ipv6);
        preferred.ok_or_else(|| other("it has no IPv4 address, and this node listens on IPv4"))
    }

    /// The peer whose key the handshake has proved.
    pub(super) fn peer_of(&self, connection: &Connection) -> Option<NodeId> {
        let keys = connection.peer_identity()?;
        let keys = keys.downcast_ref::<Vec<CertificateDer<'static>>>()?;
        self.pins.identify(keys.first()?).ok()
    }

    /// Frees the port although handles to the endpoint remain. quinn keeps one earlier socket.
    pub(super) fn release_socket(&self) {
        for _ in 0..2 {
            let _ = UdpSocket::bind("127.0.0.1:0").and_then(|unused| self.quic.rebind(unused));
        }
    }
}

fn settings() -> TransportConfig {
    let mut discovery = MtuDiscoveryConfig::default();
    discovery.upper_bound(MAX_DATAGRAM_BYTES);
    let mut settings = TransportConfig::default();
    settings
        .keep_alive_interval(Some(KEEP_ALIVE))
        .max_idle_timeout(Some(VarInt::from_u32(IDLE_TIMEOUT_MILLIS).into()))
        .initial_rtt(Duration::from_millis(100))
        .mtu_discovery_config(Some(discovery))
        .max_concurrent_uni_streams(VarInt::from_u32(2))
        .max_concurrent_bidi_streams(VarInt::from_u32(0))
        .datagram_receive_buffer_size(None)
        .stream_receive_window(STREAM_WINDOW_BYTES.into())
        .receive_window(HELLO_WINDOW_BYTES.into())
        .send_window(CONNECTION_WINDOW_BYTES.into());
    settings
}

fn other(error: impl fmt::Display) -> io::Error {
    io::Error::other(error.to_string())
}
