//! Importing lists of nodes.

use kith_trust::Effort;
use kith_trust::import::{Imported, InputFile, Keep, Reason, import};
use serde_json::{Value, json};

use crate::support::{assert_has, formula_of, import_all, import_error, now};

pub(crate) const STELLARBEAT: &str = r#"[
{"publicKey": "GA", "name": "Acme 1 (Köln)", "homeDomain": "www.acme.example", "active": false,
 "quorumSet": {"threshold": 1, "innerQuorumSets": [{"threshold": 2, "validators": ["GA", "GB"]}]}},
{"publicKey": "GB", "name": "Acme 1 (Köln)", "homeDomain": "acme.example",
 "quorumSet": {"threshold": 2, "validators": ["GB", "GGONE"], "innerQuorumSets": [
   {"threshold": 2, "validators": ["GA", "GB"]}, {"threshold": 2, "validators": ["GA", "GNULL"]}]}},
{"publicKey": "GC", "name": null, "quorumSet": {"threshold": 2, "validators": ["GA", "GC"]}},
{"publicKey": "GNULL", "quorumSet": null},
{"publicKey": "GMISSING"},
{"publicKey": "GHUGE", "quorumSet": {"threshold": 9007199254740991, "validators": []}},
{"publicKey": "GZERO", "quorumSet": {"threshold": 0, "validators": ["GA"]}},
{"publicKey": "GHIGH", "quorumSet": {"threshold": 2, "validators": ["GA"]}},
{"publicKey": "GSECOND", "quorumSet": {"threshold": 2, "validators": ["GA", "GFIRST"]}},
{"publicKey": "GFIRST", "quorumSet": {"threshold": 2, "validators": ["GA", "GZERO"]}}
]"#;

/// stellar-core's quorum JSON.
fn core_json(nodes: &[(&str, Value)]) -> String {
    let nodes: Vec<_> = nodes
        .iter()
        .map(|(node, qset)| json!({"node": node, "qset": qset}))
        .collect();
    json!({ "nodes": nodes }).to_string()
}

fn reasons(imported: &Imported) -> Vec<(&str, Reason)> {
    imported
        .left_out
        .iter()
        .map(|node| (node.name.as_str(), node.reason.clone()))
        .collect()
}

#[test]
fn the_result_is_a_file_to_keep() {
    let expected = r#"version = 2

# This file is a part of the network that it was imported from.
[left_out]
other = ["GZERO", "GHIGH", "GSECOND", "GFIRST"]

[groups]
acme = "2 of (acme-1-koln, acme-1-koln-GB)"

[nodes.acme-1-koln]
key = "GA"
quorums = "1 of (acme)"

[nodes.acme-1-koln-GB]
key = "GB"
quorums = "2 of (acme-1-koln-GB, acme)"

[nodes.GC]
key = "GC"
quorums = "2 of (acme-1-koln, GC)"
"#;
    assert_eq!(import_all(&[STELLARBEAT]).file.to_toml(), expected);
}

#[test]
fn each_node_left_out_has_its_reason() {
    let expected = [
        ("GNULL", Reason::UnknownQuorumSet),
        ("GMISSING", Reason::UnknownQuorumSet),
        ("GHUGE", Reason::UnknownQuorumSet),
        ("GZERO", Reason::NeedsNobody),
        ("GHIGH", Reason::Unsatisfiable),
        ("GSECOND", Reason::NoQuorumLeft),
        ("GFIRST", Reason::NoQuorumLeft),
        ("GGONE", Reason::NotListed),
    ];
    assert_eq!(reasons(&import_all(&[STELLARBEAT])), expected);
}

#[test]
fn odd_quorum_sets_keep_their_meaning() {
    let imported = import_all(&[&core_json(&[
        ("a", json!({"t": 2, "v": ["a", "a", "b"]})),
        ("b", json!({"t": 2, "v": ["a", "b", {"t": 0, "v": ["c"]}]})),
        (
            "c",
            json!({"t": 2, "v": [{"t": 1, "v": ["a", "b"]}, {"t": 1, "v": ["a", "b"]}, "a"]}),
        ),
        ("c", json!({"t": 1, "v": ["c"]})),
        ("d", json!({})),
    ])]);
    let trust = imported.file.trust();
    assert_eq!(formula_of(trust, "a"), "2 of (1 of (a), a, b)");
    assert_eq!(formula_of(trust, "b"), "1 of (a, b)");
    assert_eq!(formula_of(trust, "c"), "2 of (1 of (a, b), 1 of (a, b), a)");
    assert_eq!(reasons(&imported), [("d", Reason::UnknownQuorumSet)]);
    for note in [
        "`a` lists a key twice",
        "`c` has a second quorum set",
        "not admissible",
    ] {
        assert_has(&imported.notes.join("\n"), note);
    }
}

#[test]
fn each_keep_drops_what_it_says() {
    let top = json!({"t": 3, "v": ["a", "b", "c", "d"]});
    let mut nodes = ["a", "b", "c", "d"]
        .map(|name| (name, top.clone()))
        .to_vec();
    nodes.extend([
        ("careful", top.clone()),
        ("careless", json!({"t": 1, "v": ["a"]})),
        ("follower", json!({"t": 2, "v": ["careless", top]})),
        ("left", json!({"t": 2, "v": ["a", "b"]})),
        ("right", json!({"t": 2, "v": ["c", "d"]})),
    ]);
    let source = [InputFile::parse(core_json(&nodes).as_bytes(), "in", now()).unwrap()];
    let keep = |keep| import(&source, keep, Effort::default()).unwrap();
    let from = |name: &str| Reason::DisjointFrom(name.to_owned());
    assert_eq!(keep(Keep::All).file.trust().size(), 9);
    assert_eq!(keep(Keep::TopTier).file.trust().size(), 4);
    let expected = [
        ("careless", from("a")),
        ("follower", Reason::NoQuorumLeft),
        ("left", from("right")),
        ("right", from("left")),
    ];
    assert_eq!(reasons(&keep(Keep::Intersecting)), expected);
}

#[test]
fn nothing_left_is_an_error_with_the_reasons() {
    let source = InputFile::parse(br#"[{"publicKey": "GA"}]"#, "in", now()).unwrap();
    let error = import(&[source], Keep::All, Effort::default()).unwrap_err();
    assert_has(&error.to_string(), "for 1 node, the quorum set is unknown");
}

#[test]
fn errors_give_the_place_and_the_cause() {
    for (old, new, expected) in [
        (
            "\"threshold\": 1",
            "\"treshold\": 1",
            "in: at [0].quorumSet: unknown key `treshold`; did you mean `threshold`?",
        ),
        ("\"threshold\": 1,", "", "at [0].quorumSet: the threshold"),
        (
            "\"threshold\": 1",
            "\"threshold\": -1",
            "at [0].quorumSet.threshold: expected a whole number",
        ),
        (
            "\"threshold\": 1",
            "\"threshold\": \"most\"",
            "expected a whole number",
        ),
        ("quorumSet", "qourumSet", "did you mean `quorumSet`?"),
        (
            "\"publicKey\": \"GC\",",
            "",
            "at [2]: `publicKey` is missing",
        ),
        (
            "\"GA\", \"GC\"",
            "\"GA\", 7",
            "at [2].quorumSet.validators[1]: expected a string",
        ),
        ("null}", "nul}", "in:8: not valid JSON"),
    ] {
        assert_has(&import_error(&STELLARBEAT.replacen(old, new, 1)), expected);
    }
    assert_has(
        &import_error(&format!("// nodes\n{STELLARBEAT}")),
        "in:1: JSON must start with",
    );
    assert_has(&import_error(" "), "the file is empty");
    assert_has(&import_error("hello"), "unknown format");
    assert_has(
        &import_error(crate::file::GOLDEN),
        "a Kith trust file already",
    );
}
