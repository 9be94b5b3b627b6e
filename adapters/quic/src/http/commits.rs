//! `GET /v1/commits`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use kith_core::CommitIndex;
use kith_core::ordering::{Archive, Commit};
use kith_core::trust::Trust;
use kith_store::History;
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::routes::{error, try_later};
use crate::{Error, Node};

const DEFAULT_LIMIT: u64 = 1000;
/// A page takes no further commit once it is this large.
const PAGE_BYTES: usize = 4 << 20;
/// Large pages in memory, being read or being sent.
const MAX_LARGE_PAGES: usize = 8;
/// While slow clients hold all of those, the others get pages of at most this size.
const SMALL_PAGE_BYTES: usize = 64 << 10;
/// The threads, and so the descriptors, that clients can keep busy with the log.
const READERS: usize = 4;
const PAGE_PATIENCE: Duration = Duration::from_secs(10);
/// With the time for a page, it stays within that for an exchange. A longer wait is cut to it.
const MAX_WAIT: Duration = Duration::from_secs(15);

#[derive(Clone)]
pub(super) struct Pages {
    node: Arc<Node>,
    slots: Arc<Semaphore>,
    readers: Arc<Semaphore>,
}

impl Pages {
    pub(super) fn new(node: Arc<Node>) -> Self {
        Self {
            node,
            slots: Arc::new(Semaphore::new(MAX_LARGE_PAGES)),
            readers: Arc::new(Semaphore::new(READERS)),
        }
    }

    /// Returns once the commit `index` is made, or the node stops, or `patience` is over.
    async fn wait_for(&self, index: CommitIndex, patience: Duration) {
        if index >= self.node.history().next_commit() {
            let _ = tokio::time::timeout(patience, self.node.commits(index).next()).await;
        }
    }

    async fn page(&self, from: CommitIndex, limit: u64) -> Result<Page, Error> {
        let mut slot = self.slots.clone().try_acquire_owned().ok();
        loop {
            let reader = self.readers.clone().acquire_owned().await;
            let (node, span) = (self.node.clone(), tracing::Span::current());
            // The permits go with the thread, which a stalled disk keeps after the client has gone.
            let reading = tokio::task::spawn_blocking(move || {
                let (_reader, _span) = (reader, span.enter());
                let json = read(
                    &node.history(),
                    node.network().config().trust(),
                    from,
                    limit,
                    slot.is_some(),
                )?;
                Ok(json.map(|json| Page {
                    _slot: slot.filter(|_| json.len() > SMALL_PAGE_BYTES),
                    json,
                }))
            });
            match reading.await.unwrap_or(Err(Error::Panicked))? {
                Some(page) => return Ok(page),
                None => slot = self.slots.clone().acquire_owned().await.ok(),
            }
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Range {
    from: Option<u64>,
    limit: Option<u64>,
    /// In seconds.
    wait: Option<f64>,
}

/// A large one holds its slot until the client has taken the last byte.
struct Page {
    json: String,
    _slot: Option<OwnedSemaphorePermit>,
}

impl AsRef<[u8]> for Page {
    fn as_ref(&self) -> &[u8] {
        self.json.as_bytes()
    }
}

pub(super) async fn list(
    State(pages): State<Pages>,
    range: Result<Query<Range>, QueryRejection>,
) -> Response {
    let Query(Range { from, limit, wait }) = match range {
        Ok(range) => range,
        Err(rejection) => {
            let expected =
                "the parameters are `from` and `limit`, whole numbers, and `wait`, in seconds";
            return error(
                StatusCode::BAD_REQUEST,
                format!("{expected}. {}", rejection.body_text()),
            );
        }
    };
    let from = CommitIndex(from.unwrap_or(0));
    match wait {
        Some(seconds @ 0.0..) => {
            let patience = Duration::from_secs_f64(seconds.min(MAX_WAIT.as_secs_f64()));
            pages.wait_for(from, patience).await;
        }
        Some(_) => {
            return error(
                StatusCode::BAD_REQUEST,
                "`wait` is a number of seconds, from 0 on",
            );
        }
        None => {}
    }
    let page = pages.page(from, limit.unwrap_or(DEFAULT_LIMIT));
    let Ok(page) = tokio::time::timeout(PAGE_PATIENCE, page).await else {
        let cause = "the commits cannot be read in time: the disk or other clients are too slow";
        return try_later(StatusCode::SERVICE_UNAVAILABLE, cause);
    };
    match page {
        Ok(page) => {
            let content_type = [(header::CONTENT_TYPE, "application/json")];
            (content_type, Bytes::from_owner(page)).into_response()
        }
        Err(cause @ Error::Deleted { .. }) => error(StatusCode::GONE, cause),
        Err(cause) => error(StatusCode::INTERNAL_SERVER_ERROR, cause),
    }
}

/// `None` if the page may not be large, and its first commit makes it so.
fn read(
    history: &History,
    trust: &Trust,
    from: CommitIndex,
    limit: u64,
    may_be_large: bool,
) -> Result<Option<String>, Error> {
    let (mut json, mut next) = (String::from(r#"{"commits":["#), from);
    while next < from.plus(limit) && json.len() < PAGE_BYTES {
        let commit = match history.commit(next) {
            Ok(Some(commit)) => commit,
            // Damage shows when its commit is the first.
            Err(error) if next == from => return Err(error.into()),
            _ => break,
        };
        let length = json.len();
        json.extend((next > from).then_some(','));
        append(&commit, trust, &mut json);
        if !may_be_large && json.len() > SMALL_PAGE_BYTES {
            if next == from {
                return Ok(None);
            }
            json = json[..length].into();
            break;
        }
        next = next.next();
    }
    let (index, first_kept) = (from, history.first_kept());
    if next == from && from < first_kept {
        return Err(Error::Deleted { index, first_kept });
    }
    Ok(Some(json + &format!(r#"],"next":{next}}}"#)))
}

/// Numbers, hex and base64 need no escaping, so the transactions are encoded straight into place.
fn append(commit: &Commit, trust: &Trust, json: &mut String) {
    let (index, digest, time_ms) = (
        commit.index(),
        commit.digest(),
        Value::from(commit.time_ms()),
    );
    json.push_str(&format!(
        r#"{{"index":{index},"digest":"{digest}","time_ms":{time_ms},"authors":["#
    ));
    for vertex in commit
        .vertices()
        .iter()
        .filter(|v| v.transaction_count() > 0)
    {
        let author = vertex.slot().author;
        // A quorum that has lied to a follower can name anyone.
        let name = trust.nodes().contains(author).then(|| trust.name(author));
        json.push_str(&format!("{},", Value::from(name)).repeat(vertex.transaction_count()));
    }
    json.truncate(json.trim_end_matches(',').len());
    json.push_str(r#"],"transactions":["#);
    for (position, transaction) in commit.transactions().enumerate() {
        json.push_str(if position == 0 { "\"" } else { ",\"" });
        BASE64_STANDARD.encode_string(transaction.bytes, json);
        json.push('"');
    }
    json.push_str("]}");
}
