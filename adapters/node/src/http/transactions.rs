//! `POST /v1/transactions`.

use std::sync::Arc;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use kith_core::ordering::Refusal;

use super::body;
use super::pool::Seat;
use super::routes::{error, try_later};
use crate::{Node, SubmitError};

pub(super) async fn submit(
    State(node): State<Arc<Node>>,
    Extension(seat): Extension<Arc<Seat>>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    let transaction = match body::read(&headers, body, max_bytes(&node), |_| true).await {
        Ok(transaction) => transaction.into_boxed_slice(),
        Err(unread) => return unread.answer("a transaction"),
    };
    seat.hold();
    match node.try_submit(transaction).await {
        Ok(()) => StatusCode::ACCEPTED.into_response(),
        Err(cause) => match verdict(&cause) {
            (code, true) => try_later(code, cause),
            (code, false) => error(code, cause),
        },
    }
}

pub(super) fn max_bytes(node: &Node) -> usize {
    node.epoch().config().params().max_transaction_bytes as usize
}

/// The status for `cause`, and whether to send again later what was not taken.
pub(super) fn verdict(cause: &SubmitError) -> (StatusCode, bool) {
    match cause {
        SubmitError::Refused { reason, .. } => match reason {
            Refusal::QueueFull => (StatusCode::TOO_MANY_REQUESTS, true),
            Refusal::Rule => (StatusCode::UNPROCESSABLE_ENTITY, false),
            Refusal::Leaving | Refusal::NotVoting => (StatusCode::SERVICE_UNAVAILABLE, true),
            _ => (StatusCode::BAD_REQUEST, false),
        },
        SubmitError::Unable(_) => (StatusCode::SERVICE_UNAVAILABLE, true),
        // The transaction may have been taken.
        _ => (StatusCode::SERVICE_UNAVAILABLE, false),
    }
}
