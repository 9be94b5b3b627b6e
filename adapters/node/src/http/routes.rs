//! Which route does what.

use std::fmt::Display;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::json;

use super::pages::Pages;
use super::{batches, commits, network, proof, status, transactions};
use crate::Node;

const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) fn router(node: Arc<Node>) -> Router {
    let batches = post(batches::submit).with_state(batches::Batches::new(node.clone()));
    Router::new()
        .route("/v1/commits", get(commits::list))
        .route("/v1/commits/{index}/proof", get(proof::show))
        .route("/v1/network", get(network::show))
        .route("/v1/handovers/{epoch}", get(network::handover))
        .with_state(Pages::new(node.clone()))
        .route("/v1/transactions", post(transactions::submit))
        .route("/v1/batches", batches)
        .route("/v1/status", get(status::show))
        .route("/v1/health", get(status::health))
        .route("/metrics", get(metrics))
        .fallback(async || {
            let routes = "/v1/transactions, /v1/batches, /v1/commits, /v1/commits/I/proof, /v1/network, /v1/handovers/N, /v1/status, /v1/health and /metrics";
            error(StatusCode::NOT_FOUND, format!("the routes are {routes}"))
        })
        .method_not_allowed_fallback(async || {
            error(
                StatusCode::METHOD_NOT_ALLOWED,
                "POST a transaction or a batch, and GET the rest",
            )
        })
        .with_state(node)
}

pub(super) fn error(code: StatusCode, cause: impl Display) -> Response {
    (code, Json(json!({ "error": cause.to_string() }))).into_response()
}

pub(super) fn try_later(code: StatusCode, cause: impl Display) -> Response {
    ([(header::RETRY_AFTER, "1")], error(code, cause)).into_response()
}

async fn metrics(State(node): State<Arc<Node>>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, METRICS_TYPE)], node.metrics())
}
