//! A socket that plays a long path, for Kith's own benchmark.

use std::collections::HashMap;
use std::io::{self, IoSliceMut};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use kith_node::links::Distance;
use quinn::udp::{EcnCodepoint, RecvMeta, Transmit};
use quinn::{AsyncUdpSocket, UdpPoller};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use crate::{Network, lock};

/// What Ethernet carries. Loopback would take far more, and so flatter the node.
const MAX_DATAGRAM_BYTES: usize = 1472;
/// The calls to send that one path holds. It drops the rest, as a router would.
const MAX_PARCELS: usize = 1 << 16;

#[derive(Debug)]
struct DistantSocket {
    socket: Arc<dyn AsyncUdpSocket>,
    paths: HashMap<SocketAddr, (Duration, mpsc::Sender<Parcel>)>,
    loss: f64,
    random: Mutex<fastrand::Rng>,
}

/// Datagrams that were sent in one call, and arrive together.
struct Parcel {
    due: Instant,
    ecn: Option<EcnCodepoint>,
    contents: Vec<u8>,
    datagram_bytes: usize,
}

/// Only peers whose address is an IP and a port are far away.
pub(super) fn wrap(
    distance: &Distance,
    socket: Arc<dyn AsyncUdpSocket>,
    network: &Network,
) -> io::Result<Arc<dyn AsyncUdpSocket>> {
    let peers = network
        .config()
        .trust()
        .nodes()
        .iter()
        .zip(&distance.delays);
    let paths = peers.filter_map(|(peer, &delay)| {
        let address = network.address(peer).parse().ok()?;
        let (path, parcels) = mpsc::channel(MAX_PARCELS);
        tokio::spawn(carry(parcels, socket.clone(), address));
        Some((address, (delay, path)))
    });
    Ok(Arc::new(DistantSocket {
        paths: paths.collect(),
        loss: distance.loss,
        random: Mutex::new(fastrand::Rng::with_seed(socket.local_addr()?.port().into())),
        socket,
    }))
}

async fn carry(
    mut parcels: mpsc::Receiver<Parcel>,
    socket: Arc<dyn AsyncUdpSocket>,
    to: SocketAddr,
) {
    let mut poller = socket.clone().create_io_poller();
    while let Some(parcel) = parcels.recv().await {
        if parcel.due > Instant::now() {
            sleep_until(parcel.due).await;
        }
        let transmit = Transmit {
            destination: to,
            ecn: parcel.ecn,
            contents: &parcel.contents,
            segment_size: Some(parcel.datagram_bytes).filter(|&b| b < parcel.contents.len()),
            src_ip: None,
        };
        while (socket.try_send(&transmit)).is_err_and(|e| e.kind() == io::ErrorKind::WouldBlock) {
            let _ = std::future::poll_fn(|cx| poller.as_mut().poll_writable(cx)).await;
        }
    }
}

impl AsyncUdpSocket for DistantSocket {
    fn try_send(&self, transmit: &Transmit<'_>) -> io::Result<()> {
        let Some((delay, path)) = self.paths.get(&transmit.destination) else {
            return self.socket.try_send(transmit);
        };
        let datagram_bytes = transmit.segment_size.unwrap_or(transmit.contents.len());
        let mut random = lock(&self.random);
        let mut contents = Vec::with_capacity(transmit.contents.len());
        for datagram in transmit.contents.chunks(datagram_bytes.max(1)) {
            if datagram.len() <= MAX_DATAGRAM_BYTES && random.f64() >= self.loss {
                contents.extend_from_slice(datagram);
            }
        }
        if !contents.is_empty() {
            let _ = path.try_send(Parcel {
                due: Instant::now() + delay.mul_f64(1.0 + random.f64() / 10.0),
                ecn: transmit.ecn,
                contents,
                datagram_bytes,
            });
        }
        Ok(())
    }

    fn create_io_poller(self: Arc<Self>) -> Pin<Box<dyn UdpPoller>> {
        self.socket.clone().create_io_poller()
    }

    fn poll_recv(
        &self,
        cx: &mut Context<'_>,
        buffers: &mut [IoSliceMut<'_>],
        meta: &mut [RecvMeta],
    ) -> Poll<io::Result<usize>> {
        self.socket.poll_recv(cx, buffers, meta)
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    fn max_transmit_segments(&self) -> usize {
        self.socket.max_transmit_segments()
    }

    fn max_receive_segments(&self) -> usize {
        self.socket.max_receive_segments()
    }

    fn may_fragment(&self) -> bool {
        self.socket.may_fragment()
    }
}
