//! What a live node shows of the fast lane.

use kith_core::ordering::Params;
use serde_json::json;

use super::client::{get, serve};
use super::support::*;

#[tokio::test]
async fn status_and_metrics_show_fronts_shortcuts_who_sits_out_and_the_fall_back() {
    let net = Net::with(4, |params| *params = Params::fast_lane());
    // The first node is in the first front and is the first leader, so only a wave can commit.
    let (node, http) = serve(net.options(1)).await;
    let nodes = [node, net.start(2).await, net.start(3).await];
    nodes[0].submit(transaction(0, 8)).await.unwrap();
    assert_agree(&nodes, 1).await;
    let node = &nodes[0];
    until("the roster", || metric(node, "kith_front_authors") == 3).await;
    let expected =
        json!({"front": ["n2", "n3", "n4"], "sitting_out": ["n1"], "fallen_back": false});
    assert_eq!(get(http, "/v1/status").await.1["fast_lane"], expected);
    assert_eq!(metric(node, r#"kith_peer_sitting_out{peer="n1"}"#), 1);
    assert_eq!(metric(node, "kith_sitting_out"), 0);
    let waves = metric(node, "kith_fallback_waves_total");
    assert!(waves > 0);

    for number in 1..=20 {
        node.submit(transaction(number, 8)).await.unwrap();
        assert_agree(&nodes, number + 1).await;
    }
    assert!(metric(node, "kith_fronts_total") >= 20 && metric(node, "kith_shortcuts_total") > 0);
    assert_eq!(
        metric(node, "kith_coin_shares_total"),
        metric(node, "kith_fallback_waves_total")
    );
}
