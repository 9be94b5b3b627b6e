//! An HTTP client, one request for each connection.

use std::net::SocketAddr;

use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::support::soon;
use crate::{Node, Options};

pub(super) async fn serve(options: Options) -> (Node, SocketAddr) {
    let options = options.with_http(([127, 0, 0, 1], 0).into());
    let node = Node::start(options).await.unwrap();
    let address = node.http_address().unwrap();
    (node, address)
}

pub(super) async fn answer(stream: &mut TcpStream) -> (u16, String) {
    let mut answer = String::new();
    soon(stream.read_to_string(&mut answer)).await.unwrap();
    (
        answer.get(9..12).map_or(0, |code| code.parse().unwrap()),
        answer,
    )
}

pub(super) async fn exchange(address: SocketAddr, head: &str, body: &[u8]) -> (u16, String) {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let head = format!("{head}\r\nconnection: close\r\n\r\n");
    stream
        .write_all(&[head.as_bytes(), body].concat())
        .await
        .unwrap();
    answer(&mut stream).await
}

pub(super) fn post_head(length: usize) -> String {
    format!("POST /v1/transactions HTTP/1.1\r\ncontent-length: {length}")
}

pub(super) async fn post(address: SocketAddr, body: &[u8]) -> (u16, String) {
    exchange(address, &post_head(body.len()), body).await
}

pub(super) async fn get(address: SocketAddr, path: &str) -> (u16, Value) {
    let (code, answer) = exchange(address, &format!("GET {path} HTTP/1.1"), b"").await;
    let body = answer.split_once("\r\n\r\n").unwrap().1;
    (
        code,
        serde_json::from_str(body).unwrap_or_else(|_| body.into()),
    )
}

pub(super) async fn get_bytes(address: SocketAddr, path: &str) -> (u16, Vec<u8>) {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let request = format!("GET {path} HTTP/1.1\r\nconnection: close\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut answer = Vec::new();
    soon(stream.read_to_end(&mut answer)).await.unwrap();
    let head_bytes = answer.windows(4).position(|w| w == b"\r\n\r\n").unwrap() + 4;
    let code = str::from_utf8(&answer[9..12]).unwrap().parse().unwrap();
    (code, answer.split_off(head_bytes))
}
