//! The socket, and the settings of QUIC.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io};

use kith_node::sockets;
use quinn::crypto::rustls::{HandshakeData, QuicClientConfig, QuicServerConfig};
use quinn::{
    AckFrequencyConfig, AsyncUdpSocket, Connection, EndpointConfig, MtuDiscoveryConfig, Runtime,
    TokioRuntime, TransportConfig, VarInt,
};
use rustls::pki_types::CertificateDer;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::hello::{Failure, in_time};
use super::own_keys::{OwnKeys, key_in_spki, server_name};
use super::resolver::Resolver;
use super::tls::Pins;
use super::{Key, Setup, congestion};
use crate::{Error, lock};

const KEEP_ALIVE: Duration = Duration::from_secs(2);
const IDLE_TIMEOUT_MILLIS: u32 = 10_000;
/// It allows a stream over 30 MiB/s at a round trip of 400 ms.
const STREAM_WINDOW_BYTES: u32 = 16 << 20;
/// More than one stream can take, so that a full bulk stream never holds up the votes.
pub(crate) const CONNECTION_WINDOW_BYTES: u32 = STREAM_WINDOW_BYTES + (8 << 20);
/// A peer may take this many packets, for up to 25 ms, before it acknowledges them. With QUIC's usual
/// 1, every third datagram carries nothing else.
const UNACKNOWLEDGED_PACKETS: u32 = 10;
/// The head start of each of a peer's addresses over the next, as RFC 8305 recommends.
const ADDRESS_HEAD_START: Duration = Duration::from_millis(250);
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
    /// Where to bind `second`, unless `quic` reaches both families.
    other_family: Option<SocketAddr>,
    /// It only dials, and is opened when a peer first needs it.
    second: Mutex<Option<quinn::Endpoint>>,
    pins: Pins,
    settings: Arc<TransportConfig>,
}

impl Endpoint {
    pub(crate) fn new(setup: &mut Setup) -> Result<Self, Error> {
        let (address, keys) = (setup.listen, OwnKeys::new(&setup.keys));
        let keys = keys.ok_or_else(|| Error::Invalid("a node needs a key".into()))?;
        let socket = (setup.socket.take()).map_or_else(|| sockets::bind_udp(address), Ok);
        let socket = socket.map_err(Error::io(format!("listen for peers on {address}")))?;
        let (pins, settings) = (Pins::new(keys), Arc::new(settings()));
        let listen = || {
            let tls = QuicServerConfig::try_from(pins.server().map_err(other)?).map_err(other)?;
            let mut server = quinn::ServerConfig::with_crypto(Arc::new(tls));
            server
                .transport_config(settings.clone())
                .max_incoming(MAX_INCOMING)
                .incoming_buffer_size(INCOMING_BYTES);
            let (other_family, mut socket) = (sockets::other_family(&socket)?, prepare(socket)?);
            if let Some(distance) = &setup.distance {
                socket = super::distance::wrap(distance, socket, &setup.network)?;
            }
            Ok((other_family, open(socket, Some(server))?))
        };
        let (other_family, quic) = listen().map_err(Error::io("start QUIC"))?;
        Ok(Self {
            quic,
            other_family,
            second: Mutex::default(),
            pins,
            settings,
        })
    }

    pub(crate) fn keys(&self) -> &OwnKeys {
        &self.pins.keys
    }

    /// Tries each of the peer's addresses, and keeps the first at which it proves its key.
    pub(crate) async fn connect_to(
        &self,
        peer: Key,
        resolver: &Resolver,
    ) -> Result<Connection, Failure> {
        let addresses = resolver.resolve().await;
        let mut attempts = JoinSet::new();
        let mut failure = Failure::silence();
        for address in addresses.map_err(Failure::Local)? {
            let turn = ADDRESS_HEAD_START * attempts.len() as u32;
            match self.attempt(peer, address, turn) {
                Ok(attempt) => _ = attempts.spawn(attempt),
                Err(cause) => {
                    failure = Failure::Local(format!("this node cannot dial {address}: {cause}"));
                }
            }
        }
        while let Some(attempt) = attempts.join_next().await {
            match attempt {
                Ok(Ok(connection)) => return Ok(connection),
                // A refusal tells the operator more than another address's silence.
                Ok(Err(next)) if !matches!(failure, Failure::Refused(_)) => failure = next,
                _ => {}
            }
        }
        Err(failure)
    }

    /// It begins once `turn` has passed.
    fn attempt(
        &self,
        peer: Key,
        mut address: SocketAddr,
        turn: Duration,
    ) -> io::Result<impl Future<Output = Result<Connection, Failure>> + use<>> {
        address.set_ip(address.ip().to_canonical());
        let tls = self.pins.client(peer).map_err(other)?;
        let tls = QuicClientConfig::try_from(tls).map_err(other)?;
        let mut config = quinn::ClientConfig::new(Arc::new(tls));
        config.transport_config(self.settings.clone());
        let is_fit = |local: &SocketAddr| local.is_ipv6() == address.is_ipv6();
        let endpoint = match (self.other_family.filter(is_fit), &mut *lock(&self.second)) {
            (None, _) => self.quic.clone(),
            (Some(_), Some(second)) => second.clone(),
            (Some(local), second) => second
                .insert(open(prepare(UdpSocket::bind(local)?)?, None)?)
                .clone(),
        };
        Ok(async move {
            if !turn.is_zero() {
                sleep(turn).await;
            }
            let connecting = endpoint.connect_with(config, address, &server_name(peer));
            let connecting = connecting.map_err(|error| Failure::Lost(error.to_string()))?;
            in_time(async { Ok(connecting.await?) }).await
        })
    }

    /// The QUIC endpoints that are open.
    pub(super) fn all(&self) -> Vec<quinn::Endpoint> {
        let second = lock(&self.second).clone();
        second.into_iter().chain([self.quic.clone()]).collect()
    }

    /// The key that the handshake has proved.
    pub(super) fn key_of(connection: &Connection) -> Option<Key> {
        let keys = connection.peer_identity()?;
        let keys = keys.downcast_ref::<Vec<CertificateDer<'static>>>()?;
        key_in_spki(keys.first()?)
    }

    /// The key under which this node has answered a dial.
    pub(super) fn own_key_in(&self, connection: &Connection) -> Key {
        let data = connection.handshake_data();
        let name = data.and_then(|data| data.downcast::<HandshakeData>().ok()?.server_name);
        self.keys().named(name.as_deref()).0
    }

    /// Frees the port although handles to the endpoint remain. quinn keeps one earlier socket.
    pub(super) fn release_socket(&self) {
        lock(&self.second).take();
        for _ in 0..2 {
            let _ = UdpSocket::bind("127.0.0.1:0").and_then(|unused| self.quic.rebind(unused));
        }
    }
}

fn prepare(socket: UdpSocket) -> io::Result<Arc<dyn AsyncUdpSocket>> {
    // A wish, which the system may cap or refuse.
    let buffers = socket2::SockRef::from(&socket);
    let _ = buffers.set_recv_buffer_size(SOCKET_BUFFER_BYTES);
    let _ = buffers.set_send_buffer_size(SOCKET_BUFFER_BYTES);
    TokioRuntime.wrap_udp_socket(socket)
}

fn open(
    socket: Arc<dyn AsyncUdpSocket>,
    server: Option<quinn::ServerConfig>,
) -> io::Result<quinn::Endpoint> {
    let mut config = EndpointConfig::default();
    config
        .max_udp_payload_size(MAX_DATAGRAM_BYTES)
        .map_err(other)?;
    quinn::Endpoint::new_with_abstract_socket(config, server, socket, Arc::new(TokioRuntime))
}

fn settings() -> TransportConfig {
    let mut discovery = MtuDiscoveryConfig::default();
    discovery.upper_bound(MAX_DATAGRAM_BYTES);
    let mut acknowledgements = AckFrequencyConfig::default();
    acknowledgements.ack_eliciting_threshold(UNACKNOWLEDGED_PACKETS.into());
    let mut settings = TransportConfig::default();
    settings
        .congestion_controller_factory(Arc::new(congestion::Factory))
        .ack_frequency_config(Some(acknowledgements))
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
