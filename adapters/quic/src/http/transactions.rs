//! `POST /v1/transactions`.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use kith_core::ordering::Refusal;

use super::crowd::Seat;
use super::routes::{error, try_later};
use crate::{Node, SubmitError};

const BODY_PATIENCE: Duration = Duration::from_secs(10);

pub(super) async fn submit(
    State(node): State<Arc<Node>>,
    Extension(seat): Extension<Arc<Seat>>,
    headers: HeaderMap,
    body: Body,
) -> Response {
    if !has_only(&headers, header::CONTENT_ENCODING, "identity")
        || !has_only(&headers, header::TRANSFER_ENCODING, "chunked")
    {
        let cause = "the body is ordered as it is, so send it without an encoding such as gzip";
        let answer = error(StatusCode::UNSUPPORTED_MEDIA_TYPE, cause);
        return ([(header::ACCEPT_ENCODING, "identity")], answer).into_response();
    }
    let max_bytes = node.network().config().params().max_transaction_bytes as usize;
    let transaction = match tokio::time::timeout(BODY_PATIENCE, read(body, max_bytes)).await {
        Ok(Ok(Some(transaction))) => transaction,
        Ok(Ok(None)) => {
            let cause = format!("a transaction has at most {max_bytes} bytes");
            return error(StatusCode::PAYLOAD_TOO_LARGE, cause);
        }
        Ok(Err(cause)) => return error(StatusCode::BAD_REQUEST, cause),
        Err(_) => return error(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"),
    };
    seat.hold();
    match node.try_submit(transaction).await {
        Ok(()) => StatusCode::ACCEPTED.into_response(),
        Err(cause @ SubmitError::Refused { reason, .. }) => match reason {
            Refusal::QueueFull => try_later(StatusCode::TOO_MANY_REQUESTS, cause),
            Refusal::Rule => error(StatusCode::UNPROCESSABLE_ENTITY, cause),
            _ => error(StatusCode::BAD_REQUEST, cause),
        },
        Err(cause @ SubmitError::Unable(_)) => try_later(StatusCode::SERVICE_UNAVAILABLE, cause),
        // Without `Retry-After`, since the transaction may have been taken.
        Err(cause) => error(StatusCode::SERVICE_UNAVAILABLE, cause),
    }
}

/// Whether the header, if it is there at all, lists no coding but `plain`.
fn has_only(headers: &HeaderMap, name: HeaderName, plain: &str) -> bool {
    let lists = headers.get_all(name).into_iter();
    let codings = lists.flat_map(|list| list.as_bytes().split(|&byte| byte == b','));
    codings
        .map(<[u8]>::trim_ascii)
        .all(|coding| coding.is_empty() || coding.eq_ignore_ascii_case(plain.as_bytes()))
}

/// `None` as soon as the body is known to be too long. It is copied, since a slice of the
/// connection's buffer would keep all of that alive in the queue.
async fn read(mut body: Body, max_bytes: usize) -> Result<Option<Bytes>, axum::Error> {
    let announced = body.size_hint().lower();
    if announced > max_bytes as u64 {
        return Ok(None);
    }
    let mut bytes = Vec::with_capacity(announced as usize);
    while let Some(frame) =
        std::future::poll_fn(|context| std::pin::Pin::new(&mut body).poll_frame(context)).await
    {
        let data = frame?.into_data().unwrap_or_default();
        if bytes.len() + data.len() > max_bytes {
            return Ok(None);
        }
        bytes.extend_from_slice(&data);
    }
    Ok(Some(bytes.into_boxed_slice().into()))
}
