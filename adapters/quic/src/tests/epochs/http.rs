//! What HTTP shows of a network that changes.

use std::net::SocketAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use kith_core::epochs::{
    Amendment, EpochProof, Handover, HandoverError, LightClient, NamedFormula, Settings, Standing,
};
use kith_trust::TrustFile;
use serde_json::{Value, json};

use super::{all_approve, all_reach, stands};
use crate::Node;
use crate::tests::client::*;
use crate::tests::support::*;

/// `n1` to `n4`, of which the first is about to be removed, so that the others' positions move.
async fn four(net: &Net) -> (Vec<Node>, Vec<SocketAddr>) {
    let mut served = Vec::new();
    for node in 0..4 {
        served.push(serve(net.options(node)).await);
    }
    served.into_iter().unzip()
}

fn removal() -> Amendment {
    Amendment::default().without_node("n1")
}

async fn pass(nodes: &[Node], amendment: Amendment) {
    let number = nodes[0].epoch().number() + 1;
    all_approve(nodes, &amendment).await;
    all_reach(nodes, number).await;
}

async fn get_until(address: SocketAddr, path: &str, holds: impl Fn(&Value) -> bool) -> Value {
    soon(async {
        loop {
            match get(address, path).await {
                (200, body) if holds(&body) => return body,
                _ => tokio::time::sleep(std::time::Duration::from_millis(20)).await,
            }
        }
    })
    .await
}

/// Returns the index of the commit that holds it.
async fn commit(node: &Node, transaction: &'static str) -> u64 {
    let mut commits = node.commits(node.history().next_commit());
    soon(node.submit(transaction)).await.unwrap();
    loop {
        let commit = soon(commits.next()).await.unwrap();
        if commit.transaction_count() > 0 {
            return commit.index().0;
        }
    }
}

#[tokio::test]
async fn status_commits_and_the_network_follow_a_change() {
    let net = Net::new(4);
    let (nodes, addresses) = four(&net).await;
    let (leaver, address, genesis) = (addresses[0], addresses[1], net.network.genesis());
    let (_, status) = get(address, "/v1/status").await;
    assert!(
        status["epoch"] == 0 && status["coin"] == "dealt",
        "{status}"
    );
    assert_eq!([&status["changes"], &status["returned"]], [&json!([]); 2]);
    commit(&nodes[1], "before").await;

    all_approve(&nodes[1..3], &removal()).await;
    let has_both = |status: &Value| status["changes"][0]["approvers"] == json!(["n2", "n3"]);
    for (address, is_wanted) in [(address, true), (leaver, false)] {
        let expected = json!([{
            "digest": kith_core::epochs::Change::joint(genesis, &removal()).digest(genesis),
            "kind": "joint",
            "node": null,
            "joining": [],
            "leaving": ["n1"],
            "stage": "approvals",
            "approvers": ["n2", "n3"],
            "missing": ["n1", "n4"],
            "wanted_here": is_wanted,
        }]);
        let status = get_until(address, "/v1/status", has_both).await;
        assert_eq!(status["changes"], expected);
    }
    pass(&nodes[1..], removal()).await;
    commit(&nodes[1], "after").await;

    let (epoch, (_, status)) = (nodes[1].epoch(), get(address, "/v1/status").await);
    for (key, expected) in [
        ("epoch", json!(1)),
        ("configuration", json!(epoch.digest())),
        ("coin", json!("joint")),
        ("role", json!("voter")),
        ("standing", json!("voter")),
        ("changes", json!([])),
    ] {
        assert_eq!(status[key], expected, "{key}");
    }
    let peers = status["peers"].as_array().unwrap();
    assert_eq!(
        Vec::from_iter(peers.iter().map(|p| &p["name"])),
        ["n3", "n4"]
    );

    let (_, page) = get(address, "/v1/commits").await;
    let (commits, first) = (page["commits"].as_array().unwrap(), epoch.first_commit().0);
    for (index, commit) in (0..).zip(commits) {
        assert_eq!(commit["epoch"], u64::from(index >= first));
        assert_eq!(commit["closes_epoch"], index + 1 == first);
    }
    let full = commits.iter().filter(|c| c["transactions"] != json!([]));
    let full = Vec::from_iter(full.map(|c| json!([c["epoch"], c["authors"], c["transactions"]])));
    let of = |epoch: u64, text| json!([epoch, ["n2"], [BASE64_STANDARD.encode(text)]]);
    assert_eq!(full, [of(0, "before"), of(1, "after")]);
    let (_, later) = get(address, &format!("/v1/commits?from={first}&limit=1")).await;
    assert_eq!(later["commits"][0], commits[first as usize]);

    for (path, epoch) in [("/v1/network", &epoch), ("/v1/network?epoch=0", genesis)] {
        let (_, network) = get(address, path).await;
        let file = TrustFile::parse(network["trust"].as_str().unwrap().as_bytes(), "").unwrap();
        assert!(file.trust() == &**epoch.trust());
        assert_eq!(network["epoch"], epoch.number());
        assert_eq!(network["digest"], json!(epoch.digest()));
        assert_eq!(network["genesis"], json!(genesis.digest()));
        assert_eq!(network["first_commit"], epoch.first_commit().0);
        let (last, n4) = (
            network["nodes"].as_array().unwrap().last(),
            kith_core::NodeId(3),
        );
        let (address, key) = (net.network.address(n4), net.network.key(n4).to_string());
        assert_eq!(
            last,
            Some(&json!({ "name": "n4", "address": address, "key": key }))
        );
    }

    stands(&nodes[0], Standing::Left).await;
    let (_, status) = get(leaver, "/v1/status").await;
    assert!(
        status["role"] == "follower" && status["standing"] == "left",
        "{status}"
    );
    let (code, refusal) = post(leaver, b"too late").await;
    assert!(code == 503 && refusal.contains("retry-after"), "{refusal}");
}

#[tokio::test]
async fn a_light_client_crosses_on_what_it_is_served() {
    let net = Net::new(4);
    let (nodes, addresses) = four(&net).await;
    let (address, genesis) = (addresses[1], net.network.genesis());
    let early = commit(&nodes[1], "early").await;
    pass(&nodes[1..], removal()).await;
    let middle = commit(&nodes[1], "middle").await;
    pass(&nodes[1..], Amendment::default().with_new_coin_key()).await;
    let late = commit(&nodes[1], "late").await;

    let proof = async |index: u64, query: &str| loop {
        match get_bytes(address, &format!("/v1/commits/{index}/proof{query}")).await {
            (503, _) => {}
            (_, bytes) => return EpochProof::decode(&bytes).unwrap(),
        }
    };
    let names = ["n1", "n2", "n3", "n4"];
    let client = |formula: Option<_>| LightClient::new(genesis.clone(), formula.unwrap());
    let mut trusting = client(NamedFormula::threshold(3, &names));
    for (index, epoch) in [(early, 0), (middle, 1), (late, 2)] {
        let EpochProof { handovers, proof } = soon(proof(index, "")).await;
        assert_eq!(handovers.len(), epoch);
        trusting.follow(&handovers).unwrap();
        assert_eq!(trusting.verify(&proof).unwrap()[0].index.0, index);
    }
    for (known, handovers) in [(1, vec![1]), (2, vec![]), (u64::MAX, vec![])] {
        let short = soon(proof(late, &format!("?from_epoch={known}"))).await;
        assert_eq!(
            Vec::from_iter(short.handovers.iter().map(Handover::closed)),
            handovers
        );
        assert!(trusting.verify(&short.proof).is_ok());
    }

    let mut stepping = client(NamedFormula::threshold(3, &names));
    for closed in 0..2 {
        let (_, bytes) = get_bytes(address, &format!("/v1/handovers/{closed}")).await;
        let handover = Handover::decode(&bytes).unwrap();
        if closed == 1 {
            let mut loyal = stepping.clone();
            loyal.trust(NamedFormula::threshold(1, &["n1"]).unwrap());
            assert_eq!(loyal.cross(&handover), Err(HandoverError::NoQuorum(1)));
        }
        stepping.cross(&handover).unwrap();
    }
    assert_eq!(stepping.epoch(), &nodes[1].epoch());

    for (path, expected) in [
        ("/v1/handovers/2", 404),
        ("/v1/handovers/18446744073709551615", 404),
        ("/v1/handovers/-1", 400),
        ("/v1/network?epoch=3", 404),
        ("/v1/network?epoch=last", 400),
        ("/v1/network?from=0", 400),
        ("/v1/commits/0/proof?from_epoch=x", 400),
        ("/v1/commits/0/proof?epoch=0", 400),
    ] {
        let (code, body) = get(address, path).await;
        assert!(code == expected && body["error"].is_string(), "{path}");
    }
}

#[tokio::test]
async fn the_limit_on_a_body_is_that_of_the_present_epoch() {
    let net = Net::new(1);
    let (node, address) = serve(net.options(0)).await;
    let (nodes, large) = ([node], vec![1; (1 << 20) + 1]);
    let batch = [&(large.len() as u32).to_be_bytes()[..], &large].concat();
    let head = format!(
        "POST /v1/batches HTTP/1.1\r\ncontent-length: {}",
        batch.len()
    );
    for (max_bytes, code) in [(large.len(), 202), (large.len() - 1, 413)] {
        let mut settings = Settings::default();
        settings.max_transaction_bytes = Some(max_bytes as u32);
        settings.max_vertex_bytes = Some(2 << 20);
        pass(&nodes, Amendment::default().with_settings(settings)).await;
        assert_eq!(post(address, &large).await.0, code);
        assert_eq!(exchange(address, &head, &batch).await.0, code);
        log(&nodes[0], 2).await;
    }
}

#[tokio::test]
async fn the_status_names_the_file_of_returned_transactions() {
    let net = Net::new(4);
    let (alone, _) = serve(net.options(0)).await;
    soon(alone.submit("stranded")).await.unwrap();
    alone.shutdown().await.unwrap();
    let others = [net.start(1).await, net.start(2).await, net.start(3).await];
    all_approve(&others, &super::with_limit(4)).await;
    all_reach(&others, 1).await;
    let (_node, address) = serve(net.options(0)).await;
    let status = get_until(address, "/v1/status", |s| s["returned"] != json!([])).await;
    let file = status["returned"][0].as_str().unwrap();
    assert!(file.ends_with("-too-large.txt"), "{file}");
    let path = net.options(0).state_dir().join("returned").join(file);
    let expected = BASE64_STANDARD.encode("stranded") + "\n";
    assert_eq!(std::fs::read_to_string(path).unwrap(), expected);
}
