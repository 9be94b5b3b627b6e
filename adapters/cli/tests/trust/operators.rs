//! Operators' files, from the import to the verdict. All keys and seeds are made up.

use std::fs;

use serde_json::{Value, json};

use crate::{Outcome, assert_has, trust};

/// The seeds of 32 bytes of 1, 2, 3 and 4, and the keys that OpenSSL derives from them.
const SEEDS: [&str; 4] = [
    "SAAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQC5MY",
    "SABAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAFNE7",
    "SABQGAYDAMBQGAYDAMBQGAYDAMBQGAYDAMBQGAYDAMBQGAYDAMBQGC45",
    "SACAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAIBAEAQCAINUQ",
];
const KEYS: [&str; 4] = [
    "GCFIRY65OQE7DFP5KLNS2PF2LVZMUZYJX4OZIEQ36N2IQANUB5XVYOJR",
    "GCATS5YOVB6ROX2WUNKGNQ2MP3GMXDMKSG2O4N5CLX3A6W4PZGZZI55U",
    "GDWUSKGGFDI4FRXK5EBTRECZSVQSSWJHHJOGH6JWG3AUMFFMQ435DIAG",
    "GDFJHLAXAUMHA4OWPOB4P7YO72AQR2HMIUYFOXLXE2DZGM633K7HZDQP",
];

/// Writes each of `files`, and runs `command` on them.
fn run_on(command: &str, files: &[impl AsRef<str>], flags: &[&str]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let write = |(index, text): (usize, &str)| {
        let path = folder.path().join(format!("file-{index}"));
        fs::write(&path, text).unwrap();
        path.to_str().unwrap().to_owned()
    };
    let texts = files.iter().map(AsRef::as_ref);
    let paths: Vec<_> = texts.enumerate().map(write).collect();
    let paths: Vec<_> = paths.iter().map(String::as_str).collect();
    trust(&[&[command], &paths[..], flags].concat())
}

/// The import, after checking that its result has the `expected` figures.
#[track_caller]
fn imported(files: &[impl AsRef<str>], flags: &[&str], expected: Value) -> Outcome {
    let outcome = run_on("import", files, flags);
    assert_eq!(outcome.status, 0, "{}", outcome.stderr);
    let output = format!("{}{}", outcome.stdout, outcome.stderr);
    assert!(SEEDS.iter().all(|seed| !output.contains(&seed[..20])));
    let report = run_on("check", &[&outcome.stdout], &["--json"]).json();
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(&report[key], value, "{key} of {output}");
    }
    outcome
}

#[track_caller]
fn assert_refused(file: &str, cause: &str) {
    let outcome = run_on("import", &[file], &[]);
    assert_eq!((outcome.status, outcome.stdout.as_str()), (2, ""));
    assert_has(&outcome.stderr, cause);
}

fn validator(seed: &str, entries: &[impl AsRef<str>]) -> String {
    let entries: Vec<_> = entries.iter().map(AsRef::as_ref).collect();
    format!("NODE_SEED='{seed}'\nNODE_IS_VALIDATOR=true\n[QUORUM_SET]\nVALIDATORS={entries:?}")
}

fn ledger_list(count: usize) -> String {
    let keys: String = (0..count).map(|n| format!("ED{n:064X}\n")).collect();
    format!("[validators]\n{keys}")
}

#[test]
fn four_nodes_that_each_call_themselves_self_are_four() {
    let files = [0, 1, 2, 3].map(|own| {
        let mut entries = [0, 1, 2, 3].map(|n| format!("{} n{n}", KEYS[n]));
        entries[own] = "$self".to_owned();
        validator(&format!("{} self", SEEDS[own]), &entries)
    });
    let expected = json!({"nodes": 4, "quorums_intersect": true, "min_intersection": 2});
    imported(&files, &["--keep", "all"], expected);
}

#[test]
fn a_node_that_lists_its_own_key_is_one_node() {
    let outcome = imported(&[validator(SEEDS[0], &KEYS)], &[], json!({"nodes": 4}));
    assert!(!outcome.stderr.contains("warning"), "{}", outcome.stderr);
}

#[test]
fn a_short_list_within_a_long_one_is_split_in_either_order() {
    let [first, second] = [[10, 2], [2, 10]].map(|sizes| {
        let expected = json!({"nodes": 10, "quorums_intersect": false});
        imported(&sizes.map(ledger_list), &["--keep", "all"], expected)
    });
    assert_eq!(first.stdout, second.stdout);
    assert_has(&first.stderr, "--one-view");
}

#[test]
fn as_one_view_the_same_lists_give_8_of_10() {
    for sizes in [[10, 2], [2, 10]] {
        let expected = json!({"nodes": 10, "min_quorum": 8, "min_intersection": 6});
        imported(&sizes.map(ledger_list), &["--one-view"], expected);
    }
}

#[test]
fn nodes_that_name_only_the_others_are_admissible_with_self() {
    let nodes = KEYS.map(|key| {
        let others: Vec<_> = KEYS.iter().filter(|&&other| other != key).collect();
        json!({"node": key, "qset": {"t": 2, "v": others}})
    });
    let file = [json!({ "nodes": nodes }).to_string()];
    let expected = json!({"quorums_intersect": false, "closed_sets_intersect": true});
    let warning = imported(&file, &[], expected).stderr;
    assert_has(&warning, "Stellar calls these nodes sound");
    assert_has(&warning, "--with-self");
    let expected = json!({"quorums_intersect": true, "min_intersection": 2});
    imported(&file, &["--with-self"], expected);
}

#[test]
fn a_template_without_a_home_domain_skips_its_own_node() {
    let validators = ["GX", "GY", "GZ"].map(|key| {
        format!("[[VALIDATORS]]\nPUBLIC_KEY='{key}'\nHOME_DOMAIN='x.example'\nQUALITY='HIGH'\n")
    });
    let file = format!("NODE_IS_VALIDATOR=true\n{}", validators.concat());
    let outcome = imported(&[file], &[], json!({"nodes": 3, "min_quorum": 2}));
    assert_has(&outcome.stderr, "skipped the file's own node");
    assert_has(&outcome.stderr, "warning: 3 keys are not well formed");
}

#[test]
fn a_name_is_the_first_word_after_its_key() {
    let names = [0, 1, 2, 3].map(|n| format!("{} n{n} (spare)", KEYS[n]));
    let file = format!("NODE_NAMES={names:?}\n[QUORUM_SET]\nVALIDATORS=['$n0','$n1','$n2','$n3']");
    let expected = json!({"top_tier": ["n0", "n1", "n2", "n3"], "min_quorum": 3});
    imported(&[file], &[], expected);
}

#[test]
fn a_configuration_without_validators_names_the_file_to_import() {
    assert_refused(
        "[server]\nport_rpc\n[validators_file]\ntrusted.txt\n",
        "the validators are in `trusted.txt`; import that file",
    );
}

#[test]
fn one_nodes_quorum_state_says_what_to_ask_for() {
    let state = json!({"node": "GX", "qset": {"agree": 1, "value": {"t": 1, "v": ["x"]}}});
    assert_refused(&state.to_string(), "?transitive=true&fullkeys=true");
}

#[test]
fn another_tools_validators_are_an_unknown_format() {
    let file = json!({"validators": [{"id": "GX", "qset": "q"}], "qsets": {}});
    assert_refused(&file.to_string(), "unknown format");
}

#[test]
fn a_small_top_tier_comes_out_of_more_nodes_than_a_trust_file_holds() {
    let set = json!({"threshold": 3, "validators": ["G0", "G1", "G2", "G3"]});
    let nodes = (0..1025).map(|n| json!({"publicKey": format!("G{n}"), "quorumSet": set}));
    let file = nodes.collect::<Value>().to_string();
    imported(&[&file], &["--keep", "top-tier"], json!({"nodes": 4}));
    assert_refused(&file, "--keep top-tier may leave fewer");
}

#[test]
fn a_split_that_is_cut_away_is_recorded_and_needs_keep() {
    let node =
        |name: &str, need: u8, of: &[&str]| json!({"node": name, "qset": {"t": need, "v": of}});
    // x and y name a, and so lie outside the top tier, but they do without it.
    let mut nodes = Vec::from(["a", "b", "c"].map(|name| node(name, 2, &["a", "b", "c"])));
    nodes.push(node("careless", 1, &["a", "b"]));
    let whole = [json!(nodes).to_string()];
    nodes.extend(["x", "y"].map(|name| node(name, 2, &["x", "y", "a"])));
    let split = [json!(nodes).to_string()];

    let refused = run_on("import", &split, &[]);
    assert_eq!(refused.status, 1);
    assert_has(&refused.stderr, "lacks this side of it:\n  x, y\n");
    assert_eq!(run_on("import", &split, &["--json"]).status, 1);
    let cut = json!({"left_out": {"split": ["x", "y"], "disjoint": ["careless"], "other": []}});
    let kept = imported(&split, &["--keep", "intersecting"], cut);
    assert_eq!(kept.stdout, refused.stdout);
    let page = run_on("check", &[&kept.stdout], &[]).stdout;
    assert_has(&page, "the imported network is SPLIT");
    assert_has(&page, "the side that was cut away: x, y\n");
    let cut = json!({"left_out": {"split": ["x", "y"], "disjoint": [], "other": ["careless"]}});
    imported(&split, &["--keep", "top-tier"], cut);
    let all = imported(
        &split,
        &["--keep", "all"],
        json!({"closed_sets_intersect": false}),
    );
    assert!(all.stdout.starts_with("version = 1\n"));

    let cut = json!({"left_out": {"split": [], "disjoint": ["careless"], "other": []}});
    imported(&whole, &[], cut);
}
