//! Addresses of nodes, `HOST:PORT` or `[IPV6]:PORT`.

use std::net::{IpAddr, SocketAddr};

use rustls_pki_types::DnsName;

/// The most that an epoch holds.
const MAX_BYTES: usize = 260;

/// For an address that is to go into a card, a genesis or a change.
pub(crate) fn check(address: &str) -> Result<(), String> {
    if address.len() > MAX_BYTES {
        let bytes = address.len();
        return Err(format!(
            "this is no address that peers can dial: it has {bytes} bytes, and the limit is {MAX_BYTES}"
        ));
    }
    check_stored(address)?;
    let (host, port) = address.rsplit_once(':').unwrap_or_default();
    let is_one_host = match address.parse::<SocketAddr>().map(|a| a.ip().to_canonical()) {
        Ok(IpAddr::V4(ip)) => ip.octets()[0] != 0 && !ip.is_multicast() && !ip.is_broadcast(),
        Ok(IpAddr::V6(ip)) => !ip.is_multicast(),
        Err(_) => DnsName::try_from(host).is_ok(),
    };
    (is_one_host && !port.starts_with('+')).then_some(()).ok_or_else(|| {
        format!("{address:?} is no address that peers can dial: it is not the name or the IP address of one host")
    })
}

/// Checks only the form, so that one bad address in a stored file does not keep it from opening.
pub(crate) fn check_stored(address: &str) -> Result<(), String> {
    let is_name = |host: &str| {
        !host.is_empty() && (host.bytes()).all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
    };
    let valid = match address.parse::<SocketAddr>() {
        Ok(address) => address.port() != 0 && !address.ip().is_unspecified(),
        Err(_) => address.rsplit_once(':').is_some_and(|(host, port)| {
            is_name(host) && port.parse::<u16>().is_ok_and(|port| port != 0)
        }),
    };
    valid.then_some(()).ok_or_else(|| {
        format!("{address:?} is no address that peers can dial: write HOST:PORT or [IPV6]:PORT")
    })
}

/// Like [`check`], with the node's name in the error.
pub(crate) fn check_of(name: &str, address: &str) -> Result<(), crate::Error> {
    check(address).map_err(|cause| crate::Error::Invalid(format!("{name}: {cause}")))
}

/// Where the node with this address listens unless told otherwise: on loopback if the address is
/// there, and else on every interface, since a public address is often not a local one.
pub(crate) fn default_listen(address: &str) -> SocketAddr {
    let (host, port) = address.rsplit_once(':').unwrap_or_default();
    let port = port.parse().unwrap_or_default();
    match address.parse::<SocketAddr>() {
        Ok(address) if address.ip().is_loopback() => address,
        Ok(SocketAddr::V6(_)) => ([0; 16], port).into(),
        Ok(SocketAddr::V4(_)) => ([0; 4], port).into(),
        _ if host.eq_ignore_ascii_case("localhost") => ([127, 0, 0, 1], port).into(),
        // A name can stand for addresses of both families.
        _ => ([0; 16], port).into(),
    }
}
