//! `GET /v1/status` and `/v1/health`: the node's state, with nodes by name.

use std::path::PathBuf;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use kith_core::coin::joint::JointKey;
use kith_core::epochs::{self, Amendment, Change, Pending};
use kith_core::ordering::PeerStatus;
use serde_json::{Value, json};

use crate::{LinkStatus, Node, PeerFault, SourceStatus, Status, Trouble};

pub(super) async fn show(State(node): State<Arc<Node>>) -> Json<Value> {
    let status = node.status();
    let epochs = &status.epochs;
    let (state, epoch) = (&epochs.ordering, &epochs.epoch);
    let (network, trust) = (node.network_at(epoch), epoch.trust());
    let peer = |(peer, link): (&PeerStatus, &LinkStatus)| {
        let faults = status.faults.iter().filter(|found| found.peer == peer.node);
        let fault = |f: &PeerFault| json!({ "fault": f.fault.to_string(), "count": f.count });
        json!({
            "name": trust.name(peer.node),
            "address": network.address(peer.node),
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
    let source = |(status, link): (&SourceStatus, &LinkStatus)| {
        json!({
            "name": status.source.name,
            "address": status.source.address,
            "current": status.is_current,
            "connected": status.connected,
            "last_error": link.last_error,
            "lies": status.lies,
        })
    };
    let published = epoch.joint_key().map(JointKey::published);
    // Clients learn nothing of the host's directories.
    let file_name = |path: &PathBuf| Some(path.file_name()?.to_string_lossy().into_owned());
    Json(json!({
        "name": node.name(),
        "version": env!("CARGO_PKG_VERSION"),
        "role": status.role.to_string(),
        "standing": epochs.standing.to_string(),
        "epoch": epoch.number(),
        "latest_epoch": epochs.latest.number(),
        "configuration": epoch.digest(),
        "coin": epoch.config().coin_kind().to_string(),
        "published_shares": trust.names(&published.unwrap_or_default()),
        "keys_from_dealer": status.keys_from_dealer,
        "changes": changes(epochs),
        "returned": status.returned.iter().filter_map(file_name).collect::<Vec<_>>(),
        "state": summarise(&status),
        "healthy": status.troubles.is_empty(),
        "troubles": status.troubles.iter().map(Trouble::to_string).collect::<Vec<_>>(),
        "warnings": status.warnings(),
        "falling_behind": state.falling_behind,
        "fast_lane": fast_lane,
        "round": state.round,
        "commits": node.history().next_commit(),
        "first_kept": status.first_kept,
        "queued_transactions": state.queued_transactions,
        "log_bytes": status.disk_bytes,
        "disk_free_bytes": status.replica.space.map(|space| space.free_bytes),
        "damaged_segments": status.damage.segments,
        "waiting_for": waiting,
        "alarm": epochs.alarm.map(|alarm| alarm.to_string()),
        "followers": status.followers,
        "sources": status.sources.iter().zip(&status.source_links).map(source).collect::<Vec<_>>(),
        "peers": state.peers.iter().zip(&status.links).map(peer).collect::<Vec<_>>(),
    }))
}

fn changes(status: &epochs::Status) -> Vec<Value> {
    let describe = |pending: &Pending| {
        let change = pending.change();
        let (joint, own) = (
            change.as_ref().and_then(Change::amendment),
            change.as_ref().and_then(Change::request),
        );
        let is_wanted = |(_, change): &(_, _)| *change == Some(pending.digest);
        json!({
            "digest": pending.digest,
            "kind": joint.map(|_| "joint").or(own.map(|_| "own")),
            "node": own.map(|request| &request.name),
            "joining": Vec::from_iter(joint.into_iter().flat_map(Amendment::joining).map(|card| &card.name)),
            "leaving": Vec::from_iter(joint.into_iter().flat_map(Amendment::leaving)),
            "stage": pending.stage.to_string(),
            "approvers": pending.approvers,
            "missing": pending.missing,
            "wanted_here": status.wishes.iter().any(is_wanted),
        })
    };
    status.changes.iter().map(describe).collect()
}

pub(super) async fn health(State(node): State<Arc<Node>>) -> (StatusCode, Json<Value>) {
    let status = node.status();
    let mut answer = json!({ "healthy": status.troubles.is_empty(), "state": summarise(&status) });
    if !status.warnings().is_empty() {
        answer["warnings"] = status.warnings().into();
    }
    let Some(trouble) = status.troubles.first() else {
        return (StatusCode::OK, Json(answer));
    };
    answer["error"] = trouble.to_string().into();
    (StatusCode::SERVICE_UNAVAILABLE, Json(answer))
}

fn summarise(status: &Status) -> &'static str {
    let graver = status.troubles.iter().find_map(|trouble| match trouble {
        Trouble::Alarm(_) | Trouble::NoQuorum(_) | Trouble::Forced(_) | Trouble::OldLog => {
            Some("alarm")
        }
        Trouble::DiskStalled => Some("disk stalled"),
        Trouble::DiskFull => Some("disk full"),
        Trouble::Hung => Some("hung"),
        Trouble::CutOff | Trouble::NoSource => Some("cut off"),
        _ => None,
    });
    match graver {
        Some(state) => state,
        None if status.epochs.ordering.catching_up => "catching up",
        None if status.epochs.ordering.waiting.is_some() => "waiting",
        None => "resting",
    }
}
