//! What one peer or dialler can take from a node.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use kith_core::ordering::Message;
use kith_core::{CommitIndex, Fault, NodeId, NodeSet};
use quinn::{Connection, SendStream};
use tokio::task::JoinSet;

use super::support::*;
use crate::transport::accept::MAX_HANDSHAKES;
use crate::transport::dialer::CONNECTIONS_IN_A_BURST;
use crate::transport::hello::Failure;
use crate::transport::{Arrival, Lane};
use crate::{Node, PeerFault};

/// Three nodes of four, which have made some commits.
async fn with_history(net: &Net, count: u32, bytes: usize) -> Vec<Node> {
    let nodes = net.start_first(3).await;
    for number in 0..count {
        nodes[0].submit(transaction(number, bytes)).await.unwrap();
        log(&nodes[0], number as usize + 1).await;
    }
    nodes
}

#[tokio::test(flavor = "multi_thread")]
async fn requests_that_are_in_flight_together_are_answered_in_order() {
    let net = Net::new(4);
    let _nodes = with_history(&net, 4, 4).await;
    let (peer, mut arrivals) = net.bare(3);
    until("the link", || peer.links().iter().all(|l| l.connected)).await;
    for index in 0..4 {
        let question = Message::AskDigests(CommitIndex(index)).encode();
        peer.send(&NodeSet::of(NodeId(0)), Lane::Votes, &question);
    }
    let mut answered = Vec::new();
    while answered.len() < 4 {
        if let (_, Arrival::Frame(frame), _) = soon(arrivals.recv()).await.unwrap()
            && let Message::Digests { first, .. } = Message::decode(frame).unwrap()
        {
            answered.push(first.0);
        }
    }
    assert_eq!(answered, [0, 1, 2, 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_that_asks_and_never_reads_buys_little() {
    let net = Net::new(4);
    let nodes = with_history(&net, 1, 128 << 10).await;
    let commit = log(&nodes[0], 1).await.pop().unwrap();
    let position = commit
        .vertices()
        .iter()
        .position(|v| v.transaction_count() > 0);
    let question = Message::AskCommitted(vec![(commit.index(), position.unwrap() as u32); 1024]);
    let (mut peer, started) = (net.greet(&net.mock(3), 0).await, Instant::now());
    while started.elapsed() < Duration::from_secs(2) {
        let frame = framed(&question.encode());
        peer.votes.0.write_all(&frame).await.unwrap();
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
    // Answers of 4 MiB fill the stream and a quarter of the queue, and then come once a second.
    let answered = metric(&nodes[0], "kith_answered_requests_total");
    assert!(answered <= 8 + started.elapsed().as_secs(), "{answered}");
    nodes[0].submit(transaction(1, 4)).await.unwrap();
    assert_agree(&nodes, 2).await;
}

#[tokio::test]
async fn the_handle_reports_faults_by_peer_and_kind() {
    let net = Net::new(2);
    let node = net.start(0).await;
    let mut peer = net.greet(&net.mock(1), 0).await;
    let garbage = framed(b"\xff").repeat(3);
    peer.votes.0.write_all(&garbage).await.unwrap();
    let expected = [(NodeId(1), Fault::Malformed, 3)];
    let parts = |found: PeerFault| (found.peer, found.fault, found.count);
    until("the faults", || {
        node.faults().into_iter().map(parts).eq(expected)
    })
    .await;
    assert_eq!(
        Vec::from_iter(node.status().faults.into_iter().map(parts)),
        expected
    );
}

#[tokio::test]
async fn a_peer_that_keeps_reconnecting_is_refused() {
    let net = Net::new(2);
    let (node, mock, started) = (net.start(0).await, net.mock(1), Instant::now());
    let is_refused = |cause: Option<String>| cause.is_some_and(|c| c.contains("too often"));
    while !is_refused(link(&node, 1).last_error) {
        let _ = mock.greet(net.hello(), 0).await;
        let allowed = u64::from(CONNECTIONS_IN_A_BURST) + started.elapsed().as_secs();
        assert!(link(&node, 1).connections <= allowed && started.elapsed() < PATIENCE);
    }
}

#[tokio::test]
async fn handshakes_are_capped_and_one_host_cannot_hold_them_all() {
    let net = Net::new(3);
    let (node, mock) = (net.start(0).await, std::sync::Arc::new(net.mock(1)));
    // A blocking task keeps a paused clock still, so no handshake runs out of time.
    let (_keep_still, still) = std::sync::mpsc::channel::<()>();
    tokio::task::spawn_blocking(move || still.recv_timeout(PATIENCE));
    tokio::time::pause();
    // It creeps all the same, or a datagram that a busy machine drops would never be sent again.
    let creep = tokio::spawn(async {
        let rest = || std::thread::sleep(Duration::from_millis(100));
        while tokio::task::spawn_blocking(rest).await.is_ok() {
            tokio::time::advance(Duration::from_millis(10)).await;
        }
    });
    let mut without_hello = Vec::new();
    while without_hello.len() < MAX_HANDSHAKES {
        let (mock, mut dial) = (mock.clone(), JoinSet::new());
        dial.spawn(async move { mock.connect(NodeId(0)).await });
        without_hello.push(dial.join_all().await.remove(0).unwrap());
    }
    let refusal = mock.connect(NodeId(0)).await.unwrap_err().to_string();
    assert!(refusal.contains("refused"), "{refusal}");
    assert!(without_hello.iter().all(|c| c.close_reason().is_none()));

    if let Ok(socket) = UdpSocket::bind("127.0.0.2:0") {
        let _greeted = net.greet(&net.mock_on(&net.secrets[2], socket), 0).await;
        creep.abort();
        tokio::time::resume();
        until("the link", || link(&node, 2).connected).await;
        soon(without_hello[0].closed()).await;
    }
}

/// Writes a frame, and waits until it has left in a packet of its own.
async fn send_alone(connection: &Connection, stream: &mut SendStream, bytes: usize) {
    let sent = connection.stats().frame_tx.stream;
    let written = stream.write_all(&framed(&vec![1; bytes])).await;
    assert!(
        written.is_ok(),
        "{:?}",
        connection.close_reason().map(Failure::from)
    );
    while connection.stats().frame_tx.stream == sent && connection.close_reason().is_none() {
        tokio::task::yield_now().await;
    }
}

#[tokio::test]
async fn mixed_packets_do_not_close_the_link_of_a_node_that_is_held_up() {
    let net = Net::new(2);
    let (held_up, arrivals) = net.bare(0);
    let mut peer = net.greet(&net.mock(1), 0).await;
    // No arrival is taken, so the first of these finds the budget in use.
    send_alone(&peer.connection, &mut peer.votes.0, 256 << 10).await;
    until("the reserve", || arrivals.len() == 2).await;
    // Up to 12,000 packets a second, which is more than a node makes batches.
    for _ in 0..500 {
        for bytes in [1100, 20, 20].repeat(4) {
            send_alone(&peer.connection, &mut peer.votes.0, bytes).await;
        }
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
    let link = || held_up.links().remove(0);
    let read = || arrivals.len() as u64 + link().unread_messages;
    until("all frames", || read() == 6002).await;
    assert!(link().connected && link().connections == 1);
    assert!(link().received_bytes < (1 << 20) + (256 << 10));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_may_have_16_mib_of_vertices_in_flight_and_votes_still_pass() {
    let net = Net::new(2);
    let (sender, _arrivals) = net.bare(0);
    let mut peer = net.greet(&net.mock(1), 0).await;
    let (to, vertex) = (NodeSet::of(NodeId(1)), vec![0; 1 << 20].into());
    until("a full window and a full queue", || {
        sender.send(&to, Lane::Bulk, &vertex);
        let has_arrived = peer.connection.stats().udp_rx.bytes >= 16 << 20;
        has_arrived && sender.links()[0].dropped_messages > 0
    })
    .await;
    sender.send(&to, Lane::Votes, &"vote".into());
    let mut vote = [0; 8];
    soon(peer.votes.1.read_exact(&mut vote)).await.unwrap();
    assert_eq!(vote[..], framed(b"vote"));
    assert!(sender.links()[0].queued_bytes <= 17 << 20);
}
