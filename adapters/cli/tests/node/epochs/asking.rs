//! When `kith approve` and `kith change` ask, or need `--yes`, and what `kith status` answers.

use std::io::Write;
use std::path::Path;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use super::operators::FOUNDERS;
use crate::net::Net;
use crate::{KITH, assert_fails, json_of, kith, text, until};

const STRICT: &str = "all of (d, 2 of (a, b, c))";

#[track_caller]
fn assert_needs_yes(net: &Net, command: &str, node: usize, args: &[&str], risks: &[&str]) {
    let call = net.call(command, node, args);
    let dry = json_of(&[&call[..], &["--dry-run"]].concat());
    assert_eq!(dry["needs_yes"], json!(risks));
    assert_fails(&call, 1, &format!("would {}. If", risks.join(", and ")));
    assert_fails(
        &net.call(command, node, &["--withdraw"]),
        2,
        "no such change",
    );
}

#[test]
fn an_old_trust_file_undoes_no_own_change_without_yes() {
    let net = Net::found();
    net.change(3, &["--quorums", STRICT]);
    // A later change of the same entry does not hide who chose the formula.
    net.change(3, &["--new-key"]);
    net.await_voters(&FOUNDERS, 3);
    let old = Path::new(net.field(0, "config")).with_file_name("trust.toml");
    let (old, undo) = (text(&old), "undo d's own change of epoch 2");
    assert_needs_yes(
        &net,
        "approve",
        0,
        &[old],
        &[undo, "return to the trust of epoch 1"],
    );
    let (three, other) = ("3 of (a, b, c, d)", "all of (a, 2 of (b, c, d))");
    let edited = |d| net.trust_of(&[("a", other), ("b", three), ("c", three), ("d", d)]);
    assert_needs_yes(&net, "approve", 0, &[&edited(three)], &[undo]);
    let current = net.approve(0, &[&edited(STRICT), "--dry-run"]);
    assert_eq!(current["needs_yes"], json!([]));

    net.approve(0, &[old, "--yes"]);
    assert_eq!(net.approve(0, &[old])["state"], "open");
    assert_fails(&net.call("approve", 1, &[old]), 1, "--yes");
    net.pass(&[1, 2], &[old, "--yes"]);
    net.await_standing(3, "unapproved");
    assert_fails_with_trouble(&net, 3, "yet to accept");
    assert_eq!(net.approve(3, &[old])["state"], "passed");
    net.await_voters(&FOUNDERS, 4);
    let later = net.approve(
        0,
        &[
            &edited("all of (d, 2 of (a, b, c), any of (a, b))"),
            "--dry-run",
        ],
    );
    assert_eq!(later["needs_yes"], json!([]));
}

#[test]
fn a_change_that_leaves_nothing_to_spare_needs_yes() {
    let net = Net::found();
    let among_three = |formula| net.trust_of(&["a", "b", "c"].map(|name| (name, formula)));
    for (formula, figure) in [
        ("3 of (a, b, c)", "min_halting"),
        ("2 of (a, b, c)", "min_intersection"),
    ] {
        let (file, risk) = (among_three(formula), format!("bring {figure} down to 1"));
        assert_needs_yes(&net, "approve", 0, &[&file], &[&risk]);
        let said = kith(&net.call("approve", 0, &[&file, "--dry-run"])).stdout;
        let said = String::from_utf8(said).unwrap();
        assert!(said.contains("promises end at the lower of the two: 1 faulty node."));
    }
    net.pass(&[0, 1, 2], &[&among_three("3 of (a, b, c)"), "--yes"]);
    net.await_standing(3, "left");
    assert_eq!(json_of(&net.call("status", 3, &[]))["standing"], "left");
    // A figure that is 1 already is not brought down.
    net.pass(&[0, 1, 2], &["--horizon-rounds", "64"]);
}

#[test]
fn an_own_formula_has_the_same_preview_and_the_same_guard() {
    let net = Net::found();
    let dry = json_of(&net.call("change", 3, &["--quorums", STRICT, "--dry-run"]));
    assert_eq!(dry["formulas"]["d"]["before"], "3 of (a, b, c, d)");
    assert_eq!(dry["min_halting"], json!({ "before": 2, "after": 2 }));
    json_of(&net.call("change", 3, &["--new-key", "--dry-run"]));
    for (formula, cause) in [
        ("any of (a, b)", "share no node"),
        ("all of (a, b)", "joint change"),
    ] {
        for flag in ["--dry-run", "--yes"] {
            assert_fails(
                &net.call("change", 0, &["--quorums", formula, flag]),
                1,
                cause,
            );
        }
    }
    assert_eq!(net.change(3, &["--quorums", STRICT]), 2);
    let back = ["--quorums", "3 of (a, b, c, d)"];
    assert_needs_yes(
        &net,
        "change",
        3,
        &back,
        &["return to the trust of epoch 1"],
    );
    assert_eq!(net.change(3, &[&back[..], &["--yes"]].concat()), 3);
}

/// Runs a command on a terminal that `script` makes, and returns its exit status and its screen.
#[cfg(target_os = "linux")]
fn on_a_terminal(call: &[&str], answer: &str) -> (Option<i32>, String) {
    let line = format!("'{KITH}' '{}'", call.join("' '"));
    let mut script = Command::new("script");
    script.args(["--quiet", "--return", "--command", &line, "/dev/null"]);
    let mut child = script
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut keyboard = child.stdin.take().unwrap();
    keyboard.write_all(answer.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    (
        output.status.code(),
        String::from_utf8(output.stdout).unwrap(),
    )
}

#[test]
#[cfg(target_os = "linux")]
fn on_a_terminal_both_commands_ask_first() {
    let net = Net::found();
    for (command, args, line) in [
        ("approve", ["--horizon-rounds", "64"], "goes from 128 to 64"),
        ("change", ["--quorums", STRICT], "in place of 3 of"),
    ] {
        let call = net.call(command, 3, &args);
        let (status, screen) = on_a_terminal(&call, "\n");
        assert!(
            screen.contains(line) && screen.contains("[y/N]"),
            "{screen}"
        );
        assert_eq!(status, Some(1), "{screen}");
        assert_fails(&net.call(command, 3, &["--withdraw"]), 2, "no such change");
        assert_eq!(on_a_terminal(&call, "y\n").0, Some(0));
    }
    net.await_voters(&FOUNDERS, 2);
    net.approve(3, &["--withdraw"]);
}

#[track_caller]
fn assert_fails_with_trouble(net: &Net, node: usize, cause: &str) {
    until(cause, || {
        let output = kith(&net.call("status", node, &["--json"]));
        let status: Value = serde_json::from_slice(&output.stdout).unwrap();
        let trouble = status["trouble"].as_str();
        assert_eq!(output.status.code(), Some(trouble.is_some().into()));
        trouble.is_some_and(|trouble| trouble.contains(cause))
    });
}

#[test]
fn status_exits_with_1_in_trouble() {
    let mut net = Net::found();
    until("no trouble", || {
        kith(&net.call("status", 0, &[])).status.success()
    });
    net.kill([1, 2]);
    assert_fails_with_trouble(&net, 0, "cut off");
}

#[test]
fn verify_says_that_the_epoch_of_a_proof_has_ended() {
    let net = Net::found();
    let (early, all) = (net.export(0), "3 of (a, b, c, d)");
    net.assert_each_once(&FOUNDERS, &[], &[]);
    let index = net.clients[0].figure("commits") - 1;
    net.assert_proves(0, index, &early, all);
    net.change(0, &["--new-key"]);
    for (network, has_ended) in [(early, false), (net.export(0), true)] {
        let verdict = crate::json_from(net.verify(0, index, &network, all));
        assert_eq!(verdict["epoch_ended"], has_ended);
    }
}

#[test]
fn status_names_the_dealer_until_each_key_is_rotated() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(FOUNDERS);
    net.pass(&FOUNDERS, &[]);
    net.change(1, &["--new-key"]);
    let status = kith(&net.call("status", 1, &["--json"])).stdout;
    let status: Value = serde_json::from_slice(&status).unwrap();
    assert_eq!(status["keys_from_dealer"], json!(["n1", "n3", "n4"]));
}
