//! Which route does what, and how a transaction comes in.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use bytes::Bytes;
use kith_core::ordering::Refusal;
use serde_json::json;

use super::{commits, status};
use crate::SubmitError;
use crate::node::{Shared, WhenFull};

const BODY_PATIENCE: Duration = Duration::from_secs(10);
const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) fn router(node: Arc<Shared>) -> Router {
    let commits = get(commits::list).with_state(commits::Pages::new(node.history.clone()));
    Router::new()
        .route("/v1/transactions", post(submit))
        .route("/v1/commits", commits)
        .route("/v1/status", get(status::show))
        .route("/metrics", get(metrics))
        .fallback(async || {
            let routes = "/v1/transactions, /v1/commits, /v1/status and /metrics";
            error(StatusCode::NOT_FOUND, format!("the routes are {routes}"))
        })
        .method_not_allowed_fallback(async || {
            error(
                StatusCode::METHOD_NOT_ALLOWED,
                "POST a transaction, and GET the rest",
            )
        })
        .with_state(node)
}

pub(super) fn error(code: StatusCode, cause: impl Display) -> Response {
    (code, Json(json!({ "error": cause.to_string() }))).into_response()
}

async fn metrics(State(node): State<Arc<Shared>>) -> impl IntoResponse {
    let text = node.metrics.render(&node.status());
    ([(header::CONTENT_TYPE, METRICS_TYPE)], text)
}

async fn submit(State(node): State<Arc<Shared>>, body: Body) -> Response {
    let max_bytes = node.network.config().params().max_transaction_bytes as usize;
    let transaction = match tokio::time::timeout(BODY_PATIENCE, read(body, max_bytes)).await {
        Ok(Ok(Some(transaction))) => transaction,
        Ok(Ok(None)) => {
            let cause = format!("a transaction has at most {max_bytes} bytes");
            return error(StatusCode::PAYLOAD_TOO_LARGE, cause);
        }
        Ok(Err(cause)) => return error(StatusCode::BAD_REQUEST, cause),
        Err(_) => return error(StatusCode::REQUEST_TIMEOUT, "the body came too slowly"),
    };
    match node.submit(vec![transaction], WhenFull::Refuse).await {
        Ok(()) => StatusCode::ACCEPTED.into_response(),
        Err(cause @ SubmitError::Refused { reason, .. }) => match reason {
            Refusal::QueueFull => {
                let answer = error(StatusCode::TOO_MANY_REQUESTS, cause);
                ([(header::RETRY_AFTER, "1")], answer).into_response()
            }
            Refusal::Rule => error(StatusCode::UNPROCESSABLE_ENTITY, cause),
            _ => error(StatusCode::BAD_REQUEST, cause),
        },
        Err(cause) => error(StatusCode::SERVICE_UNAVAILABLE, cause),
    }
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
