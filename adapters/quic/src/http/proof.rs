//! `GET /v1/commits/I/proof`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use kith_core::CommitIndex;

use super::routes::{error, try_later};
use crate::{Error, Node};

const PATIENCE: Duration = Duration::from_secs(10);

pub(super) async fn show(
    State(node): State<Arc<Node>>,
    index: Result<Path<u64>, PathRejection>,
) -> Response {
    let Ok(Path(index)) = index else {
        return error(
            StatusCode::BAD_REQUEST,
            "write the index of a commit, as in /v1/commits/7/proof",
        );
    };
    match tokio::time::timeout(PATIENCE, node.proof(CommitIndex(index))).await {
        Ok(Ok(proof)) => {
            let content_type = [(header::CONTENT_TYPE, "application/octet-stream")];
            (content_type, proof.encode()).into_response()
        }
        Ok(Err(cause @ Error::Uncommitted { .. })) => error(StatusCode::NOT_FOUND, cause),
        Ok(Err(cause @ Error::Deleted { .. })) => error(StatusCode::GONE, cause),
        Ok(Err(cause @ Error::Unproven { .. })) => {
            try_later(StatusCode::SERVICE_UNAVAILABLE, cause)
        }
        Ok(Err(cause)) => error(StatusCode::INTERNAL_SERVER_ERROR, cause),
        Err(_) => {
            let cause = "the proof cannot be read in time: the disk is slow, or many others ask";
            try_later(StatusCode::SERVICE_UNAVAILABLE, cause)
        }
    }
}
