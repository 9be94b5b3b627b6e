//! `GET /v1/status` and `/v1/health`: the node's state, with nodes by name.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use kith_core::ordering::PeerStatus;
use serde_json::{Value, json};

use crate::{LinkStatus, Node, PeerFault, SourceStatus, Status, Trouble};

pub(super) async fn show(State(node): State<Arc<Node>>) -> Json<Value> {
    let (status, config) = (node.status(), node.network().config());
    let (state, trust) = (&status.ordering, config.trust());
    let peer = |(peer, link): (&PeerStatus, &LinkStatus)| {
        let faults = status.faults.iter().filter(|found| found.peer == peer.node);
        let fault = |f: &PeerFault| json!({ "fault": f.fault.to_string(), "count": f.count });
        json!({
            "name": trust.name(peer.node),
            "address": node.network().address(peer.node),
            "connected": link.connected,
            "round": peer.round,
            "commits": peer.next_commit,
            "round_trip_ms": link.round_trip.map(|trip| trip.as_micros() as f64 / 1e3),
            "last_error": link.last_error,
            "faults": faults.map(fault).collect::<Vec<_>>(),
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
    let fast_lane = state.roster.as_ref().map(|roster| {
        json!({
            "front": trust.names(roster.front()),
            "sitting_out": trust.names(&roster.sitting_out()),
            "fallen_back": state.fallen_back,
        })
    });
    let source = |link: &SourceStatus| {
        json!({
            "name": link.source.name,
            "address": link.source.address,
            "current": link.is_current,
            "connected": link.connected,
            "last_error": link.last_error,
            "lies": link.lies,
        })
    };
    Json(json!({
        "name": node.name(),
        "role": status.role.to_string(),
        "configuration": config.digest(),
        "state": summarise(&status),
        "healthy": status.troubles.is_empty(),
        "troubles": status.troubles.iter().map(Trouble::to_string).collect::<Vec<_>>(),
        "falling_behind": state.falling_behind,
        "fast_lane": fast_lane,
        "round": state.round,
        "commits": node.history().next_commit(),
        "first_kept": status.first_kept,
        "queued_transactions": state.queued_transactions,
        "log_bytes": status.disk_bytes,
        "damaged_segments": status.damage.segments,
        "waiting_for": waiting,
        "alarm": state.alarm.map(|alarm| alarm.to_string()),
        "followers": status.followers,
        "sources": status.sources.iter().map(source).collect::<Vec<_>>(),
        "peers": state.peers.iter().zip(&status.links).map(peer).collect::<Vec<_>>(),
    }))
}

pub(super) async fn health(State(node): State<Arc<Node>>) -> (StatusCode, Json<Value>) {
    let status = node.status();
    let mut answer = json!({ "healthy": status.troubles.is_empty(), "state": summarise(&status) });
    let Some(trouble) = status.troubles.first() else {
        return (StatusCode::OK, Json(answer));
    };
    answer["error"] = trouble.to_string().into();
    (StatusCode::SERVICE_UNAVAILABLE, Json(answer))
}

fn summarise(status: &Status) -> &'static str {
    let graver = status.troubles.iter().find_map(|trouble| match trouble {
        Trouble::Alarm(_) => Some("alarm"),
        Trouble::DiskStalled => Some("disk stalled"),
        Trouble::Hung => Some("hung"),
        Trouble::CutOff | Trouble::NoSource => Some("cut off"),
        _ => None,
    });
    match graver {
        Some(state) => state,
        None if status.ordering.catching_up => "catching up",
        None if status.ordering.waiting.is_some() => "waiting",
        None => "resting",
    }
}
