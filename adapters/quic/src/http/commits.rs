//! `GET /v1/commits`.

use std::sync::Arc;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use kith_core::CommitIndex;
use kith_core::ordering::{Archive, Commit};
use kith_store::History;
use serde::Deserialize;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::routes::error;
use crate::Error;

const DEFAULT_LIMIT: u64 = 1000;
/// A page takes no further commit once it is this large.
const PAGE_BYTES: usize = 4 << 20;
/// Pages in memory, being read or being sent. Further requests wait.
const MAX_PAGES: usize = 8;

#[derive(Clone)]
pub(super) struct Pages {
    history: History,
    slots: Arc<Semaphore>,
}

impl Pages {
    pub(super) fn new(history: History) -> Self {
        let slots = Arc::new(Semaphore::new(MAX_PAGES));
        Self { history, slots }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Range {
    from: Option<u64>,
    limit: Option<u64>,
}

/// Holds its slot until the client has taken the last byte.
struct Page {
    json: String,
    _slot: OwnedSemaphorePermit,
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
    let (from, limit) = match range {
        Ok(Query(Range { from, limit })) => (from.unwrap_or(0), limit.unwrap_or(DEFAULT_LIMIT)),
        Err(rejection) => return error(StatusCode::BAD_REQUEST, rejection.body_text()),
    };
    let Ok(_slot) = pages.slots.acquire_owned().await else {
        return error(StatusCode::SERVICE_UNAVAILABLE, Error::ShutDown);
    };
    let page =
        move || read(&pages.history, CommitIndex(from), limit).map(|json| Page { json, _slot });
    let page = tokio::task::spawn_blocking(page).await;
    match page.unwrap_or(Err(Error::Panicked)) {
        Ok(page) => {
            let content_type = [(header::CONTENT_TYPE, "application/json")];
            (content_type, Bytes::from_owner(page)).into_response()
        }
        Err(cause @ Error::Deleted { .. }) => error(StatusCode::GONE, cause),
        Err(cause) => error(StatusCode::INTERNAL_SERVER_ERROR, cause),
    }
}

fn read(history: &History, from: CommitIndex, limit: u64) -> Result<String, Error> {
    let (mut json, mut next) = (String::from(r#"{"commits":["#), from);
    while next < from.plus(limit)
        && json.len() < PAGE_BYTES
        && let Some(commit) = history.commit(next)?
    {
        json.extend((next > from).then_some(','));
        append(&commit, &mut json);
        next = next.next();
    }
    let (index, first_kept) = (from, history.first_kept());
    if next == from && from < first_kept {
        return Err(Error::Deleted { index, first_kept });
    }
    Ok(json + &format!(r#"],"next":{next}}}"#))
}

/// Numbers, hex and base64 need no escaping, so the transactions are encoded straight into place.
fn append(commit: &Commit, json: &mut String) {
    let (index, digest) = (commit.index(), commit.digest());
    json.push_str(&format!(
        r#"{{"index":{index},"digest":"{digest}","transactions":["#
    ));
    for (position, transaction) in commit.transactions().enumerate() {
        json.push_str(if position == 0 { "\"" } else { ",\"" });
        BASE64_STANDARD.encode_string(transaction.bytes, json);
        json.push('"');
    }
    json.push_str("]}");
}
