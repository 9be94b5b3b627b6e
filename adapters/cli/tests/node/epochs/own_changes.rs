//! `kith change`: a node's own formula, key and address.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};

use super::operators::FOUNDERS;
use crate::client::assert_agree;
use crate::net::Net;
use crate::{assert_fails, json_of, kith, until};

#[track_caller]
fn assert_refused_with_two_quorums(output: &std::process::Output) {
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    let refusal: Value = serde_json::from_slice(&output.stdout).unwrap();
    let [one, other] = [0, 1].map(|side| refusal["disjoint"][side]["quorum"].as_array().unwrap());
    assert!(!one.is_empty() && !other.is_empty() && one.iter().all(|name| !other.contains(name)));
    assert_eq!(
        String::from_utf8_lossy(&output.stderr)
            .matches("a quorum of")
            .count(),
        2
    );
}

#[test]
fn a_node_changes_its_formula_alone_but_never_so_that_quorums_part() {
    let net = Net::found();
    let load = net.load(&FOUNDERS);
    assert_eq!(
        net.change(3, &["--quorums", "all of (d, 2 of (a, b, c))"]),
        2
    );
    net.await_voters(&FOUNDERS, 2);
    let trust_of = |node: usize| {
        let network = net.clients[node].request("GET /v1/network", b"").unwrap().1;
        let file = kith_trust::TrustFile::parse(network["trust"].as_str().unwrap().as_bytes(), "");
        file.unwrap().into_trust()
    };
    let trust = trust_of(0);
    let [a, d] = ["a", "d"].map(|name| trust.find(name).unwrap());
    assert_eq!([a, d].map(|node| trust.formula(node).threshold()), [3, 2]);

    let change = |node, formula| kith(&net.call("change", node, &["--quorums", formula, "--json"]));
    assert_refused_with_two_quorums(&change(0, "any of (a, b)"));
    assert!(!net.stderr(0).contains("a peer's own change"));
    assert_fails(
        &net.call("change", 0, &["--quorums", "2 of (a, z)"]),
        2,
        "unknown name `z`",
    );
    assert_fails(
        &net.call("change", 0, &["--address", "nowhere"]),
        2,
        "is no address",
    );
    let taken = net.address(1).to_string();
    assert_fails(
        &net.call("change", 0, &["--address", &taken]),
        2,
        "is the address of b",
    );
    assert_eq!(net.epoch(0), 2);

    // Two of the four meet any three, but in one node only.
    let weaker = net.call("change", 0, &["--quorums", "all of (a, b)", "--yes"]);
    assert_fails(&weaker, 1, "would lower min_intersection");
    load.await_more(20);
    net.assert_each_once(&FOUNDERS, &load.stop(), &[]);
    assert_eq!(FOUNDERS.map(|node| net.epoch(node)), [2; 4]);
    assert!(trust_of(1).admit().is_ok());
}

#[test]
fn a_node_rotates_its_key_and_moves_and_is_still_needed() {
    let mut net = Net::found();
    let load = net.load(&FOUNDERS);
    let rotated = json_of(&net.call("change", 0, &["--new-key"]));
    assert!(
        rotated["epoch"] == 2 && rotated["key"] != net.field(0, "key"),
        "{rotated}"
    );
    let card = kith_quic::files::read_card(net.field(0, "card").as_ref()).unwrap();
    assert_eq!(rotated["key"], card.key.to_string());
    net.await_voters(&FOUNDERS, 2);
    net.assert_needed(0, 1);

    // The first node and the last, since one end of a link may be the one that dials.
    for (node, spare) in [(0, 8), (3, 9)] {
        let [old, new] = [node, spare].map(|number| net.address(number).to_string());
        let epoch = net.change(node, &["--address", &new]);
        net.stop(node);
        net.rewrite(
            node,
            "node.toml",
            &format!("listen = \"{old}\""),
            &format!("listen = \"{new}\""),
        );
        net.start([node]);
        net.await_voters(&FOUNDERS, epoch);
        net.assert_needed(node, 2);
        assert!(fs::read_to_string(net.export(1)).unwrap().contains(&new));
    }
    net.assert_each_once(&FOUNDERS, &load.stop(), &[]);
    let (last, all) = (net.clients[1].figure("commits") - 1, "all of (a, b, c, d)");
    net.assert_proves(1, last, &net.export(1), all);
}

#[test]
fn a_node_erases_its_old_key_and_renews_its_card_after_the_command_has_given_up() {
    let mut net = Net::found();
    let card = PathBuf::from(net.field(0, "card"));
    let secret = || fs::read_to_string(card.with_file_name("secret.toml")).unwrap();
    let seed = secret().split('"').nth(1).unwrap().to_owned();
    net.kill([2, 3]);
    let rotation = ["--new-key", "--timeout", "0.5"];
    assert_fails(&net.call("change", 0, &rotation), 2, "keeps asking");
    until("a second key", || secret().contains("later_links"));
    assert!(secret().contains(&seed));

    net.start([2, 3]);
    net.await_voters(&FOUNDERS, 2);
    until("the erasure", || !secret().contains(&seed));
    let key = kith_quic::files::read_card(&card).unwrap().key.to_string();
    assert_ne!(key, net.field(0, "key"));
    net.stop(0);
    assert!(fs::read_to_string(net.export(0)).unwrap().contains(&key));
    net.start([0]);
    net.assert_needed(0, 1);
}

#[test]
fn three_nodes_at_new_addresses_commit_again_by_the_settings() {
    let mut net = Net::found();
    net.kill(FOUNDERS);
    let moved = [("a", 8), ("b", 9), ("c", 10)].map(|(name, spare)| (name, net.address(spare)));
    let lines = moved.map(|(name, address)| format!("addresses.{name} = \"{address}\"\n"));
    for (node, (_, address)) in moved.iter().enumerate() {
        let old = format!("listen = \"{}\"", net.address(node));
        let new = format!("{}listen = \"{address}\"", lines.concat());
        net.rewrite(node, "node.toml", &old, &new);
    }
    net.start(0..3);
    assert_agree(&net.clients[..3], &[net.clients[0].submit_until_taken()]);
}

#[test]
fn a_change_outlasts_its_command_and_a_restart_unless_it_is_withdrawn() {
    let mut net = Net::found();
    // Each asks while it is alone, since a peer that has heard a request may pass it all the same.
    net.kill([0, 2, 3]);
    let strict = [
        "--quorums",
        "all of (a, b, c, d)",
        "--yes",
        "--timeout",
        "0.2",
    ];
    assert_fails(&net.call("change", 1, &strict), 2, "keeps asking");
    until("a withdrawal", || {
        kith(&net.call("change", 1, &["--withdraw"]))
            .status
            .success()
    });
    assert_fails(&net.call("change", 1, &["--withdraw"]), 2, "no such change");
    net.stop(1);
    net.start([0]);
    assert_fails(&net.call("change", 0, &strict), 2, "keeps asking");
    net.stop(0);
    net.start(FOUNDERS);
    net.await_voters(&FOUNDERS, 2);
    let now = net.approve(2, &[&net.trust_among(&FOUNDERS), "--dry-run"]);
    assert_eq!(
        now["formulas"],
        json!({ "a": { "before": "4 of (a, b, c, d)", "after": "3 of (a, b, c, d)" } })
    );
}
