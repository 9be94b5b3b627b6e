//! Which route does what.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::{get, post};

use super::failure::Failure;
use super::pages::Pages;
use super::{commits, epochs, status, submissions};
use crate::Node;

const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) fn router(node: Arc<Node>) -> Router {
    let batches = (node.clone(), submissions::room_for_batches());
    Router::new()
        .route("/v1/commits", get(commits::list))
        .route("/v1/commits/{index}/proof", get(commits::proof))
        .route("/v1/network", get(epochs::show))
        .route("/v1/handovers/{epoch}", get(epochs::handover))
        .with_state(Pages::new(node.clone()))
        .route("/v1/transactions", post(submissions::transaction))
        .route("/v1/batches", post(submissions::batch).with_state(batches))
        .route("/v1/status", get(status::show))
        .route("/v1/health", get(status::health))
        .route("/metrics", get(metrics))
        .fallback(async || {
            let routes = "/v1/transactions, /v1/batches, /v1/commits, /v1/commits/I/proof, /v1/network, /v1/handovers/N, /v1/status, /v1/health and /metrics";
            Failure::new(StatusCode::NOT_FOUND, format!("the routes are {routes}"))
        })
        .method_not_allowed_fallback(async || {
            let cause = "POST a transaction or a batch, and GET the rest";
            Failure::new(StatusCode::METHOD_NOT_ALLOWED, cause)
        })
        .with_state(node)
}

async fn metrics(State(node): State<Arc<Node>>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, METRICS_TYPE)], node.metrics())
}
