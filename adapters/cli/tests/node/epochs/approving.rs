//! `kith approve`: what it says, whom it waits for, and whose consent it needs.

use serde_json::json;

use super::operators::FOUNDERS;
use crate::net::Net;
use crate::{assert_fails, copy, json_of, kith, text, until};

const THREE: &str = "3 of (a, b, c, d)";

#[test]
fn approve_says_what_a_change_does_and_refuses_what_is_wrong() {
    let mut net = Net::init("dependents-7", &[]);
    let newcomer = net.keygen("h");
    net.start(0..3);
    net.await_voters(&[0], 0);
    net.kill([1, 2]);
    let (card, four) = (net.field(newcomer, "card"), "3 of (a, b, c, h)");
    let next = net.trust_of(&[("a", four), ("b", four), ("c", four), ("h", four)]);
    let said = net.approve(0, &[&next, card, "--dry-run", "--horizon-rounds", "64"]);
    for (key, expected) in [
        ("joining", json!(["h"])),
        ("leaving", json!(["d", "e", "f", "g"])),
        ("must_consent", json!(["b", "c", "h"])),
        (
            "without_consent",
            json!({ "guild": [], "guild_safe": true }),
        ),
        (
            "settings",
            json!({ "horizon_rounds": { "before": 128, "after": 64 } }),
        ),
        ("min_halting", json!({ "before": 2, "after": 2 })),
        ("missing", json!(["b", "c", "d"])),
        ("would_settle", json!(["b", "c"])),
    ] {
        assert_eq!(said[key], expected, "{key}");
    }
    let three = "3 of (a, b, c)";
    let smaller = net.trust_of(&[("a", three), ("b", three), ("c", three)]);
    let words =
        String::from_utf8(kith(&net.call("approve", 0, &[&smaller, "--dry-run"])).stdout).unwrap();
    for line in [
        "  d leaves\n",
        "split the network: 2 before, 3 after.",
        "stop it: 2 before, 1 after.",
        "a would approve",
    ] {
        assert!(words.contains(line), "{words}");
    }

    let split = net.trust_of(&["a", "b", "c", "d"].map(|name| (name, "2 of (a, b, c, d)")));
    assert_fails(&net.call("approve", 0, &[&split]), 1, "a quorum of");
    for (args, words) in [
        (&[&*next][..], "h is new to the network"),
        (&[card], "is a card"),
        (&[&smaller, card], "no node called h"),
        (&["--horizon-rounds", "1"], "horizon_rounds is 1"),
        (&["--new-coin-key=7"], "no epoch 7"),
        // So nothing above has been stored.
        (&["--withdraw"], "no such change"),
    ] {
        assert_fails(&net.call("approve", 0, args), 2, words);
    }
}

#[test]
fn a_change_waits_for_its_approvers_and_binds_nobody_who_has_not_consented() {
    let net = Net::found();
    let load = net.load(&FOUNDERS);
    let strict = "all of (d, 2 of (a, b, c))";
    let next = net.trust_of(&[("a", THREE), ("b", THREE), ("c", THREE), ("d", strict)]);
    let first = net.approve(0, &[&next]);
    assert_eq!(
        (&first["missing"], &first["must_consent"]),
        (&json!(["b", "c", "d"]), &json!(["d"]))
    );
    assert_eq!(first["without_consent"]["guild"], json!(["a", "b", "c"]));
    let digest = first["change"].as_str().unwrap();
    let await_approvers = |names: &[&str]| {
        until("the approvers", || {
            let state = net.clients[3].status();
            state["changes"][0]["digest"] == digest
                && state["changes"][0]["approvers"] == json!(names)
        });
    };
    assert_eq!(net.approve(1, &[&next])["change"], digest);
    await_approvers(&["a", "b"]);
    assert_eq!(
        net.approve(0, &["--withdraw", &digest[..8]])["withdrawn"],
        json!([digest])
    );
    await_approvers(&["b"]);
    assert_eq!(net.approve(2, &[&next])["missing"], json!(["a", "d"]));
    await_approvers(&["b", "c"]);
    let status = json_of(&net.call("status", 3, &[]));
    let pending = json!([{ "digest": digest, "approvers": ["b", "c"], "stage": "approvals", "missing": ["a", "d"] }]);
    assert_eq!(
        (&status["epoch"], &status["changes"]),
        (&json!(1), &pending)
    );
    assert_eq!(
        net.clients[3].status()["changes"][0]["missing"],
        pending[0]["missing"]
    );

    assert_eq!(net.approve(0, &[&next])["missing"], json!([]));
    net.await_standing(3, "unapproved");
    assert_eq!(net.clients[3].code_of("/v1/health"), Some(503));
    assert!(net.approve(3, &[&next, "--dry-run"])["consent"].is_string());
    load.await_more(20);
    assert_eq!(net.clients[3].status()["role"], "follower");
    let late = net.approve(3, &[&next]);
    assert!(
        late["change"] == digest && late["state"] == "passed",
        "{late}"
    );
    net.await_voters(&FOUNDERS, 2);

    // One that is late for a new key does not ask for another.
    net.pass(&[0, 1, 2], &["--new-coin-key"]);
    net.await_voters(&FOUNDERS, 3);
    assert_eq!(net.approve(3, &["--new-coin-key=2"])["state"], "passed");
    net.assert_each_once(&FOUNDERS, &load.stop(), &[]);
}

#[test]
fn a_newcomer_can_approve_before_it_is_let_in_and_hears_of_its_other_approvals() {
    let mut net = Net::found();
    let (newcomer, export) = (net.keygen("e"), net.export(0));
    net.join_to(newcomer, &export, &["--quorums", "4 of (a, b, c, d, e)"]);
    net.start([newcomer]);
    let (next, card) = (
        net.trust_among(&[0, 1, 2, 3, newcomer]),
        net.field(newcomer, "card").to_owned(),
    );
    net.approve(newcomer, &["--horizon-rounds", "64"]);
    let second = kith(&net.call("approve", newcomer, &[&next, &card]));
    let warning = String::from_utf8_lossy(&second.stderr);
    assert!(
        second.status.success() && warning.contains("still approves another change"),
        "{second:?}"
    );
    net.approve(newcomer, &["--horizon-rounds", "64", "--withdraw"]);
    net.pass(&FOUNDERS, &[&next, &card]);
    net.await_voters(&[newcomer], 2);
}

#[test]
fn a_follower_without_the_applications_rule_stops_when_it_is_asked_to_vote() {
    let mut net = Net::init("threshold-4", &["--application", "ledger"]);
    let five = "4 of (n1, n2, n3, n4, n5)";
    let newcomer = net.join("n5", &["--quorums", five]);
    net.start([newcomer]);
    let (next, card) = (
        net.trust_among(&[0, 1, 2, 3, newcomer]),
        net.field(newcomer, "card").to_owned(),
    );
    for node in 0..4 {
        net.spawn(node, &[], &["--without-rule"]);
    }
    for node in 0..4 {
        net.await_http(node);
        net.approve(node, &[&next, &card]);
    }
    assert_eq!(net.await_exit(newcomer).code(), Some(2));
    assert!(net.stderr(newcomer).contains("--without-rule"));
}

#[test]
fn a_node_that_has_approved_a_change_is_not_asked_for_its_consent() {
    let net = Net::found();
    let next = net.trust_of(&["a", "b", "c", "d"].map(|name| (name, "all of (a, b, c, d)")));
    assert_eq!(
        net.approve(0, &[&next, "--yes"])["must_consent"],
        json!(["b", "c", "d"])
    );
    until("the approval of a", || {
        net.approve(1, &[&next, "--dry-run"])["must_consent"] == json!(["c", "d"])
    });
}

#[test]
fn approve_says_that_a_setting_is_in_force_already() {
    let net = Net::found();
    for (flag, is_in_force) in [("--fast-lane", true), ("--fast-anchors=6", false)] {
        let said = kith(&net.call("approve", 0, &[flag, "--dry-run"]));
        let warning = String::from_utf8_lossy(&said.stderr);
        assert!(said.status.success());
        assert_eq!(warning.contains("these settings already"), is_in_force);
    }
}

#[test]
fn a_node_that_has_rotated_its_key_and_left_is_added_again_with_its_latest_card() {
    let mut net = Net::found();
    let (card, old_card) = (net.field(0, "card").to_owned(), net.dir.path().join("old"));
    copy(card.as_ref(), &old_card);
    net.change(0, &["--new-key"]);
    net.await_voters(&FOUNDERS, 2);
    let without = net.trust_of(&["b", "c", "d"].map(|name| (name, "all of (b, c, d)")));
    let said = net.approve(1, &[&without, "--dry-run"]);
    assert_eq!(said["would_settle"], json!(["c", "d"]));
    net.pass(&[1, 2, 3], &[&without, "--yes"]);
    net.await_standing(0, "left");

    let with = net.trust_among(&FOUNDERS);
    assert_fails(&net.call("approve", 1, &[&with]), 2, "a has left the");
    let stale = net.call("approve", 1, &[&with, text(&old_card)]);
    assert_fails(&stale, 2, "use its latest");
    net.pass(&[1, 2, 3], &[&with, &card, "--yes"]);
    net.await_voters(&FOUNDERS, 4);
    net.assert_needed(0, 1);
}
