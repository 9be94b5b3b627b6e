//! `POST /v1/batches`: many transactions in one request, each after its length.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use bytes::Bytes;
use serde_json::json;
use tokio::sync::Semaphore;

use super::pool::Seat;
use super::routes::error;
use super::{body, transactions};
use crate::{Node, SubmitError};

const LENGTH_BYTES: usize = 4;
/// Or room for one transaction of the largest size, if that is more.
const MAX_BATCH_BYTES: usize = 1 << 20;
const MAX_TRANSACTIONS: usize = 16_384;
/// The batches that are being read or waiting may hold as much as this many of the largest.
const LARGEST_UNDER_WAY: usize = 32;
/// A permit is a share of the largest, since a change can move the limit on transactions.
const PERMITS_OF_LARGEST: usize = 1024;
/// What a transaction takes beyond its bytes, once it has an allocation of its own.
const HANDLE_BYTES: usize = 64;
/// A refusal makes the client send all the rest again, so a batch first waits this long for room.
const ROOM_PATIENCE: Duration = Duration::from_secs(1);

pub(super) struct Batches {
    node: Arc<Node>,
    room: Semaphore,
}

impl Batches {
    pub(super) fn new(node: Arc<Node>) -> Arc<Self> {
        let room = Semaphore::new(LARGEST_UNDER_WAY * PERMITS_OF_LARGEST);
        Arc::new(Self { node, room })
    }
}

pub(super) async fn submit(
    State(batches): State<Arc<Batches>>,
    Extension(seat): Extension<Arc<Seat>>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let max_transaction_bytes = transactions::max_bytes(&batches.node);
    let max_bytes = MAX_BATCH_BYTES.max(LENGTH_BYTES + max_transaction_bytes);
    let permit_bytes = max_bytes.div_ceil(PERMITS_OF_LARGEST);
    // Room is taken as bytes arrive, so that announcing a long body holds none.
    let (mut share, mut held_bytes) = (batches.room.try_acquire_many(0).ok(), 0);
    let mut has_room = |bytes: usize| {
        held_bytes += bytes;
        share.as_mut().is_some_and(|share| {
            let lacking = held_bytes.div_ceil(permit_bytes) - share.num_permits();
            let more = batches.room.try_acquire_many(lacking as u32);
            more.map(|more| share.merge(more)).is_ok()
        })
    };
    let batch = match body::read(&headers, body, max_bytes, &mut has_room).await {
        Ok(bytes) => split(&bytes, max_transaction_bytes),
        Err(unread) => return unread.answer("a batch"),
    };
    let batch = match batch {
        Ok(batch) if has_room(batch.len() * HANDLE_BYTES) => batch,
        Ok(_) => return body::Unread::NoRoom.answer("a batch"),
        Err((code, cause)) => return error(code, cause),
    };
    seat.hold();
    let count = batch.len();
    match batches.node.try_submit_all(batch, ROOM_PATIENCE).await {
        Ok(()) => (StatusCode::ACCEPTED, Json(json!({ "accepted": count }))).into_response(),
        Err(cause) => refusal(&cause),
    }
}

/// Copies each, or one that waits in the queue would keep the whole body alive.
fn split(mut rest: &[u8], max_bytes: usize) -> Result<Vec<Bytes>, (StatusCode, String)> {
    let mut batch = Vec::new();
    while !rest.is_empty() || batch.is_empty() {
        let position = batch.len();
        if position == MAX_TRANSACTIONS {
            let cause = format!("a batch has at most {MAX_TRANSACTIONS} transactions");
            return Err((StatusCode::PAYLOAD_TOO_LARGE, cause));
        }
        let malformed = |cause: &str| {
            let form =
                "a batch is one or more transactions, each after its length in 4 big-endian bytes";
            let cause = format!("transaction {position} {cause}: {form}");
            (StatusCode::BAD_REQUEST, cause)
        };
        let first = rest.split_first_chunk::<LENGTH_BYTES>();
        let (length, after) = first.ok_or_else(|| malformed("has no length"))?;
        let length = u32::from_be_bytes(*length) as usize;
        let (transaction, after) = (after.split_at_checked(length))
            .ok_or_else(|| malformed(&format!("has {} of its {length} bytes", after.len())))?;
        if length == 0 {
            return Err(malformed("is empty"));
        } else if length > max_bytes {
            let cause =
                format!("transaction {position} has {length} bytes, of at most {max_bytes}");
            return Err((StatusCode::PAYLOAD_TOO_LARGE, cause));
        }
        batch.push(Bytes::copy_from_slice(transaction));
        rest = after;
    }
    Ok(batch)
}

fn refusal(cause: &SubmitError) -> Response {
    let accepted = match cause {
        SubmitError::Refused { position, .. } => Some(*position),
        SubmitError::Unable(_) => Some(0),
        _ => None,
    };
    let (code, try_later) = transactions::verdict(cause);
    let retry = try_later.then_some([(header::RETRY_AFTER, "1")]);
    let body = json!({ "error": cause.to_string(), "accepted": accepted });
    (code, retry, Json(body)).into_response()
}
