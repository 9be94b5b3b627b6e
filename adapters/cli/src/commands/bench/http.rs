//! Submitting as a client of `kith node` does: in batches, over one HTTP connection.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::Instant;

/// The limits of `POST /v1/batches`.
const MAX_BATCH_BYTES: usize = 1 << 20;
const MAX_TRANSACTIONS: usize = 16_384;
const LENGTH_BYTES: usize = 4;
const MAX_ANSWER_BYTES: usize = 4096;
/// Well before the node closes a quiet connection.
const MAX_IDLE: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Poster {
    address: SocketAddr,
    /// With the time of its last answer.
    connection: Option<(TcpStream, Instant)>,
    request: Vec<u8>,
}

impl Poster {
    pub(super) fn new(address: SocketAddr) -> Self {
        Self {
            address,
            connection: None,
            request: Vec::new(),
        }
    }

    /// Returns once the node has accepted all, which are of one size.
    pub(super) async fn submit_all(&mut self, mut rest: &[Bytes]) -> anyhow::Result<()> {
        while let Some(first) = rest.first() {
            let fitting =
                (MAX_BATCH_BYTES / (LENGTH_BYTES + first.len())).clamp(1, MAX_TRANSACTIONS);
            let (code, answer) = self.post(&rest[..fitting.min(rest.len())]).await?;
            let accepted = match (code, answer["accepted"].as_u64()) {
                (202 | 429 | 503, Some(accepted)) => accepted as usize,
                (429, None) => 0,
                _ => bail!("a batch was answered with {code}: {answer}"),
            };
            rest = rest.get(accepted..).context("too many were accepted")?;
            if code != 202 {
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        }
        Ok(())
    }

    async fn post(&mut self, batch: &[Bytes]) -> anyhow::Result<(u16, Value)> {
        let (address, request) = (self.address, &mut self.request);
        let length: usize = batch.iter().map(|t| LENGTH_BYTES + t.len()).sum();
        let head = format!(
            "POST /v1/batches HTTP/1.1\r\nhost: {address}\r\ncontent-length: {length}\r\n\r\n"
        );
        request.clear();
        request.extend_from_slice(head.as_bytes());
        for transaction in batch {
            request.extend_from_slice(&(transaction.len() as u32).to_be_bytes());
            request.extend_from_slice(transaction);
        }
        let mut stream = match self.connection.take() {
            Some((stream, since)) if since.elapsed() < MAX_IDLE => stream,
            _ => {
                let stream = TcpStream::connect(address).await?;
                stream.set_nodelay(true)?;
                stream
            }
        };
        stream.write_all(request).await?;
        let mut bytes = Vec::with_capacity(MAX_ANSWER_BYTES);
        let (code, answer) = loop {
            let is_open = stream.read_buf(&mut bytes).await? > 0;
            ensure!(is_open, "the node at {address} closed the connection");
            ensure!(bytes.len() < MAX_ANSWER_BYTES, "an answer is too long");
            if let Some(whole) = parse(&bytes)? {
                break whole;
            }
        };
        // A node that has refused a body unread closes the connection.
        self.connection = (code == 202).then(|| (stream, Instant::now()));
        Ok((code, answer))
    }
}

/// The status and the body, once all of it is there.
fn parse(bytes: &[u8]) -> anyhow::Result<Option<(u16, Value)>> {
    let mut headers = [httparse::EMPTY_HEADER; 16];
    let mut head = httparse::Response::new(&mut headers);
    let httparse::Status::Complete(start) = head.parse(bytes)? else {
        return Ok(None);
    };
    match serde_json::from_slice(&bytes[start..]) {
        Err(error) if error.is_eof() => Ok(None),
        body => Ok(head.code.zip(Some(body?))),
    }
}
