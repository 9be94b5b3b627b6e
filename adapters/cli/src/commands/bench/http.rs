//! Submitting as a client of `kith node` does: in batches, over one HTTP connection.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, bail};
use bytes::{BufMut, Bytes};
use http_body_util::{BodyExt, Full, Limited};
use hyper::Request;
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::TokioExecutor;
use serde_json::Value;

/// The limits of `POST /v1/batches`.
const MAX_BATCH_BYTES: usize = 1 << 20;
const MAX_TRANSACTIONS: usize = 16_384;
const LENGTH_BYTES: usize = 4;
const MAX_ANSWER_BYTES: usize = 4096;
/// Well before the node closes a quiet connection.
const MAX_IDLE: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_millis(20);

pub(super) struct Poster {
    url: String,
    client: Client<HttpConnector, Full<Bytes>>,
}

impl Poster {
    pub(super) fn new(address: SocketAddr) -> Self {
        let mut connector = HttpConnector::new();
        connector.set_nodelay(true);
        Self {
            url: format!("http://{address}/v1/batches"),
            client: Client::builder(TokioExecutor::new())
                .pool_idle_timeout(MAX_IDLE)
                .build(connector),
        }
    }

    /// Returns once the node has accepted all, which are of one size.
    pub(super) async fn submit_all(&self, mut rest: &[Bytes]) -> anyhow::Result<()> {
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

    async fn post(&self, batch: &[Bytes]) -> anyhow::Result<(u16, Value)> {
        let mut body = Vec::with_capacity(batch.iter().map(|t| LENGTH_BYTES + t.len()).sum());
        for transaction in batch {
            body.put_u32(transaction.len() as u32);
            body.put_slice(transaction);
        }
        let request = Request::post(&self.url).body(body.into())?;
        let response = self.client.request(request).await?;
        let code = response.status().as_u16();
        let answer = Limited::new(response, MAX_ANSWER_BYTES).collect().await;
        let answer = answer.map_err(anyhow::Error::from_boxed)?.to_bytes();
        Ok((code, serde_json::from_slice(&answer)?))
    }
}
