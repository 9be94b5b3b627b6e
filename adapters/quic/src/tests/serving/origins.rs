//! Requests that a browser makes for a web page.

use std::net::SocketAddr;

use crate::Node;
use crate::tests::client::{exchange, post_head, serve};
use crate::tests::support::*;

async fn get_with(address: SocketAddr, headers: &str) -> (u16, String) {
    let head = format!("GET /v1/status HTTP/1.1\r\n{headers}");
    exchange(address, &head, b"").await
}

async fn post_with(address: SocketAddr, headers: &str, number: u32) -> (u16, String) {
    let head = format!("{}\r\n{headers}", post_head(4));
    exchange(address, &head, &transaction(number, 4)).await
}

#[tokio::test]
async fn a_foreign_origin_is_refused_and_its_transaction_is_not_taken() {
    let net = Net::new(1);
    let (node, address) = serve(net.options(0)).await;
    for origin in [
        "https://a.example",
        "null",
        "http://localhost:3000",
        "",
        "é",
    ] {
        let headers = format!("host: {address}\r\norigin: {origin}");
        let (code, answer) = post_with(address, &headers, 9).await;
        assert!(code == 403 && answer.contains("cors_origins"), "{answer}");
        assert!(!answer.contains("access-control"), "{answer}");
        assert_eq!(get_with(address, &headers).await.0, 403);
    }
    let own = format!("host: {address}\r\norigin: http://{address}");
    assert_eq!(post_with(address, &own, 0).await.0, 202);
    assert_agree(&[node], 1).await;
}

#[tokio::test]
async fn on_loopback_a_foreign_host_is_refused() {
    let net = Net::new(1);
    let options = net.options(0).with_cors_origins(["https://kith.example"]);
    let (_node, address) = serve(options.unwrap()).await;
    let known = "localhost LocalHost:80 127.0.0.1:1 127.1.2.3 [::1]:7100 Kith.example:8443";
    let foreign = "a.example:7100 localhost.a.example 127.0.0.1.a.example a.kith.example 0.0.0.0 [";
    for (hosts, code) in [(known, 200), (foreign, 403)] {
        for host in hosts.split(' ') {
            let (answered, _) = get_with(address, &format!("host: {host}")).await;
            assert_eq!(answered, code, "{host}");
        }
    }
}

#[tokio::test]
async fn on_all_interfaces_any_host_passes_but_no_page_under_it() {
    let net = Net::new(1);
    let options = net.options(0).with_http(([0, 0, 0, 0], 0).into());
    let node = Node::start(options).await.unwrap();
    let address = ([127, 0, 0, 1], node.http_address().unwrap().port()).into();
    assert_eq!(get_with(address, "host: a.example").await.0, 200);
    let rebound = "host: a.example\r\norigin: http://a.example";
    assert_eq!(post_with(address, rebound, 0).await.0, 403);
}

#[tokio::test]
async fn an_allowed_origin_gets_its_preflight_and_may_read_every_answer() {
    for (allowed, others_get) in [("https://app.example", 403), ("*", 200)] {
        let net = Net::new(1);
        let (_node, address) = serve(net.options(0).with_cors_origins([allowed]).unwrap()).await;
        let origin = "origin: https://app.example";
        let permit = "access-control-allow-origin: https://app.example";
        let preflight = format!(
            "OPTIONS /v1/transactions HTTP/1.1\r\n{origin}\r\n\
             access-control-request-method: POST\r\naccess-control-request-headers: content-type"
        );
        let (code, answer) = exchange(address, &preflight, b"").await;
        for line in [permit, "allow-methods: POST", "allow-headers: content-type"] {
            assert!(code == 200 && answer.contains(line), "{answer}");
        }
        let (code, answer) = post_with(address, origin, 0).await;
        for line in [permit, "expose-headers: retry-after", "vary: origin"] {
            assert!(code == 202 && answer.contains(line), "{answer}");
        }
        let (code, answer) = exchange(address, &format!("GET / HTTP/1.1\r\n{origin}"), b"").await;
        assert!(code == 404 && answer.contains(permit), "{answer}");
        for other in ["http://app.example", "https://app.example.org"] {
            let (code, _) = get_with(address, &format!("origin: {other}")).await;
            assert_eq!(code, others_get, "{other}");
        }
    }
}
