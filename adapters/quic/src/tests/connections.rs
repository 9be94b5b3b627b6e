//! Who may connect, and how links come and go.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use bytes::Bytes;
use kith_core::ordering::Params;
use kith_core::{NodeId, NodeSet};
use tokio::time::sleep;

use super::support::*;
use crate::transport::hello::Failure;
use crate::transport::{Arrival, Lane};
use crate::{Network, Node, Options, Secret};

/// Starts the second node of `net` with settings or a link key that the first does not know.
async fn start_misconfigured(net: &Net, params: Params, secret: Secret) -> Node {
    let (real, mut members) = (&net.network, Vec::new());
    for (node, key) in [real.key(NodeId(0)), secret.public_key()]
        .into_iter()
        .enumerate()
    {
        members.push((real.address(NodeId(node as u16)).to_owned(), key));
    }
    let trust = real.config().trust().clone();
    let network = Network::new(
        trust,
        real.epoch().dealt_coin().unwrap().clone(),
        params,
        members,
    )
    .unwrap();
    let options = Options::new(network, secret, net.data_dir(9)).unwrap();
    options.create_log().unwrap();
    Node::start(options.with_socket(net.socket(1)))
        .await
        .unwrap()
}

fn other_key(net: &Net) -> Secret {
    Secret::new(&[5; 32], kith_node::testing::coin_secret(&net.secrets[1])).unwrap()
}

#[tokio::test]
async fn an_unknown_key_cannot_connect_and_both_logs_say_why() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(2));
    let (first, secret) = (net.start(0).await, other_key(&net));
    let cause = format!("the key {} is unknown", secret.public_key());
    let stranger = start_misconfigured(&net, Params::fixed_anchors(), secret).await;
    logs.expect("n1", &format!("no link: this node refuses it: {cause}"))
        .await;
    logs.expect(
        "n1",
        &format!("a dialler has not connected: this node refuses it: {cause}"),
    )
    .await;
    logs.expect("n2", &format!("no link: it refuses this node: {cause}"))
        .await;
    assert_eq!(link(&first, 1).connections, 0);
    assert_eq!(link(&stranger, 0).connections, 0);
}

#[tokio::test]
async fn a_known_public_key_without_its_secret_cannot_connect() {
    let net = Net::new(2);
    let first = net.start(0).await;
    let (endpoint, hello) = (
        net.mock_on(&other_key(&net), UdpSocket::bind("127.0.0.1:0").unwrap()),
        net.hello(),
    );
    (endpoint.endpoint.keys()).pose_as(net.secrets[1].public_key());
    let failure = endpoint.greet(hello, 0).await.err().unwrap();
    assert!(failure.to_string().contains("BadSignature"), "{failure}");
    assert_eq!(link(&first, 1).connections, 0);
}

#[tokio::test]
async fn another_configuration_cannot_connect_and_both_logs_say_why() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(2));
    let (first, mut params) = (net.start(0).await, Params::fixed_anchors());
    params.fast_anchors += 1;
    let second = start_misconfigured(&net, params, net.secrets[1].clone()).await;
    for name in ["n1", "n2"] {
        logs.expect(name, "the configuration differs").await;
        for node in [&first, &second] {
            logs.expect(name, &node.genesis().config().digest().to_string())
                .await;
        }
    }
    assert_eq!(
        link(&first, 1).connections + link(&second, 0).connections,
        0
    );
}

#[tokio::test]
async fn another_version_cannot_connect() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(2));
    let _first = net.start(0).await;
    let endpoint = net.mock(1);
    let mut hello = net.hello();
    hello.protocol = 99;
    let failure = endpoint.greet(hello, 0).await.err().unwrap();
    let cause = "the protocol version differs: the dialler has 99, the listener 1";
    assert!(matches!(&failure, Failure::Refused(text) if text.contains(cause)));
    logs.expect("n1", cause).await;
}

#[tokio::test]
async fn version_2_of_the_hello_and_the_frames_is_pinned() {
    let net = Net::new(2);
    let (first, mut arrivals) = net.bare(0);
    let mock = net.mock(1);
    let connection = mock.connect(NodeId(0)).await.unwrap();
    let head = [&[2, 0, 1, 0][..], &net.network.genesis().digest().0].concat();
    let mut send = connection.open_uni().await.unwrap();
    let bytes = [&head[..], b"whatever", &7u64.to_le_bytes(), b"\x02\0\0\0hi"].concat();
    send.write_all(&bytes).await.unwrap();
    let arrival = soon(arrivals.recv()).await.unwrap().1;
    assert!(matches!(
        arrival,
        Arrival::Event(kith_core::replica::Event::LinkUp(_))
    ));
    let frame = soon(arrivals.recv()).await;
    assert!(matches!(frame, Some((NodeId(1), Arrival::Frame(bytes), _)) if bytes == "hi"));

    first.send(&NodeSet::of(NodeId(1)), Lane::Votes, &"vote".into());
    first.send(&NodeSet::of(NodeId(1)), Lane::Bulk, &"bulk".into());
    let (mut votes, mut bulk) = ([1; 60], [0; 8]);
    let mut streams = Vec::new();
    for expected in [&mut votes[..], &mut bulk] {
        let mut stream = soon(connection.accept_uni()).await.unwrap();
        soon(stream.read_exact(expected)).await.unwrap();
        streams.push(stream);
    }
    assert_eq!(votes[..36], head);
    assert_eq!(&votes[44..], b"\0\0\0\0\0\0\0\0\x04\0\0\0vote");
    assert_eq!(&bulk, b"\x04\0\0\0bulk");
}

#[tokio::test]
async fn an_oversized_frame_is_refused_on_its_length_alone() {
    let net = Net::new(2);
    let first = net.start(0).await;
    let (endpoint, hello) = (net.mock(1), net.hello());
    let mut greeted = endpoint.greet(hello, 0).await.unwrap();
    let length = net.network.epoch().max_message_bytes() as u32 + 1;
    greeted
        .votes
        .0
        .write_all(&length.to_le_bytes())
        .await
        .unwrap();
    let failure = Failure::from(soon(greeted.connection.closed()).await).to_string();
    assert!(failure.contains(&format!("a frame of {length} bytes is over the limit")));
    let blamed = || {
        first
            .metrics()
            .contains("kith_peer_faults_total{peer=\"n2\"} 1")
    };
    until("the blame", blamed).await;
}

#[tokio::test]
async fn half_a_frame_is_never_delivered() {
    let net = Net::new(2);
    let (_first, mut arrivals) = net.bare(0);
    let (endpoint, hello) = (net.mock(1), net.hello());
    let mut greeted = endpoint.greet(hello, 0).await.unwrap();
    greeted.votes.0.write_all(b"\x08\0\0\0half").await.unwrap();
    greeted.votes.0.finish().unwrap();
    soon(greeted.connection.closed()).await;
    while let Ok((_, arrival, _)) = arrivals.try_recv() {
        assert!(matches!(
            arrival,
            Arrival::Event(kith_core::replica::Event::LinkUp(_))
        ));
    }
}

#[tokio::test]
async fn votes_pass_while_vertices_find_no_room() {
    let net = Net::new(2);
    let ((sender, _unread), (receiver, mut arrivals)) = (net.bare(0), net.bare(1));
    let (to, vertex) = (NodeSet::of(NodeId(1)), Bytes::from(vec![0; 1 << 20]));
    // The receiver keeps every credit, so its budget and its reserve fill up.
    until("dropped vertices", || {
        sender.send(&to, Lane::Bulk, &vertex);
        receiver.links()[0].unread_messages > 10
    })
    .await;
    let mut held = Vec::new();
    while !matches!(held.last(), Some((_, Arrival::Frame(vote), _)) if vote == "vote") {
        sender.send(&to, Lane::Votes, &"vote".into());
        held.push(soon(arrivals.recv()).await.unwrap());
    }
    let is_vertex = |a: &Arrival| matches!(a, Arrival::Frame(frame) if *frame == vertex);
    assert!(
        held.iter()
            .filter(|(_, arrival, _)| is_vertex(arrival))
            .count()
            <= 2 + 32
    );
    assert!(sender.links()[0].queued_bytes <= 17 << 20);
}

#[tokio::test]
async fn dials_to_a_peer_that_refuses_or_is_stopped_back_off() {
    let net = Net::new(3);
    let first = net.start(0).await;
    // The second node is stopped, and nothing answers there. The third turns every dial away.
    let third = net.mock_on(&net.secrets[2], net.socket(2));
    let mut times = Vec::new();
    while times.len() < 7 {
        soon(third.endpoint.quic.accept()).await.unwrap().refuse();
        times.truncate(link(&first, 2).dials as usize - 1);
        times.push(Instant::now());
    }
    // The pauses are at least 25, 50, 100, 200, 400 and 800 ms.
    let elapsed = times[0].elapsed();
    assert!(elapsed >= Duration::from_millis(1500), "{elapsed:?}");
    assert!(link(&first, 1).dials <= 2 + elapsed.as_secs() / 5);
}

#[tokio::test(flavor = "multi_thread")]
async fn crossed_dials_leave_one_connection_that_lasts() {
    let mut crossed = 0;
    for _ in 0..20 {
        let net = Net::new(3);
        // The later nodes dial first. Their packets wait in the sockets of the earlier ones.
        let mut nodes = vec![net.bare(2), net.bare(1)];
        until("a dial", || nodes[1].0.links()[0].dials > 0).await;
        nodes.push(net.bare(0));
        let links = || nodes.iter().flat_map(|(transport, _)| transport.links());
        until("links", || links().all(|link| link.connected)).await;
        sleep(Duration::from_millis(30)).await;
        crossed += usize::from(links().any(|link| link.connections == 2));
        // Had both connections of a pair been lost, somebody would dial again.
        until("links", || links().all(|link| link.connected)).await;
        let to_first = links().filter(|link| link.node == NodeId(0));
        let of_first = nodes[2].0.links();
        assert!(of_first.iter().all(|link| link.dials <= 1), "{of_first:?}");
        assert!(to_first.chain(of_first).all(|link| link.connections <= 2));
    }
    assert!(crossed > 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_that_start_at_once_always_connect_and_commit() {
    let net = Net::new(4);
    for number in 0..10 {
        let nodes = tokio::join!(net.start(3), net.start(2), net.start(1), net.start(0));
        let nodes = <[Node; 4]>::from(nodes);
        connected(&nodes).await;
        nodes[0].submit(transaction(number, 4)).await.unwrap();
        assert_agree(&nodes, number + 1).await;
        let [a, b, c, d] = nodes.each_ref().map(Node::shutdown);
        tokio::try_join!(a, b, c, d).unwrap();
    }
}
