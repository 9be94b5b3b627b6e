//! `kith trust`, as a user calls it.

mod operators;

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

struct Outcome {
    status: i32,
    stdout: String,
    stderr: String,
}

impl Outcome {
    fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).expect(&self.stderr)
    }
}

/// Runs `kith trust` among the example systems.
fn trust(args: &[&str]) -> Outcome {
    let output = Command::new(env!("CARGO_BIN_EXE_kith"))
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../trust/systems"))
        .arg("trust")
        .args(args)
        .output()
        .unwrap();
    Outcome {
        status: output.status.code().unwrap(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "no {part:?} in {text}");
}

#[test]
fn check_reports_every_figure() {
    let outcome = trust(&["check", "dependents-7.toml", "--faulty", "d, e,", "--json"]);
    assert_eq!(outcome.status, 0);
    let expected = json!({
        "nodes": 7, "top_tier": ["a", "b", "c", "d"], "quorums_intersect": true, "disjoint": null,
        "closed_sets_intersect": true, "disjoint_closed_sets": null,
        "b3": true, "min_quorum": 3, "min_intersection": 2, "min_halting": 2, "unknown": [],
        "naive": ["f", "g"], "guild": ["a", "b", "c"], "guild_safe": true, "waves_per_commit": 7.0 / 3.0,
    });
    for (key, value) in expected.as_object().unwrap() {
        assert_eq!(outcome.json().get(key), Some(value), "{key}");
    }
}

#[test]
fn disjoint_quorums_are_shown_and_the_answer_is_no() {
    let outcome = trust(&["check", "lone-4.toml"]);
    assert_eq!(outcome.status, 1);
    assert_has(
        &outcome.stdout,
        "a quorum of d: d\n  a quorum of a: a, b, c\n",
    );
    assert_eq!(
        trust(&["check", "lone-4.toml", "--json"]).json()["disjoint"],
        json!([{"node": "d", "quorum": ["d"]}, {"node": "a", "quorum": ["a", "b", "c"]}])
    );
}

#[test]
fn disjoint_closed_sets_are_shown() {
    assert_has(
        &trust(&["check", "lone-4.toml"]).stdout,
        "Closed sets intersect: NO",
    );
    let report = trust(&["check", "lone-4.toml", "--json"]).json();
    assert_eq!(report["closed_sets_intersect"], false);
    assert_eq!(
        report["disjoint_closed_sets"],
        json!([["a", "b", "c"], ["d"]])
    );
}

#[test]
fn under_b3_the_liars_are_squared_with_the_promise_and_each_term_is_defined() {
    let page = |args: &[&str]| trust(args).stdout.replace("\n  ", " ");
    let plain = page(&["check", "threshold-4.toml"]);
    for part in [
        "2 nodes, whose lying could split the network",
        "B3: holds",
        "can still split two nodes, but at least one of those two cannot lose them",
        "The top tier is the nodes that",
        "B3 is the condition that",
        "A wave is",
    ] {
        assert_has(&plain, part);
    }
    assert!(!plain.to_lowercase().contains("guild"), "{plain}");
    let faulty = page(&["check", "dependents-7.toml", "--faulty", "d"]);
    assert_has(&faulty, "With 1 node faulty The guild is the greatest set");
}

#[test]
fn a_system_without_b3_is_explained_and_its_liars_make_the_guild_unsafe() {
    let outcome = trust(&["check", "tiered-21.toml"]);
    assert_eq!(outcome.status, 0);
    assert_has(&outcome.stdout, "B3: fails");
    assert_has(&outcome.stdout, "The system can still run.");
    assert_has(&outcome.stdout, "21/10 = 2.10 waves for each commit");

    let report = trust(&["check", "tiered-21.toml", "--json"]).json();
    let with_faulty = |key: &str| {
        let names: Vec<String> = serde_json::from_value(report[key].clone()).unwrap();
        trust(&["check", "tiered-21.toml", "--faulty", &names.join(",")]).stdout
    };
    assert_has(&with_faulty("splitting"), "Guild: NOT safe");
    assert_has(&with_faulty("halting"), "Guild: empty");
}

#[test]
fn without_time_the_figures_are_unknown_and_the_answer_is_not_yes() {
    let outcome = trust(&["check", "tiered-21.toml", "--time-limit", "0"]);
    assert_eq!(outcome.status, 1);
    assert_has(&outcome.stdout, "Admissible: unknown");
    let report = trust(&["check", "tiered-21.toml", "--time-limit", "0", "--json"]).json();
    for key in [
        "quorums_intersect",
        "closed_sets_intersect",
        "b3",
        "min_quorum",
        "min_intersection",
        "min_halting",
        "guild_safe",
    ] {
        assert_eq!(report.get(key), Some(&Value::Null));
        assert!(report["unknown"].as_array().unwrap().contains(&json!(key)));
    }
}

#[test]
fn a_wrong_call_names_its_cause() {
    for (args, cause) in [
        (
            &["check", "tiered-21.toml", "--faulty", "A1"][..],
            "did you mean `a1`?",
        ),
        (
            &["check", "tiered-21.toml", "--time-limit", "soon"],
            "a number of seconds",
        ),
        (&["check", "absent.toml"], "absent.toml: cannot be read"),
        (
            &["import", "tiered-21.toml"],
            "tiered-21.toml: this is a Kith trust file already",
        ),
    ] {
        let outcome = trust(args);
        assert_eq!((outcome.status, outcome.stdout.as_str()), (2, ""));
        assert_has(&outcome.stderr, cause);
    }
}

#[test]
fn an_import_can_be_checked_and_drawn() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("trust.toml");
    let file = file.to_str().unwrap();
    let snapshot = "../samples/nodes.json";
    assert_has(
        &trust(&["check", snapshot]).stderr,
        "convert it with `kith trust import`",
    );

    for (keep, nodes, status, note) in [
        ("all", 6, 1, "warning: the result is not admissible"),
        (
            "intersecting",
            5,
            0,
            "a quorum shares no node with a quorum of north-1\n  careless\n\
             a node that is left out for a disjoint quorum can still follow",
        ),
        (
            "top-tier",
            4,
            0,
            "left out 2 nodes: outside the top tier\n  shop, careless\n",
        ),
    ] {
        let imported = trust(&["import", snapshot, "--keep", keep]);
        assert_eq!(imported.status, 0);
        assert_has(&imported.stderr, note);
        assert_has(&imported.stderr, "the quorum set is unknown\n  watcher\n");
        fs::write(file, &imported.stdout).unwrap();
        let checked = trust(&["check", file, "--json"]);
        assert_eq!(
            (checked.status, &checked.json()["nodes"]),
            (status, &json!(nodes))
        );
        assert_has(
            &trust(&["graph", file]).stdout,
            "north-1, north-2, south-1, south-2",
        );
        assert_eq!(
            trust(&["import", snapshot, "--keep", keep, "--json"]).json()["trust"],
            imported.stdout
        );
    }
}
