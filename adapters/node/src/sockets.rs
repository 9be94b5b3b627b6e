//! Opening sockets, and which addresses they reach.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};

use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::TcpListener;

/// Clients that wait to be accepted.
const BACKLOG: i32 = 1024;

/// `[::]` takes both families, whatever the system's default, or IPv4 where there is no other.
pub fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    bind(address, Type::DGRAM).map(Into::into)
}

/// Like [`bind_udp`].
pub(crate) fn listen_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = bind(address, Type::STREAM)?;
    socket.listen(BACKLOG)?;
    socket.set_nonblocking(true)?;
    TcpListener::from_std(socket.into())
}

fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = match Socket::new(Domain::for_address(address), kind, None) {
        Err(_) if address.ip() == Ipv6Addr::UNSPECIFIED => {
            return bind((Ipv4Addr::UNSPECIFIED, address.port()).into(), kind);
        }
        opened => opened?,
    };
    if address.is_ipv6() {
        // Where the system refuses, IPv4 peers are dialled from a second socket.
        let _ = socket.set_only_v6(false);
    }
    if kind == Type::STREAM {
        socket.set_reuse_address(true)?;
    }
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Where to bind a second socket, for the family that `socket` cannot reach, if there is one.
pub fn other_family(socket: &UdpSocket) -> io::Result<Option<SocketAddr>> {
    let ip = socket.local_addr()?.ip();
    if ip == Ipv6Addr::UNSPECIFIED && !SockRef::from(socket).only_v6()? {
        return Ok(None);
    }
    let ip = ip.to_canonical();
    Ok(Some(match (ip.is_ipv4(), ip.is_loopback()) {
        (true, true) => (Ipv6Addr::LOCALHOST, 0).into(),
        (true, false) => (Ipv6Addr::UNSPECIFIED, 0).into(),
        (false, true) => (Ipv4Addr::LOCALHOST, 0).into(),
        (false, false) => (Ipv4Addr::UNSPECIFIED, 0).into(),
    }))
}
