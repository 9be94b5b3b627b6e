//! `POST /v1/transactions`, and `/v1/batches` for many in one request, each after its length.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use bytes::Bytes;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::body;
use super::failure::Failure;
use super::pool::Seat;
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

pub(super) fn room_for_batches() -> Arc<Semaphore> {
    Arc::new(Semaphore::new(LARGEST_UNDER_WAY * PERMITS_OF_LARGEST))
}

fn max_transaction_bytes(node: &Node) -> usize {
    node.epoch().config().params().max_transaction_bytes as usize
}

pub(super) async fn transaction(
    State(node): State<Arc<Node>>,
    Extension(seat): Extension<Arc<Seat>>,
    request: Request,
) -> Result<StatusCode, Failure> {
    let limit = ("a transaction", max_transaction_bytes(&node));
    let transaction = body::read(request, limit, |_| Ok(())).await?;
    seat.hold();
    node.try_submit(transaction.into_boxed_slice()).await?;
    Ok(StatusCode::ACCEPTED)
}

pub(super) async fn batch(
    State((node, room)): State<(Arc<Node>, Arc<Semaphore>)>,
    Extension(seat): Extension<Arc<Seat>>,
    request: Request,
) -> Result<(StatusCode, Json<Value>), Failure> {
    let max_transaction_bytes = max_transaction_bytes(&node);
    let max_bytes = MAX_BATCH_BYTES.max(LENGTH_BYTES + max_transaction_bytes);
    let permit_bytes = max_bytes.div_ceil(PERMITS_OF_LARGEST);
    let no_room = |_| {
        Failure::passing(
            StatusCode::TOO_MANY_REQUESTS,
            "too many batches are under way",
        )
    };
    // Room is taken as bytes arrive, so that announcing a long body holds none.
    let (mut share, mut held_bytes) = (room.try_acquire_many(0).map_err(no_room)?, 0);
    let mut take_room = |bytes: usize| {
        held_bytes += bytes;
        let lacking = held_bytes.div_ceil(permit_bytes) - share.num_permits();
        let more = room.try_acquire_many(lacking as u32).map_err(no_room);
        more.map(|more| share.merge(more))
    };
    let reading = body::read(request, ("a batch", max_bytes), &mut take_room);
    let batch = split(&reading.await?, max_transaction_bytes)?;
    take_room(batch.len() * HANDLE_BYTES)?;
    seat.hold();
    let accepted = Json(json!({ "accepted": batch.len() }));
    (node.try_submit_all(batch, ROOM_PATIENCE).await).map_err(with_accepted)?;
    Ok((StatusCode::ACCEPTED, accepted))
}

/// Copies each, or one that waits in the queue would keep the whole body alive.
fn split(mut rest: &[u8], max_bytes: usize) -> Result<Vec<Bytes>, Failure> {
    let mut batch = Vec::new();
    while !rest.is_empty() || batch.is_empty() {
        let position = batch.len();
        if position == MAX_TRANSACTIONS {
            let cause = format!("a batch has at most {MAX_TRANSACTIONS} transactions");
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, cause));
        }
        let malformed = |cause: &str| {
            let form =
                "a batch is one or more transactions, each after its length in 4 big-endian bytes";
            Failure::bad_request(format!("transaction {position} {cause}: {form}"))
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
            return Err(Failure::new(StatusCode::PAYLOAD_TOO_LARGE, cause));
        }
        batch.push(Bytes::copy_from_slice(transaction));
        rest = after;
    }
    Ok(batch)
}

fn with_accepted(cause: SubmitError) -> Failure {
    let mut failure = Failure::from(cause);
    failure.body["accepted"] = match cause {
        SubmitError::Refused { position, .. } => position.into(),
        SubmitError::Unable(_) => 0.into(),
        _ => Value::Null,
    };
    failure
}
