//! Many transactions in one HTTP request.

use std::net::SocketAddr;

use serde_json::{Value, json};
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::client::*;
use super::support::*;
use crate::Node;

fn batch(transactions: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let framed = |bytes: &[u8]| [&(bytes.len() as u32).to_be_bytes(), bytes].concat();
    let all = transactions.iter().map(AsRef::as_ref);
    all.flat_map(framed).collect()
}

fn head(length: usize) -> String {
    format!("POST /v1/batches HTTP/1.1\r\ncontent-length: {length}")
}

/// The status, the body, and whether it says to try again.
async fn send(address: SocketAddr, body: &[u8]) -> (u16, Value, bool) {
    let (code, answer) = exchange(address, &head(body.len()), body).await;
    let (head, body) = answer.split_once("\r\n\r\n").unwrap();
    let body = serde_json::from_str(body).unwrap();
    (code, body, head.contains("retry-after: 1"))
}

async fn committed(node: &Node, count: usize) -> Vec<Vec<u8>> {
    let log = log(node, count).await;
    let transactions = log.iter().flat_map(|commit| commit.transactions());
    transactions.map(|t| t.bytes.to_vec()).collect()
}

#[tokio::test]
async fn a_batch_longer_than_the_queue_waits_for_room_and_keeps_its_order() {
    let net = Net::new(1);
    let (node, address) = serve(net.options(0).with_queue_bytes(40_000)).await;
    let sent: Vec<_> = (0..300).map(|n| transaction(n, 100 + n as usize)).collect();
    let answer = send(address, &batch(&sent)).await;
    assert_eq!(answer, (202, json!({"accepted": 300}), false));
    assert_eq!(committed(&node, 300).await, sent);
}

#[tokio::test]
async fn a_malformed_batch_is_refused_whole_and_a_rule_stops_one_midway() {
    let net = Net::new(1);
    let (node, address) = serve(net.options(0).with_rule(|t| t != b"bad")).await;
    let (lost, large) = (&b"lost"[..], vec![1; (128 << 10) + 1]);
    let cut = |bytes: usize| batch(&[lost, lost])[..bytes].to_vec();
    for (body, expected, words) in [
        (Vec::new(), 400, "transaction 0 has no length"),
        (b"pay bob".to_vec(), 400, "4 big-endian bytes"),
        (cut(10), 400, "transaction 1 has no length"),
        (cut(15), 400, "transaction 1 has 3 of its 4 bytes"),
        (batch(&[lost, b""]), 400, "transaction 1 is empty"),
        (batch(&[lost, &large]), 413, "transaction 1 has 131073"),
        (batch(&vec![lost; 16_385]), 413, "at most 16384 trans"),
        (vec![0; (1 << 20) + 1], 413, "at most 1048576 bytes"),
    ] {
        let (code, body, _) = send(address, &body).await;
        let cause = body["error"].as_str().unwrap();
        assert!(code == expected && cause.contains(words), "{code} {cause}");
    }
    let (code, body, retry) = send(address, &batch(&["a", "b", "bad", "lost"])).await;
    assert_eq!((code, &body["accepted"], retry), (422, &json!(2), false));
    assert_eq!(post(address, b"c").await.0, 202);
    assert_eq!(committed(&node, 3).await, [b"a", b"b", b"c"]);
}

#[tokio::test]
async fn a_full_queue_tells_how_many_were_taken_and_takes_no_more_later() {
    let net = Net::new(4);
    let (node, address) = serve(net.options(0).with_queue_bytes(1)).await;
    let _second = net.start(1).await;
    let (code, body, retry) = send(address, &batch(&["a", "b", "lost", "lost"])).await;
    assert_eq!((code, &body["accepted"], retry), (429, &json!(2), true));
    let _third = net.start(2).await;
    node.submit("c").await.unwrap();
    assert_eq!(committed(&node, 3).await, [b"a", b"b", b"c"]);
}

#[tokio::test]
async fn unfinished_batches_hold_bounded_room_and_give_it_back() {
    let net = Net::new(1);
    let (_node, address) = serve(net.options(0)).await;
    let unfinished = [head(1 << 20).as_bytes(), b"\r\n\r\n", &[0; (1 << 20) - 1]].concat();
    let mut streams = Vec::new();
    for _ in 0..32 {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(&unfinished).await.unwrap();
        streams.push(stream);
    }
    // A probe that holds room while a stream needs it would have that stream refused.
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    let until_status = async |code| while send(address, b"x").await.0 != code {};
    soon(until_status(429)).await;
    assert_eq!(post(address, b"single").await.0, 202);
    drop(streams);
    soon(until_status(400)).await;
    assert_eq!(send(address, &batch(&["a"])).await.0, 202);
}

#[tokio::test]
async fn a_follower_passes_a_batch_on() {
    let net = Net::new(1);
    let voters = net.start_open().await;
    let options = net.follower(1, 1).with_http(([127, 0, 0, 1], 0).into());
    let follower = start_new(options).await;
    follower.submit("a").await.unwrap();
    let address = follower.http_address().unwrap();
    let answer = send(address, &batch(&["b", "c"])).await;
    assert_eq!(answer, (202, json!({"accepted": 2}), false));
    assert_eq!(committed(&voters[0], 3).await, [b"a", b"b", b"c"]);
}
