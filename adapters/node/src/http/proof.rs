//! `GET /v1/commits/I/proof`.

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::Response;
use kith_core::CommitIndex;
use serde::Deserialize;

use super::pages::{BYTES, Pages};
use super::routes::error;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Known {
    /// The verifier's epoch. The proof holds the handovers from there on.
    #[serde(default)]
    from_epoch: u64,
}

pub(super) async fn show(
    State(pages): State<Arc<Pages>>,
    index: Result<Path<u64>, PathRejection>,
    known: Result<Query<Known>, QueryRejection>,
) -> Response {
    let Ok(Path(index)) = index else {
        let cause = "write the index of a commit, as in /v1/commits/7/proof";
        return error(StatusCode::BAD_REQUEST, cause);
    };
    let Ok(Query(Known { from_epoch })) = known else {
        let cause = "the only parameter is `from_epoch`, a whole number";
        return error(StatusCode::BAD_REQUEST, cause);
    };
    let node = pages.node();
    let prove = move || async move {
        let proof = node.epoch_proof(CommitIndex(index), from_epoch).await?;
        Ok(proof.encode())
    };
    pages.answer_with(BYTES, prove).await
}
