//! A long path between two UDP ports on loopback.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Weak, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// Its threads end when it is dropped.
pub(crate) struct Relay {
    /// Where each of the two ends reaches the other.
    pub(crate) entrances: [SocketAddr; 2],
    _alive: Arc<()>,
}

impl Relay {
    pub(crate) fn between(ends: [SocketAddr; 2], round_trip: Duration) -> Self {
        let sockets = ends.map(|end| {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            socket.connect(end).unwrap();
            socket
                .set_read_timeout(Some(Duration::from_secs(1)))
                .unwrap();
            let _ = rustix::net::sockopt::set_socket_recv_buffer_size(&socket, 4 << 20);
            Arc::new(socket)
        });
        let alive = Arc::new(());
        for (from, to) in [(0, 1), (1, 0)] {
            let (from, to) = (sockets[from].clone(), sockets[to].clone());
            forward(from, to, round_trip / 2, Arc::downgrade(&alive));
        }
        Self {
            entrances: sockets.map(|socket| socket.local_addr().unwrap()),
            _alive: alive,
        }
    }
}

fn forward(from: Arc<UdpSocket>, to: Arc<UdpSocket>, delay: Duration, alive: Weak<()>) {
    let (enter, in_flight) = mpsc::sync_channel::<(Instant, Vec<u8>)>(1 << 16);
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while alive.strong_count() > 0 {
            if let Ok(length) = from.recv(&mut buffer) {
                let _ = enter.try_send((Instant::now() + delay, buffer[..length].into()));
            }
        }
    });
    thread::spawn(move || {
        for (due, datagram) in in_flight {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            let _ = to.send(&datagram);
        }
    });
}
