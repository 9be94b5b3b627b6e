//! `GET /v1/status`: the node's state, with nodes by name.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use kith_core::ordering::{PeerStatus, Status};
use serde_json::{Value, json};

use crate::LinkStatus;
use crate::node::Shared;

pub(super) async fn show(State(node): State<Arc<Shared>>) -> Json<Value> {
    let (status, config) = (node.status(), node.network.config());
    let (state, trust) = (&status.ordering, config.trust());
    let peer = |(peer, link): (&PeerStatus, &LinkStatus)| {
        json!({
            "name": trust.name(peer.node),
            "address": node.network.address(peer.node),
            "connected": link.connected,
            "round": peer.round,
            "commits": peer.next_commit,
            "round_trip_ms": link.round_trip.map(|trip| trip.as_micros() as f64 / 1e3),
            "last_error": link.last_error,
        })
    };
    let waiting = state.waiting.as_ref().map(|waiting| {
        json!({
            "need": waiting.need.to_string(),
            "heard": trust.names(&waiting.heard),
            "missing": trust.names(&waiting.missing),
            "would_complete_quorum": trust.names(&waiting.completion),
        })
    });
    Json(json!({
        "name": trust.name(node.me),
        "configuration": config.digest(),
        "state": summarise(state),
        "round": state.round,
        "commits": node.history.next_commit(),
        "first_kept": status.first_kept,
        "queued_transactions": state.queued_transactions,
        "log_bytes": status.disk_bytes,
        "waiting_for": waiting,
        "alarm": state.alarm.map(|alarm| alarm.to_string()),
        "peers": state.peers.iter().zip(&status.links).map(peer).collect::<Vec<_>>(),
    }))
}

fn summarise(state: &Status) -> &'static str {
    match state {
        Status { alarm: Some(_), .. } => "alarm",
        Status {
            catching_up: true, ..
        } => "catching up",
        Status {
            waiting: Some(_), ..
        } => "waiting",
        _ => "resting",
    }
}
