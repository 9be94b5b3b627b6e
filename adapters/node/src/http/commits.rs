//! `GET /v1/commits` and `/v1/commits/I/proof`.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use base64::prelude::{BASE64_STANDARD, Engine};
use kith_core::CommitIndex;
use kith_core::epochs::Epoch;
use kith_core::ordering::{Archive, Commit};
use serde::Deserialize;
use serde_json::Value;

use super::failure::Failure;
use super::pages::{Answer, BYTES, JSON, Pages, SMALL_PAGE_BYTES};
use super::pool::Seat;
use crate::{Error, Node};

const DEFAULT_LIMIT: u64 = 1000;
/// A page takes no further commit once it is this large.
const PAGE_BYTES: usize = 4 << 20;
/// With the time for a page, it stays within that for an exchange. A longer wait is cut to it.
const MAX_WAIT: Duration = Duration::from_secs(15);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Range {
    from: Option<u64>,
    limit: Option<u64>,
    /// In seconds.
    wait: Option<f64>,
}

pub(super) async fn list(
    State(pages): State<Arc<Pages>>,
    Extension(seat): Extension<Arc<Seat>>,
    range: Result<Query<Range>, QueryRejection>,
) -> Answer {
    let Query(Range { from, limit, wait }) = range.map_err(|rejection| {
        let form = "the parameters are `from` and `limit`, whole numbers, and `wait`, in seconds";
        Failure::bad_request(format!("{form}. {}", rejection.body_text()))
    })?;
    let from = CommitIndex(from.unwrap_or(0));
    match wait {
        Some(seconds @ 0.0..) => {
            let patience = Duration::from_secs_f64(seconds.min(MAX_WAIT.as_secs_f64()));
            tokio::select! {
                () = wait_for(&pages.node, from, patience) => {}
                () = seat.hung_up() => {}
            }
        }
        Some(_) => {
            return Err(Failure::bad_request(
                "`wait` is a number of seconds, from 0 on",
            ));
        }
        None => {}
    }
    let limit = limit.unwrap_or(DEFAULT_LIMIT);
    let read = move |node: &Node, may_be_large| {
        Ok(read(node, from, limit, may_be_large)?.map(String::into_bytes))
    };
    pages.answer(JSON, read).await
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Known {
    /// The verifier's epoch. The proof holds the handovers from there on.
    #[serde(default)]
    from_epoch: u64,
}

pub(super) async fn proof(
    State(pages): State<Arc<Pages>>,
    index: Result<Path<u64>, PathRejection>,
    known: Result<Query<Known>, QueryRejection>,
) -> Answer {
    let form = "write the index of a commit, as in /v1/commits/7/proof";
    let index = CommitIndex(index.map_err(|_| Failure::bad_request(form))?.0);
    let form = "the only parameter is `from_epoch`, a whole number";
    let from_epoch = known.map_err(|_| Failure::bad_request(form))?.from_epoch;
    let node = &pages.node;
    let prove = move || async move { Ok(node.epoch_proof(index, from_epoch).await?.encode()) };
    pages.answer_with(BYTES, prove).await
}

/// Returns once the commit `index` is made, or the node stops, or `patience` is over.
async fn wait_for(node: &Node, index: CommitIndex, patience: Duration) {
    if index >= node.history().next_commit() {
        let _ = tokio::time::timeout(patience, node.commits(index).next()).await;
    }
}

/// `None` if the page may not be large, and its first commit makes it so.
fn read(
    node: &Node,
    from: CommitIndex,
    limit: u64,
    may_be_large: bool,
) -> Result<Option<String>, Error> {
    let (mut json, mut next) = (String::from(r#"{"commits":["#), from);
    let (history, mut present) = (node.history(), None);
    while next < from.plus(limit) && json.len() < PAGE_BYTES {
        let commit = match history.commit(next) {
            Ok(Some(commit)) => commit,
            // Damage shows when its commit is the first.
            Err(error) if next == from => return Err(error.into()),
            _ => break,
        };
        let epoch = present.take().map_or_else(|| node.epoch_of(next), Ok)?;
        let length = json.len();
        json.extend((next > from).then_some(','));
        append(&commit, &epoch, &mut json);
        present = (!commit.summary().is_closing()).then_some(epoch);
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
fn append(commit: &Commit, epoch: &Epoch, json: &mut String) {
    let (index, digest) = (commit.index(), commit.digest());
    let time_ms = Value::from(commit.time_ms());
    let (number, trust, closes) = (epoch.number(), epoch.trust(), commit.summary().is_closing());
    json.push_str(&format!(
        r#"{{"index":{index},"digest":"{digest}","epoch":{number},"closes_epoch":{closes},"time_ms":{time_ms},"authors":["#
    ));
    for vertex in (commit.vertices().iter()).filter(|v| v.transaction_count() > 0) {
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
