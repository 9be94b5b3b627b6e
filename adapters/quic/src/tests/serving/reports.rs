//! What the status and the metrics tell an operator.

use std::fs;

use kith_core::epochs::{OwnChange, Standing};
use kith_core::{NodeId, NodeSet};
use serde_json::json;

use crate::tests::client::{get, serve};
use crate::tests::health::{assert_in_trouble, assert_recovers};
use crate::tests::support::*;
use crate::transport::accept::host_of;
use crate::{Node, SubmitError, Trouble};

#[tokio::test]
async fn the_version_is_told_and_a_dead_peer_has_no_round_trip() {
    let net = Net::new(3);
    let ((node, http), _second) = (serve(net.options(0)).await, net.start(1).await);
    until("a link", || link(&node, 1).connected).await;
    let version = env!("CARGO_PKG_VERSION");
    assert_eq!(get(http, "/v1/status").await.1["version"], version);
    let build = format!("kith_build_info{{version=\"{version}\"}}");
    assert_eq!(metric(&node, &build), 1);
    let metrics = node.metrics();
    let trips = metrics.lines().filter_map(|line| {
        let (peer, value) = line
            .strip_prefix("kith_peer_round_trip_seconds")?
            .split_once(' ')?;
        Some((peer, value.parse::<f64>().unwrap()))
    });
    let trips: Vec<_> = trips.collect();
    assert!(
        matches!(trips[..], [("{peer=\"n2\"}", seconds)] if seconds > 0.0 && seconds < 20.0),
        "{trips:?}"
    );
}

#[tokio::test]
async fn the_dealers_keys_are_named_until_each_is_rotated() {
    let net = Net::new(2);
    let ((first, http), second) = (serve(net.options(0)).await, net.start(1).await);
    let named = async || get(http, "/v1/status").await.1["keys_from_dealer"].take();
    assert_eq!(named().await, json!(["n1", "n2"]));
    for (node, left) in [(&second, &["n1"][..]), (&first, &[])] {
        let changed = soon(node.change_with_new_key(OwnChange::default())).await;
        soon(first.reach_epoch(changed.unwrap().number()))
            .await
            .unwrap();
        assert_eq!(named().await, json!(left));
        assert_eq!(metric(&first, "kith_keys_from_dealer"), left.len() as u64);
    }
}

#[tokio::test]
async fn a_renewing_peer_shows_its_cause_and_is_named_as_nobodys_help() {
    let net = Net::new(4);
    fs::remove_dir_all(net.data_dir(2)).unwrap();
    let nodes = net.start_first(2).await;
    let renewing = Node::start(net.options(2).with_rejoin()).await.unwrap();
    let is_renewing = || renewing.health() == Err(Trouble::Standing(Standing::Renewing));
    until("the standing", is_renewing).await;
    assert_eq!(metric(&renewing, "kith_trouble{cause=\"not_voting\"}"), 1);
    nodes[0].submit("stuck").await.unwrap();
    until("the node that is down", || {
        let help = nodes[0]
            .status()
            .epochs
            .ordering
            .waiting
            .map(|w| w.completion);
        link(&nodes[0], 2).received_bytes > 0 && help == Some(NodeSet::of(NodeId(3)))
    })
    .await;
    tokio::time::sleep(std::time::Duration::from_millis(300)).await;
    let waiting = nodes[0].status().epochs.ordering.waiting.unwrap();
    assert!(!waiting.completion.contains(NodeId(2)));
}

#[tokio::test]
async fn a_filling_disk_warns_then_refuses_and_passes_when_space_is_freed() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(1));
    let leave_mib = |mib: u64| {
        let (next, path) = (net.dir.path().join("next"), net.data_dir(0));
        fs::write(&next, (mib << 20).to_string()).unwrap();
        fs::rename(next, path.join("pretended-free-bytes")).unwrap();
    };
    leave_mib(10);
    let (node, http) = serve(net.options(0)).await;
    let nodes = [node];
    logs.expect("n1", "running low: 10 MiB are free").await;
    assert_eq!(metric(&nodes[0], "kith_disk_low"), 1);
    assert_recovers(&nodes, http, 0).await;

    leave_mib(4);
    logs.expect("n1", "the disk is nearly full").await;
    assert_in_trouble(&nodes[0], http, "disk full", "kith_disk_full").await;
    let refusal = nodes[0].submit("never").await;
    assert_eq!(refusal, Err(SubmitError::Unable(Trouble::DiskFull)));

    leave_mib(64);
    assert_recovers(&nodes, http, 1).await;
    assert_eq!(get(http, "/v1/status").await.1["warnings"], json!([]));
}

#[test]
fn a_host_is_an_ipv4_address_or_an_ipv6_prefix_of_64_bits() {
    let host = |address: &str| host_of(address.parse().unwrap());
    assert_eq!(host("[2001:db8::1]:1"), host("[2001:db8::ffff:0:0:2]:2"));
    assert_ne!(host("[2001:db8::1]:1"), host("[2001:db8:0:1::1]:1"));
    assert_eq!(host("[::ffff:192.0.2.1]:1"), host("192.0.2.1:2"));
    assert_ne!(host("[::ffff:192.0.2.1]:1"), host("[::ffff:192.0.2.2]:1"));
}
