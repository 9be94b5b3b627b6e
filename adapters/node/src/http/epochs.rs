//! `GET /v1/network` and `/v1/handovers/N`: each epoch, and the signatures that lead to the next.

use std::sync::Arc;

use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use kith_core::epochs::{Epoch, Validator};
use kith_trust::TrustFile;
use serde::Deserialize;
use serde_json::{Value, json};

use super::failure::Failure;
use super::pages::{Answer, BYTES, JSON, Pages};
use crate::{Error, Node};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Which {
    epoch: Option<u64>,
}

pub(super) async fn show(
    State(pages): State<Arc<Pages>>,
    which: Result<Query<Which>, QueryRejection>,
) -> Answer {
    let Ok(Query(Which { epoch })) = which else {
        let cause = "the only parameter is `epoch`, a whole number";
        return Err(Failure::bad_request(cause));
    };
    let node = &pages.node;
    let latest = node.handovers().latest().number();
    let number = epoch.unwrap_or_else(|| node.epoch().number());
    if number > latest {
        let cause = format!("there is no epoch {number} yet: this node's latest is {latest}");
        return Err(Failure::new(StatusCode::NOT_FOUND, cause));
    }
    let read = move |node: &Node| {
        let epoch = node.handovers().try_epoch(number)?;
        let epoch = epoch.ok_or_else(|| gone(number))?;
        Ok(describe(node, &epoch).to_string().into_bytes())
    };
    pages.answer_whole(JSON, read).await
}

pub(super) async fn handover(
    State(pages): State<Arc<Pages>>,
    closed: Result<Path<u64>, PathRejection>,
) -> Answer {
    let Ok(Path(closed)) = closed else {
        let cause = "write the number of an epoch that has ended, as in /v1/handovers/0";
        return Err(Failure::bad_request(cause));
    };
    let latest = pages.node.handovers().latest().number();
    if closed >= latest {
        let cause = format!("epoch {closed} has not ended: this node's latest is {latest}");
        return Err(Failure::new(StatusCode::NOT_FOUND, cause));
    }
    let read = move |node: &Node| {
        let handover = node.handovers().try_handover(closed)?;
        Ok(handover.ok_or_else(|| gone(closed))?.encode())
    };
    pages.answer_whole(BYTES, read).await
}

fn gone(number: u64) -> Error {
    Error::Invalid(format!("this node has no file of epoch {number}"))
}

fn describe(node: &Node, epoch: &Epoch) -> Value {
    let (network, params) = (node.network_at(epoch), epoch.config().params());
    let seat = |(node, seat): (_, &Validator)| {
        json!({
            "name": seat.name,
            "address": network.address(node),
            "key": seat.key.to_string(),
        })
    };
    json!({
        "epoch": epoch.number(),
        "digest": epoch.digest(),
        "genesis": epoch.genesis_digest(),
        "first_commit": epoch.first_commit(),
        "coin": epoch.config().coin_kind().to_string(),
        "trust": TrustFile::from((**epoch.trust()).clone()).to_toml(),
        "nodes": epoch.seats().map(seat).collect::<Vec<_>>(),
        "left": epoch.retired().map(|(name, _)| name).collect::<Vec<_>>(),
        "params": {
            "application": params.application,
            "fast_lane": params.fast_lane,
            "fast_anchors": params.fast_anchors,
            "horizon_rounds": params.horizon_rounds,
            "max_undecided_waves": params.max_undecided_waves,
            "max_transaction_bytes": params.max_transaction_bytes,
            "max_vertex_bytes": params.max_vertex_bytes,
        },
    })
}
