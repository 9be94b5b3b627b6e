//! The HTTP routes, and their limits.

use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::client::*;
use super::support::*;

#[tokio::test]
async fn commits_come_in_pages_of_bounded_size() {
    let net = Net::new(1);
    let (node, address) = serve(net.options(0)).await;
    for number in 0..40 {
        assert_eq!(post(address, &transaction(number, 128 << 10)).await.0, 202);
    }
    let (log, mut listed, mut pages) = (log(&node, 40).await, Vec::new(), 0);
    while listed.len() < log.len() {
        let path = format!("/v1/commits?from={}&limit={}", listed.len(), u64::MAX);
        let (_, page) = get(address, &path).await;
        listed.extend(page["commits"].as_array().unwrap().clone());
        assert_eq!(page["next"], listed.len());
        pages += 1;
    }
    assert_eq!(pages, 2);
    for (commit, listed) in log.iter().zip(&listed) {
        let transactions = commit
            .transactions()
            .map(|t| BASE64_STANDARD.encode(t.bytes));
        let expected = json!({
            "index": commit.index().0,
            "digest": commit.digest().to_string(),
            "epoch": 0,
            "closes_epoch": false,
            "time_ms": commit.time_ms(),
            "authors": vec!["n1"; commit.transaction_count()],
            "transactions": transactions.collect::<Vec<_>>(),
        });
        assert!(*listed == expected);
    }
    let (_, two) = get(address, "/v1/commits?from=1&limit=2").await;
    assert!(two["commits"].as_array().unwrap()[..] == listed[1..3]);
    let (_, none) = get(address, &format!("/v1/commits?from={}", u64::MAX)).await;
    assert_eq!(none["commits"], json!([]));
    for wrong in [
        "from=-1",
        "limit=x",
        "form=1",
        "wait=-1",
        "wait=NaN",
        "wait=soon",
    ] {
        let (code, body) = get(address, &format!("/v1/commits?{wrong}")).await;
        assert!(code == 400 && body["error"].is_string(), "{wrong}");
    }
    for (path, expected) in [("/", 404), ("/v1/transactions", 405)] {
        let (code, body) = get(address, path).await;
        assert!(code == expected && body["error"].is_string(), "{path}");
    }
}

#[tokio::test]
async fn what_is_oversized_is_refused_before_it_is_read() {
    let net = Net::new(1);
    let (_node, address) = serve(net.options(0).with_rule(|t| t != b"bad")).await;
    assert_eq!(exchange(address, &post_head(1 << 40), b"").await.0, 413);
    assert_eq!(post(address, &vec![1; (128 << 10) + 1]).await.0, 413);
    // A client that writes everything before it reads still gets its answer.
    assert_eq!(post(address, &vec![1; 8 << 20]).await.0, 413);
    let chunked = "POST /v1/transactions HTTP/1.1\r\ntransfer-encoding: chunked";
    let endless = [&b"ffffffff\r\n"[..], &[1; 200_000]].concat();
    assert_eq!(exchange(address, chunked, &endless).await.0, 413);
    let long_head = format!("GET /v1/status HTTP/1.1\r\nx: {}", "x".repeat(100_000));
    assert_eq!(exchange(address, &long_head, b"").await.0, 431);

    assert_eq!(post(address, b"").await.0, 400);
    assert_eq!(post(address, b"bad").await.0, 422);
    assert_eq!(
        exchange(address, chunked, b"2\r\nok\r\n0\r\n\r\n").await.0,
        202
    );
}

#[tokio::test]
async fn a_node_without_a_quorum_fills_up_and_says_whom_it_needs() {
    let net = Net::new(4);
    let (node, address) = serve(net.options(0).with_queue_bytes(1)).await;
    let _second = net.start(1).await;
    assert_eq!(post(address, b"proposed").await.0, 202);
    assert_eq!(post(address, b"queued").await.0, 202);
    let (code, full) = post(address, b"one too many").await;
    assert!(code == 429 && full.contains("retry-after: 1"), "{full}");

    let heard = || node.status().epochs.ordering.waiting.map(|w| w.heard.len());
    until("the second node's vertex", || heard() == Some(2)).await;
    let (_, status) = get(address, "/v1/status").await;
    let waiting = json!({
        "need": "vertices of round 1",
        "heard": ["n1", "n2"],
        "missing": ["n3", "n4"],
        "would_complete_quorum": ["n4"],
    });
    assert_eq!(status["waiting_for"], waiting);
    assert_eq!([&status["round"], &status["commits"]], [1, 0]);
    assert_eq!(
        [
            &status["peers"][0]["connected"],
            &status["peers"][1]["connected"]
        ],
        [true, false]
    );
    let (_, metrics) = get(address, "/metrics").await;
    for line in [
        "kith_round 1",
        "kith_submitted_transactions_total 2",
        "kith_refused_submissions_total 1",
        "kith_peer_awaited{peer=\"n3\"} 1",
    ] {
        assert!(
            metrics.as_str().unwrap().lines().any(|l| l == line),
            "{line}"
        );
    }
}

#[tokio::test]
async fn clients_that_stall_are_dropped() {
    let net = Net::new(1);
    let (_node, address) = serve(net.options(0)).await;
    let mut streams = Vec::new();
    for start in [
        String::new(),
        "GET /v1/st".into(),
        post_head(10) + "\r\n\r\nhalf",
    ] {
        let mut stream = TcpStream::connect(address).await.unwrap();
        stream.write_all(start.as_bytes()).await.unwrap();
        streams.push(stream);
    }
    assert_eq!(get(address, "/v1/status").await.0, 200);
    tokio::time::pause();
    tokio::time::sleep(Duration::from_secs(11)).await;
    tokio::time::resume();
    for (stream, code) in streams.iter_mut().zip([0, 0, 408]) {
        assert_eq!(answer(stream).await.0, code);
    }
}

#[tokio::test]
async fn an_encoded_body_is_refused() {
    let net = Net::new(1);
    let (node, address) = serve(net.options(0)).await;
    let chunks = b"4\r\n\0\0\0\0\r\n0\r\n\r\n";
    for (headers, code) in [
        ("content-encoding: gzip\r\ntransfer-encoding: chunked", 415),
        (
            "content-encoding: identity, br\r\ntransfer-encoding: chunked",
            415,
        ),
        (
            "content-encoding: identity\r\ncontent-encoding: zstd\r\ntransfer-encoding: chunked",
            415,
        ),
        ("transfer-encoding: gzip, chunked", 415),
        (
            "content-encoding: Identity\r\ntransfer-encoding: Chunked",
            202,
        ),
    ] {
        let head = format!("POST /v1/transactions HTTP/1.1\r\n{headers}");
        assert_eq!(exchange(address, &head, chunks).await.0, code, "{headers}");
    }
    assert_agree(&[node], 1).await;
}

#[tokio::test]
async fn each_metric_is_explained_by_a_sentence() {
    let net = Net::new(2);
    let metrics = net.start(0).await.metrics();
    let helps: Vec<_> = metrics
        .lines()
        .filter(|l| l.starts_with("# HELP"))
        .collect();
    assert!(helps.len() > 30);
    for help in helps {
        let words: Vec<_> = help.split(' ').skip(3).collect();
        let is_capital = words[0].starts_with(char::is_uppercase);
        assert!(
            is_capital && words.len() > 6 && help.ends_with('.'),
            "{help}"
        );
    }
}
