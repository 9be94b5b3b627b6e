//! Traces of simulations.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use kith_core::NodeId;
use kith_core::ordering::{Config, Event, Orderer, Params, Setup};
use kith_core::trust::Trust;
use kith_trace::{Options, Recorder};
use serde_json::{Value, json};
use tempfile::tempdir;

use crate::support::{command, in_repository, json, kith, text};

const HOSTILE: &str = "sim SYSTEM --network hostile --faulty n4:twin --transactions 40";

fn contents(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let list = |path| fs::read_dir(path).unwrap().map(|file| file.unwrap().path());
    let parts = list(directory.to_owned()).flat_map(list);
    let relative = |path: &Path| path.strip_prefix(directory).unwrap().to_owned();
    parts
        .map(|p| (relative(&p), fs::read(p).unwrap()))
        .collect()
}

/// Records a node that is its own quorum. `tamper` reaches the machine past the recorder.
fn record_alone(directory: &Path, transaction: &'static str, tamper: impl FnOnce(&mut Orderer)) {
    let trust = Trust::symmetric(1).unwrap().admit().unwrap();
    let config =
        Config::with_predictable_coin_for_simulation(trust, Params::fixed_anchors()).unwrap();
    let mut recorder = Recorder::open(directory, Options::for_simulation()).unwrap();
    let mut node = recorder.new_orderer(Setup::without_secret(config, NodeId(0)).unwrap());
    recorder.step(
        &mut node,
        Event::Submit(transaction.into()),
        &mut Vec::new(),
    );
    tamper(&mut node);
    recorder.step(&mut node, Event::Flush, &mut Vec::new());
    recorder.finish().unwrap();
}

#[test]
fn two_processes_with_one_seed_write_identical_bytes() {
    let dir = tempdir().unwrap();
    for run in [HOSTILE, "gather SYSTEM"] {
        let record = |seed, into| {
            kith(
                dir.path(),
                &format!("{run} --seed {seed} --record {into}"),
                0,
            );
            contents(&dir.path().join(into))
        };
        let (other, first) = (record(4, "a"), record(3, "b"));
        assert!(first.len() >= 3 && first != other);
        assert!(first == record(3, "a"), "{run}");
    }
}

#[test]
fn recording_leaves_a_run_as_it_is() {
    let dir = tempdir().unwrap();
    let plain = json(dir.path(), HOSTILE, 0);
    assert_eq!(json(dir.path(), &format!("{HOSTILE} --record t"), 0), plain);
}

#[test]
fn a_simulation_replays_and_its_traces_agree() {
    let dir = tempdir().unwrap();
    kith(dir.path(), &format!("{HOSTILE} --record t"), 0);
    let one = json(dir.path(), "replay t/n1", 0);
    assert_eq!(one["diverged_at"], Value::Null);
    assert!(one["events"].as_u64() > Some(100) && one["commits"].as_u64() > Some(0));
    for all in ["replay t", "replay t/n1 t/n2 t/n3 --outputs-only"] {
        let all = json(dir.path(), all, 0);
        assert_eq!(all["traces"].as_array().unwrap().len(), 3);
        assert!(all["agreed"] == true && all["shared"].as_u64() > Some(0));
    }
}

#[test]
fn a_trace_that_crosses_epochs_tells_of_each() {
    let (dir, suite) = (tempdir().unwrap(), in_repository("conformance/traces"));
    let replayed = kith(&suite, "replay epochs", 0);
    assert!(text(&replayed.stdout).contains("from epoch 0 to 2"));
    let summary = json(&suite, "inspect epochs", 0);
    assert_eq!(summary["epoch_numbers"], json!([0, 2]));
    assert_eq!(summary["epochs"][1]["coin"], "joint");
    assert_eq!(summary["epochs"][2]["nodes"][4], "n5");

    let page = dir.path().join("page.html");
    let draw = |epoch: &str, status| {
        let mut inspect = command(&suite, &format!("inspect epochs{epoch} --html"));
        let output = inspect.arg(&page).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        (fs::read_to_string(&page).unwrap(), output)
    };
    assert!(draw("", 0).0.contains("<h2>Epoch 2</h2>"));
    assert!(draw(" --epoch 1", 0).0.contains("<h2>Epoch 1</h2>"));
    assert!(text(&draw(" --epoch 3", 2).1.stderr).contains("nothing of epoch 3"));
    let cramped = kith(&suite, "replay epochs --stand-in-mib 0", 2);
    assert!(text(&cramped.stderr).contains("needs over 0 MiB"));
}

#[test]
fn a_divergence_shows_both_sides() {
    let dir = tempdir().unwrap();
    let unseen = |node: &mut Orderer| drop(node.step(Event::Submit("unseen".into())));
    record_alone(&dir.path().join("t"), "seen", unseen);
    assert_eq!(json(dir.path(), "replay t", 1)["diverged_at"], 1);
    let output = kith(dir.path(), "replay t", 1);
    let marked = text(&output.stdout).lines().filter(|l| l.starts_with('>'));
    let marked: Vec<_> = marked.collect();
    assert!(marked[0].contains("slot=n1@1") && marked[0].contains("transactions=2"));
    assert!(marked[1].contains("slot=n1@1") && marked[1].contains("transactions=1"));
}

#[test]
fn traces_of_two_histories_or_two_networks_are_told_apart() {
    let dir = tempdir().unwrap();
    record_alone(&dir.path().join("a"), "left", |_| {});
    record_alone(&dir.path().join("b"), "right", |_| {});
    let both = json(dir.path(), "replay a b", 1);
    assert_eq!(both["agreed"], false);
    assert!(both["conflict"].as_str().unwrap().contains("commit 0"));
    kith(dir.path(), "gather SYSTEM --record g", 0);
    let unrelated = kith(dir.path(), "replay a g/n1", 2);
    assert!(text(&unrelated.stderr).contains("different"));
}

#[test]
fn wrong_input_names_the_file_and_the_cause() {
    let dir = tempdir().unwrap();
    record_alone(&dir.path().join("t"), "pay", |_| {});
    let mut part = fs::read(dir.path().join("t/00000000.trace")).unwrap();
    part[30] ^= 1;
    fs::write(dir.path().join("damaged"), part).unwrap();
    fs::write(dir.path().join("notes"), "some other file").unwrap();
    fs::write(dir.path().join("newer"), b"kithtrc\x04").unwrap();
    fs::write(dir.path().join("blank"), "").unwrap();
    fs::create_dir(dir.path().join("empty")).unwrap();
    for (file, cause) in [
        ("damaged", "damaged is damaged at byte 8"),
        ("notes", "notes is not a Kith trace"),
        ("newer", "newer has trace format version 4"),
        ("blank", "blank holds no trace"),
        ("empty", "empty holds no trace"),
        ("absent", "cannot read absent"),
    ] {
        for command in ["replay", "inspect", "inspect --events", "inspect --html p"] {
            let output = kith(dir.path(), &format!("{command} {file}"), 2);
            assert!(text(&output.stderr).contains(cause), "{output:?}");
        }
    }
    assert!(!dir.path().join("p").exists());
    kith(dir.path(), "inspect t --html t/00000000.trace", 2);
    kith(dir.path(), "sim SYSTEM --record notes", 2);
}

#[test]
fn inspect_tells_faults_and_silence_and_prints_every_event() {
    let dir = tempdir().unwrap();
    kith(dir.path(), "sim SYSTEM --faulty n2:crash --record t", 0);
    let summary = json(dir.path(), "inspect t/n1 --html page.html", 0);
    assert_eq!(summary["silent"], json!(["n2"]));
    assert_eq!(summary["transactions"], 200);
    let page = fs::read_to_string(dir.path().join("page.html")).unwrap();
    assert!(page.contains("<svg"));

    let output = kith(dir.path(), "inspect t/n1 --events", 0);
    let lines = text(&output.stdout).lines().map(serde_json::from_str);
    let lines: Vec<Value> = lines.map(Result::unwrap).collect();
    assert_eq!(summary["events"], lines.len() - 2);

    let forging = "sim SYSTEM --faulty n2:bad-coin --network starving --record t";
    kith(dir.path(), forging, 0);
    let faults = &json(dir.path(), "inspect t/n1", 0)["faults"];
    assert!(faults["n2"]["ForgedShare"].as_u64() > Some(0), "{faults}");
}

#[test]
fn inspect_tells_of_each_trace_in_a_directory() {
    let dir = tempdir().unwrap();
    kith(dir.path(), "sim SYSTEM --transactions 1 --record t", 0);
    let all = json(dir.path(), "inspect t --html dag.html", 0);
    let traces = all["traces"].as_array().unwrap();
    let nodes: Vec<_> = traces.iter().map(|trace| &trace["node"]).collect();
    assert_eq!(nodes, ["n1", "n2", "n3", "n4"]);
    let page = fs::read_to_string(dir.path().join("dag-n3.html")).unwrap();
    assert!(page.contains("Trace of n3"));
    let output = kith(dir.path(), "inspect t", 0);
    assert_eq!(
        text(&output.stdout).matches("with 1 transaction\n").count(),
        4
    );
}

#[test]
fn the_traces_of_the_first_release_replay_and_say_how() {
    let released = in_repository("conformance/tests/data/traces-v1");
    let fell_back = json(&released, "replay catch-up", 0)["fell_back_from_revision"] == 1;
    let said = kith(&released, "replay catch-up", 0);
    assert_eq!(
        text(&said.stdout).contains("outputs were compared"),
        fell_back
    );
    let fresh = json(&released, "inspect quic-node", 0);
    assert_eq!(
        (&fresh["restarts"], &fresh["diverged_at"]),
        (&json!(0), &Value::Null)
    );
}
