//! HTTP clients that are many, or slow.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use kith_core::ordering::Params;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;

use super::client::{get, post, post_head, serve};
use super::support::*;
use crate::Node;

pub(super) const CAP: usize = 8;

pub(super) async fn serve_few(net: &Net) -> (Arc<Node>, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (node, address) = (Arc::new(net.start(0).await), listener.local_addr().unwrap());
    tokio::spawn(kith_node::testing::serve_few(listener, node.clone(), CAP));
    (node, address)
}

#[tokio::test]
async fn at_the_cap_the_quietest_connection_makes_way() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(1));
    let (_node, address) = serve_few(&net).await;
    let half_a_body = post_head(10) + "\r\n\r\nhalf";
    for start in [
        "",
        "GET /v1/st",
        "GET /v1/health HTTP/1.1\r\n\r\n",
        &half_a_body,
    ] {
        let mut open = JoinSet::new();
        for _ in 0..3 * CAP {
            let mut stream = TcpStream::connect(address).await.unwrap();
            stream.write_all(start.as_bytes()).await.unwrap();
            open.spawn(async move { stream.read_to_end(&mut Vec::new()).await });
        }
        assert_eq!(get(address, "/v1/health").await.0, 200);
        // Long before any of them runs out of time.
        let closing = async {
            while open.len() >= CAP {
                open.join_next().await;
            }
        };
        tokio::time::timeout(Duration::from_secs(8), closing)
            .await
            .unwrap();
    }
    assert!(logs.to_string().contains("at its cap of 8 connections"));
}

#[tokio::test]
async fn more_submitters_than_the_cap_all_get_their_answer() {
    let net = Net::new(1);
    let (node, address) = serve_few(&net).await;
    let submit = |number| async move { post(address, &transaction(number, 4)).await.0 };
    let codes = JoinSet::from_iter((0..100).map(submit)).join_all().await;
    assert_eq!(codes, [202; 100]);
    assert_agree(std::slice::from_ref(&*node), 100).await;
}

/// Asks for pages that no socket buffer holds, and reads one byte.
async fn slow_reader(address: SocketAddr) -> TcpStream {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_recv_buffer_size(4096).unwrap();
    let mut stream = socket.connect(address).await.unwrap();
    let requests = "GET /v1/commits HTTP/1.1\r\n\r\n".repeat(10);
    stream.write_all(requests.as_bytes()).await.unwrap();
    soon(stream.read_u8()).await.unwrap();
    stream
}

#[tokio::test]
async fn slow_readers_lock_nobody_out_and_are_dropped() {
    // The fast lane makes no empty commits, which would keep the pages small.
    let net = Net::with(1, |params| *params = Params::fast_lane());
    let (node, address) = serve(net.options(0)).await;
    for number in 0..150 {
        node.submit(transaction(number, 30_000)).await.unwrap();
    }
    let (commits, mut readers) = (log(&node, 150).await.len(), Vec::new());
    for _ in 0..12 {
        readers.push(slow_reader(address).await);
    }
    let mut next = 0;
    while next < commits as u64 {
        let (code, page) = get(address, &format!("/v1/commits?from={next}")).await;
        assert!(code == 200 && page["next"].as_u64() > Some(next));
        next = page["next"].as_u64().unwrap();
    }

    tokio::time::pause();
    tokio::time::sleep(Duration::from_secs(31)).await;
    tokio::time::resume();
    let mut received = Vec::new();
    let reading = readers[0].read_to_end(&mut received);
    let ended = tokio::time::timeout(Duration::from_secs(20), reading).await;
    assert!(ended.is_ok(), "it is still connected");
    assert!(received.len() < 20 << 20, "it got all ten pages");
    let (_, page) = get(address, "/v1/commits").await;
    assert!(page.to_string().len() > 4 << 20);
}
