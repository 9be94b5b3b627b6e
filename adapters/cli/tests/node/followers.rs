//! `kith keygen`, `join` and `verify`, and followers that are killed.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use kith_core::ordering::{Commit, Vertex};
use kith_core::proof::{Proof, SigningKey, Statement};
use kith_core::{CommitIndex, NodeId, NodeSet, Round, Slot};
use serde_json::{Value, json};

use crate::client::{Load, assert_agree};
use crate::net::Net;
use crate::{assert_fails, json_of, kith, text, until};

const THREE: &str = "3 of (n1, n2, n3, n4)";
/// What follows the number in a submitted transaction of 64 bytes.
const FILLER: [u8; 56] = [1; _];

fn verify(net: &Net, proofs: &[&Path], formula: &str) -> (i32, Value) {
    verify_under(&net.network_file(), proofs, formula)
}

/// The first key in the node's secret.
pub(crate) fn signing_key(net: &Net, node: usize) -> SigningKey {
    let path = Path::new(net.field(node, "config")).with_file_name("secret.toml");
    let seed = hex::decode(fs::read_to_string(path).unwrap().split('"').nth(1).unwrap());
    SigningKey::from_seed(&seed.unwrap().try_into().unwrap())
}

/// The exit status and the JSON of `kith verify`.
pub(crate) fn verify_under(network: &Path, proofs: &[&Path], formula: &str) -> (i32, Value) {
    let mut args = vec!["verify", "--json"];
    args.extend(proofs.iter().map(|path| text(path)));
    let output = kith(
        &[
            &args[..],
            &["--network", text(network), "--quorums", formula],
        ]
        .concat(),
    );
    (
        output.status.code().unwrap(),
        serde_json::from_slice(&output.stdout).unwrap_or_default(),
    )
}

#[test]
#[ignore = "is slow, so .ci/run runs it apart"]
fn slow_test_followers_that_are_killed_under_load_have_the_log_and_prove_it() {
    let mut net = Net::init("threshold-4", &[]);
    net.rewrite(1, "node.toml", "\nlisten", "\nfollowers = \"any\"\nlisten");
    let first = net.join("near", &["--quorums", THREE, "--followers", "any"]);
    let card = net.field(first, "card").to_owned();
    let second = net.join("far", &["--quorums", "any of (n1, n4)", "--source", &card]);
    net.start([0, 1, 2, first, second]);
    let load = Load::start(&[net.clients[0], net.clients[second]], 200, 10);
    for node in [first, second, first] {
        let seen = net.clients[second].figure("commits");
        until("commits", || {
            net.clients[second].figure("commits") > seen + 5
        });
        net.kill([node]);
        net.start([node]);
    }
    let mut accepted = Vec::new();
    until("a 202", || {
        accepted.extend(net.clients[second].submit(8));
        !accepted.is_empty()
    });
    accepted.extend(load.stop());
    assert_agree(&[0, first, second].map(|node| net.clients[node]), &accepted);
    assert_eq!(net.clients[second].status()["role"], "follower");
    net.assert_no_complaints();

    let (code, proof) = net.clients[first]
        .exchange("GET /v1/commits/2/proof", b"")
        .unwrap();
    let path = net.dir.path().join("proof");
    fs::write(&path, &proof).unwrap();
    let (status, verdict) = verify(&net, &[&path], THREE);
    assert_eq!((code, status, &verdict["index"]), (200, 0, &json!(2)));
    assert_eq!(
        verdict["digest"],
        net.clients[0].commits(2).1["commits"][0]["digest"]
    );
    assert_eq!(verify(&net, &[&path], "all of (n1, n2, n3, n4)").0, 1);
    assert_eq!(verify(&net, &[&path], "2 of (n1, nobody)").0, 2);
    assert_eq!(verify(&Net::init("threshold-4", &[]), &[&path], THREE).0, 1);
    for position in [0, proof.len() / 2, proof.len() - 1] {
        let mut changed = proof.clone();
        changed[position] ^= 1;
        fs::write(&path, changed).unwrap();
        assert_eq!(verify(&net, &[&path], THREE).0, 1);
    }
    let missing = net.clients[first].exchange("GET /v1/commits/999999999/proof", b"");
    for (bytes, words) in [
        (missing.unwrap().1, "it is JSON"),
        (b"# Notes".into(), "no proof, or one of a later release"),
    ] {
        fs::write(&path, bytes).unwrap();
        let (status, verdict) = verify(&net, &[&path], THREE);
        assert!(
            status == 1 && verdict.to_string().contains(words),
            "{verdict}"
        );
    }
}

#[test]
fn two_conflicting_proofs_name_who_has_signed_both() {
    let net = Net::init("threshold-4", &[]);
    let options = kith_quic::Options::load(net.field(0, "config")).unwrap();
    let network = options.network().config().digest();
    let key = |node: u16| signing_key(&net, node.into());
    let paths = [("bob", [0, 1, 2]), ("eve", [1, 2, 3])].map(|(payee, signers)| {
        let (slot, payment) = (Slot::new(Round(1), NodeId(0)), [payee.as_bytes()]);
        let vertex = Vertex::new(slot, NodeSet::new(), vec![], payment.into_iter());
        let commit = Commit::new(CommitIndex(0), network, vec![vertex]).unwrap();
        let statement = Statement::of(network, commit.summary());
        let signed =
            signers.map(|node| statement.signed_by(NodeId(node), key(node).sign(&statement)));
        let proof = Proof::new(network, vec![commit.summary().clone()], signed).unwrap();
        let path = net.dir.path().join(payee);
        fs::write(&path, proof.encode()).unwrap();
        path
    });
    assert_eq!(verify(&net, &[&paths[0], &paths[0]], THREE).0, 0);
    let (status, verdict) = verify(&net, &[&paths[0], &paths[1]], THREE);
    assert_eq!(
        (status, &verdict["conflict"]),
        (1, &json!({ "index": 0, "culprits": ["n2", "n3"] }))
    );
}

#[test]
fn keygen_and_join_refuse_what_is_wrong_and_overwrite_nothing() {
    let net = Net::init("threshold-4", &[]);
    let (dir, network) = (net.dir.path().join("new"), net.network_file());
    let keygen = |name, address| ["keygen", name, "--dir", text(&dir), "--address", address];
    let join = |more: &[&'static str]| {
        [
            &["join", text(&network), "--dir", text(&dir), "--quorums"],
            more,
        ]
        .concat()
    };
    assert_fails(&join(&[THREE]), 2, "run `kith keygen` first");
    assert_fails(&keygen("a b", "127.0.0.1:9"), 2, "a b");
    assert_fails(&keygen("new", "127.0.0.1"), 2, "is no address");
    json_of(&keygen("new", "127.0.0.1:9"));
    assert_fails(&keygen("new", "127.0.0.1:9"), 2, "never overwritten");
    assert_fails(&join(&["3 of (n1, n5, n6)"]), 2, "hold no quorum");
    assert_fails(&join(&["n1\"\n[x]"]), 2, "expected the end of the formula");
    assert_fails(&join(&[THREE, "--source", "n5"]), 2, "is no source");
    assert_fails(
        &join(&[THREE, "--followers", "all"]),
        2,
        "write `any` alone",
    );
    assert_fails(
        &join(&[THREE, "--from-commit", "18446744073709551615"]),
        2,
        "no network reaches",
    );
    for file in ["network.toml", "trust.toml"] {
        fs::copy(network.with_file_name(file), dir.join(file)).unwrap();
    }
    let made = json_of(&join(&[
        THREE,
        "--source",
        "n2",
        "--http",
        "127.0.0.1:8",
        "--from-commit",
        "7",
    ]));
    assert_eq!(made["http"], "http://127.0.0.1:8");
    assert_fails(&join(&[THREE]), 2, "node.toml exists");
    let settings = fs::read_to_string(dir.join("node.toml")).unwrap();
    assert!(settings.contains("version = 2\n") && settings.contains("sources = [\"n2\"]\n"));
}

fn parts_of(trace: &Path) -> Vec<PathBuf> {
    let parts = fs::read_dir(trace).unwrap();
    parts.map(|part| part.unwrap().path()).collect()
}

fn holds(part: &Path, wanted: &[u8]) -> bool {
    (fs::read(part).unwrap().windows(wanted.len())).any(|bytes| bytes == wanted)
}

/// The kinds of the replica's events, and those of its actions.
fn kinds_in(trace: &Path) -> [BTreeSet<String>; 2] {
    let lines = kith(&["inspect", text(trace), "--events"]).stdout;
    let kind = |of: &Value| Some(of["kind"].as_str()?.to_owned());
    let [mut events, mut actions] = [BTreeSet::new(), BTreeSet::new()];
    for line in serde_json::Deserializer::from_slice(&lines).into_iter::<Value>() {
        let line = line.unwrap();
        events.extend(kind(&line["event"]));
        actions.extend((line["actions"].as_array().into_iter().flatten()).filter_map(kind));
    }
    [events, actions]
}

#[test]
fn a_followers_trace_replays_and_agrees_with_a_voters() {
    let mut net = Net::init("threshold-4", &["--followers", "any"]);
    let (follower, traces) = (
        net.join("replica", &["--quorums", THREE, "--source", "n1"]),
        net.dir.path().join("traces"),
    );
    net.start(1..4);
    for node in [0, follower] {
        net.spawn(node, &[], &["--record", text(&traces)]);
        net.await_http(node);
    }
    let mut forwarded = None;
    until("a 202", || {
        forwarded = net.clients[follower].submit(64);
        forwarded.is_some()
    });
    let accepted = [forwarded.unwrap(), net.clients[0].submit_until_taken()];
    assert_agree(&[0, follower].map(|node| net.clients[node]), &accepted);
    for node in [0, follower] {
        net.signal(node, rustix::process::Signal::TERM);
        assert_eq!(net.await_exit(node).code(), Some(0));
    }
    assert!(kith(&["replay", text(&traces)]).status.success());
    let replica = traces.join("replica");
    assert!(json_of(&["replay", text(&replica)])["commits"].as_u64() > Some(0));
    let voter = traces.join("n1");
    let ([heard, done], [answers, asked]) = (kinds_in(&voter), kinds_in(&replica));
    for (kinds, wanted) in [
        (heard, &["signed", "signature", "question", "forward"][..]),
        (done, &["sign", "signature", "receipt"]),
        (asked, &["question", "forward"]),
        (answers, &["submit", "answer", "receipt"]),
    ] {
        assert!(wanted.iter().all(|&kind| kinds.contains(kind)), "{kinds:?}");
    }
    let logs = [0, follower].map(|node| parts_of(net.field(node, "data_dir").as_ref()));
    for (trace, log) in [voter, replica].iter().zip(logs) {
        assert!((log.iter().filter(|path| path.is_file())).any(|file| holds(file, &FILLER)));
        assert!(!parts_of(trace).iter().any(|part| holds(part, &FILLER)));
        let summary = String::from_utf8(kith(&["inspect", text(trace)]).stdout).unwrap();
        assert!(
            summary.contains("commits") && !summary.contains("restart"),
            "{summary}"
        );
    }
}

#[test]
fn each_part_of_a_replicas_trace_replays_alone_after_rotation() {
    let mut net = Net::init("threshold-4", &[]);
    let traces = net.dir.path().join("traces");
    net.rewrite(0, "node.toml", "\nlisten", "\ntrace_mib = 1\nlisten");
    net.start(1..4);
    net.spawn(0, &[], &["--record", text(&traces)]);
    net.await_http(0);
    let (load, trace) = (Load::start(&net.clients[..2], 64, 1), traces.join("n1"));
    until("two rotations", || parts_of(&trace).len() > 2);
    load.stop();
    net.signal(0, rustix::process::Signal::TERM);
    assert_eq!(net.await_exit(0).code(), Some(0));
    let mut commits_after_rotation = 0;
    for part in parts_of(&trace) {
        let report = json_of(&["replay", text(&part)]);
        assert!(report["diverged_at"].is_null() && report["steered"] == 0);
        assert!(!holds(&part, &FILLER));
        if !part.ends_with("00000000.trace") {
            commits_after_rotation += report["commits"].as_u64().unwrap();
        }
    }
    assert!(commits_after_rotation > 0);
}
