//! Host names, the resolver, and the two families of addresses.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use kith_core::NodeId;
use kith_node::{sockets, testing};

use super::support::*;
use crate::{Network, Node, Options};

/// The first node, which knows the second by a name. The second cannot dial it.
async fn start_with_name(
    net: &Net,
    lookup: impl Fn() -> io::Result<Vec<SocketAddr>> + Send + Sync + 'static,
) -> Node {
    let real = &net.network;
    let members = [0, 1].map(|node| ("peer.test:1".to_owned(), real.key(NodeId(node))));
    let (trust, params) = (real.config().trust(), real.config().params());
    let named = Network::new(
        trust.clone(),
        real.epoch().dealt_coin().unwrap().clone(),
        params.clone(),
        members.into(),
    );
    let options = Options::new(named.unwrap(), net.secrets[0].clone(), net.data_dir(0)).unwrap();
    let options = testing::with_lookup(options, Arc::new(move |_| lookup()));
    let options = options.with_listen(([127, 0, 0, 1], 0).into());
    Node::start(options).await.unwrap()
}

fn has_ipv6() -> bool {
    UdpSocket::bind("[::1]:0").is_ok()
}

#[tokio::test]
async fn each_address_of_a_name_is_tried_in_both_families() {
    for live in ["127.0.0.1:0", "[::1]:0"] {
        let Ok(socket) = UdpSocket::bind(live) else {
            continue;
        };
        let (net, other) = (Net::new(2), Net::new(1));
        let (dead, _stranger) = (
            UdpSocket::bind("127.0.0.1:0").unwrap(),
            other.start(0).await,
        );
        let found = [&dead, &other.socket(0), &socket].map(|s| s.local_addr().unwrap());
        let _second = Node::start(net.options(1).with_socket(socket))
            .await
            .unwrap();
        let first = start_with_name(&net, move || Ok(found.into())).await;
        until("the link", || link(&first, 1).connected).await;
    }
}

#[tokio::test]
async fn a_slow_resolver_delays_the_link_and_no_more() {
    let net = Net::new(2);
    let (_second, address) = (net.start(1).await, net.socket(1).local_addr().unwrap());
    let first = start_with_name(&net, move || {
        thread::sleep(Duration::from_millis(5200));
        Ok(vec![address])
    })
    .await;
    until("the link", || {
        let link = link(&first, 1);
        assert_eq!(link.last_error, None);
        link.connected
    })
    .await;
}

#[tokio::test]
async fn a_resolver_that_fails_is_named_and_the_peer_is_not() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(2));
    let first = start_with_name(&net, || Err(io::Error::other("no such name"))).await;
    let cause = "this node cannot resolve peer.test:1: no such name";
    logs.expect("n1", cause).await;
    assert_eq!(link(&first, 1).last_error.unwrap(), cause);
}

#[tokio::test]
async fn nodes_on_different_families_link() {
    if has_ipv6() {
        let net = Net::on(&["[::1]:0", "127.0.0.1:0"], |_| {});
        let nodes = net.start_first(2).await;
        nodes[0].submit(transaction(0, 4)).await.unwrap();
        assert_agree(&nodes, 1).await;
    }
}

#[test]
fn a_socket_on_all_of_ipv6_takes_ipv4_too() {
    let socket = sockets::bind_udp("[::]:0".parse().unwrap()).unwrap();
    let port = socket.local_addr().unwrap().port();
    let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
    sender.send_to(b"four", ("127.0.0.1", port)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    assert_eq!(socket.recv(&mut [0; 8]).unwrap(), 4);
    assert!(!has_ipv6() || sockets::other_family(&socket).unwrap().is_none());
}
