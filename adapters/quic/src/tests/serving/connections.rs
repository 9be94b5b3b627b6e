//! How long an HTTP connection lasts.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use crate::tests::client::{answer, post_head, serve};
use crate::tests::crowds::{CAP, serve_few};
use crate::tests::support::*;

const LONG_POLL: &str = "GET /v1/commits?from=99&wait=15 HTTP/1.1\r\n\r\n";

async fn send(address: SocketAddr, request: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(request.as_bytes()).await.unwrap();
    stream
}

/// Whether a request on a connection that stays open is answered.
async fn is_served(stream: &mut TcpStream) -> bool {
    let request = b"GET /v1/commits?limit=0 HTTP/1.1\r\n\r\n";
    let (_, mut answer) = (stream.write_all(request).await, Vec::new());
    let _ = soon(BufReader::new(stream).read_until(b'}', &mut answer)).await;
    answer.starts_with(b"HTTP/1.1 200")
}

async fn skip(seconds: u64) {
    // The server first reads what is on its way.
    sleep(Duration::from_millis(50)).await;
    tokio::time::pause();
    sleep(Duration::from_secs(seconds)).await;
    tokio::time::resume();
}

#[tokio::test]
async fn clients_that_give_up_their_long_polls_cost_no_live_client_its_place() {
    let net = Net::new(1);
    let (_node, address) = serve_few(&net).await;
    let mut live = send(address, "").await;
    assert!(is_served(&mut live).await);
    for _ in 0..3 * CAP {
        let mut poll = send(address, LONG_POLL).await;
        sleep(Duration::from_millis(10)).await;
        poll.shutdown().await.unwrap();
        let ended = timeout(Duration::from_secs(8), answer(&mut poll)).await;
        assert_eq!(ended.unwrap().0, 200);
    }
    assert!(is_served(&mut live).await);
}

#[tokio::test]
async fn a_closed_connection_is_freed_whatever_it_waits_for() {
    let net = Net::new(1);
    let (open, gate) = std::sync::mpsc::channel::<()>();
    let gate = std::sync::Mutex::new(gate);
    let rule = move |_: &[&[u8]]| gate.lock().unwrap().recv().is_err();
    let (_node, address) = serve(net.options(0).with_batch_rule(rule)).await;
    let submission = post_head(4) + "\r\n\r\nwait";
    for more in ["", LONG_POLL] {
        let mut stream = send(address, &submission).await;
        sleep(Duration::from_millis(50)).await;
        stream.write_all(more.as_bytes()).await.unwrap();
        stream.shutdown().await.unwrap();
        let ended = timeout(Duration::from_secs(8), answer(&mut stream)).await;
        assert_eq!(ended.unwrap().0, 0);
    }
    drop(open);
}

#[tokio::test]
async fn a_client_that_only_stops_sending_gets_its_answer() {
    let net = Net::new(1);
    let (_node, address) = serve(net.options(0)).await;
    let mut stream = send(address, "GET /v1/health HTTP/1.1\r\n\r\n").await;
    stream.shutdown().await.unwrap();
    assert_eq!(answer(&mut stream).await.0, 200);
}

#[tokio::test]
async fn an_idle_connection_outlasts_a_pool_and_a_slow_head_does_not() {
    let net = Net::new(1);
    let (_node, address) = serve(net.options(0)).await;
    let (mut idle, mut slow) = (send(address, "").await, send(address, "").await);
    assert!(is_served(&mut idle).await && is_served(&mut slow).await);
    slow.write_all(b"GET /v1/st").await.unwrap();
    skip(11).await;
    let ended = timeout(Duration::from_secs(8), answer(&mut slow)).await;
    assert_eq!(ended.unwrap().0, 0);
    skip(65).await;
    assert!(is_served(&mut idle).await);
    skip(101).await;
    let ended = timeout(Duration::from_secs(8), idle.read_u8()).await;
    assert!(ended.unwrap().is_err());
}
