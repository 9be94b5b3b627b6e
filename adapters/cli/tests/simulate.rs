//! `kith sim`, `kith gather` and `kith swarm`, as a user calls them.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::{Value, json};

/// The exit status, the JSON on standard output, and standard error.
fn kith(line: &str) -> (i32, Value, String) {
    let output = Command::new(env!("CARGO_BIN_EXE_kith"))
        .current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../trust/systems"))
        .args(line.split(' '))
        .arg("--json")
        .output()
        .unwrap();
    let json = serde_json::from_slice(&output.stdout).unwrap_or_default();
    (
        output.status.code().unwrap(),
        json,
        String::from_utf8(output.stderr).unwrap(),
    )
}

#[test]
fn sim_writes_one_log_for_each_correct_node() {
    let dir = tempfile::tempdir().unwrap();
    let logs = dir.path().display();
    let (status, json, _) = kith(&format!(
        "sim dependents-7.toml --faulty d:crash --transactions 50 --logs {logs}"
    ));
    assert_eq!(
        (status, &json["agreed"], &json["committed"]),
        (0, &json!(true), &json!(50))
    );
    assert_eq!(json["guild"], json!(["a", "b", "c", "e", "f"]));
    let log = |name| std::fs::read_to_string(dir.path().join(format!("{name}.log"))).ok();
    let first = log("a").unwrap();
    assert_eq!(
        (
            first.lines().count(),
            BTreeSet::from_iter(first.lines()).len()
        ),
        (50, 50)
    );
    assert!(
        ["b", "c", "e", "f", "g"]
            .into_iter()
            .all(|name| log(name).as_ref() == Some(&first))
    );
    assert_eq!(log("d"), None);
}

#[test]
fn latency_in_message_delays_is_within_its_bounds() {
    for (options, bound) in [
        ("", 4.3),
        (" --fast-anchors 6", 14.5),
        (" --fast-anchors 0", 22.0),
    ] {
        for system in ["threshold-4", "tiered-21"] {
            let (status, json, _) = kith(&format!("sim {system}.toml --network lockstep{options}"));
            assert_eq!(status, 0);
            assert!(
                json["mean_latency_delays"].as_f64().unwrap() <= bound,
                "{system}: {json}"
            );
        }
    }
}

#[test]
fn the_report_tells_fronts_from_waves() {
    let run = |options| kith(&format!("sim threshold-4.toml --network {options}")).1;
    let spoiled = run("lockstep --faulty n2:spoil-front");
    assert!(spoiled["fronts_committed"].as_u64() > Some(20), "{spoiled}");
    assert_eq!(
        (&spoiled["sat_out"], &spoiled["coin_shares"]),
        (&json!(["n2"]), &json!(0))
    );
    for options in ["starving", "lockstep --fast-anchors 6"] {
        let json = run(options);
        assert_eq!(json["fronts_committed"], 0);
        assert!(json["waves_committed"].as_u64() > Some(0), "{json}");
        assert!(
            json["coin_shares"].as_u64() > json["waves"].as_u64(),
            "{json}"
        );
    }
}

#[test]
fn gather_shows_the_counterexample() {
    let run = |variant| {
        kith(&format!(
            "gather paper-30.toml --network quorum-first --variant {variant}"
        ))
    };
    let (status, json, _) = run("three-round");
    assert_eq!((status, &json["common_core"]), (0, &Value::Null));
    assert_eq!(json["outputs"]["p1"].as_array().unwrap().len(), 27);
    assert!(run("constant").1["common_core"].is_array());
}

#[test]
fn nothing_runs_on_disjoint_quorums_or_without_a_guild() {
    for command in ["sim", "gather"] {
        let (status, _, error) = kith(&format!("{command} lone-4.toml"));
        assert!(status == 1 && error.contains("a, b, c"), "{error}");
    }
    let (status, json, _) = kith("sim threshold-4.toml --faulty n1:crash,n2:twin");
    assert_eq!(
        (status, &json["guild"], &json["committed"]),
        (1, &json!([]), &json!(0))
    );
}

#[test]
fn a_wrong_call_names_its_cause() {
    let cases = [
        ("--faulty n1", "NAME:BEHAVIOUR"),
        ("--faulty n9:crash", "n9"),
        ("--faulty n1:lie", "equivocate"),
        ("--faulty n1:crash,n1:twin", "twice"),
        ("--delays none.csv", "none.csv: cannot be read"),
        ("--delays a.csv --network lockstep", "cannot be used with"),
        ("--fast-anchors 65", "from 0 to 64"),
    ];
    for (options, cause) in cases {
        let (status, _, error) = kith(&format!("sim threshold-4.toml {options}"));
        assert!(status == 2 && error.contains(cause), "{options}: {error}");
    }
}

#[test]
fn swarm_counts_its_seeds() {
    let (status, json, _) = kith("swarm --seed 1000 --count 3");
    assert_eq!(
        (status, &json["seeds"], &json["failed"]),
        (0, &json!(3), &json!([]))
    );
}

#[test]
fn swarm_leaves_out_what_it_is_told_to_and_refuses_what_is_not_there() {
    let (status, json, _) = kith("swarm --seed 4767 --count 1 --without step2,restarts,fault:d");
    let occurred =
        ["step_away", "restarts_in_a_change", "faulty_voters"].map(|case| &json["occurred"][case]);
    assert_eq!((status, occurred), (0, [&json!(0); 3]));
    assert_eq!(json["occurred"]["step_race"], 1);
    for (cut, cause) in [("step3", "no such thing"), ("luck", "is not a cut")] {
        let (status, _, error) = kith(&format!("swarm --seed 4767 --count 1 --without {cut}"));
        assert!(status == 2 && error.contains(cause), "{cut}: {error}");
    }
}

#[test]
fn a_table_of_delays_gives_milliseconds_for_each_author() {
    let (status, json, _) = kith("sim threshold-4.toml --delays ../../cli/delays/five-regions.csv");
    assert_eq!((status, &json["committed"]), (0, &json!(200)));
    let [mean, p50, p99] =
        ["mean", "p50", "p99"].map(|key| json[format!("{key}_latency_ms")].as_f64().unwrap());
    // The four regions in use are 44.17 ms apart on average, and no commit takes under three hops.
    let delays = json["mean_latency_delays"].as_f64().unwrap();
    assert!((mean / delays - 44.17).abs() < 0.01, "{json}");
    assert!(3.0 * 35.0 < p50 && p50 < p99 && mean < p99, "{json}");
    let authors = json["authors"].as_array().unwrap().iter();
    let regions: Vec<_> = authors.map(|author| &author["region"]).collect();
    assert_eq!(regions, ["Harbour", "Ridge", "Delta", "Mesa"]);
}

#[test]
fn swarm_gives_the_same_results_on_any_number_of_threads() {
    let run = |jobs| kith(&format!("swarm --count 8 --jobs {jobs}"));
    let alone = run(1);
    assert_eq!(alone.1["seeds"], 8);
    assert_eq!(run(3), alone);
}
