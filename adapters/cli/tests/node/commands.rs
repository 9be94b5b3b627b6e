//! `kith demo`, `kith init`, `kith node` and `kith bench`, as a user calls them.

use std::collections::HashSet;
use std::fs;

use rustix::process::Signal;

use crate::client::assert_agree;
use crate::net::Net;
use crate::{assert_fails, json_of, kith, system, text};

fn assert_demo_agrees(name: &str, nodes: usize) {
    let (trust, dir) = (system(name), tempfile::tempdir().unwrap());
    let result = json_of(&[
        "demo",
        text(&trust),
        "--transactions",
        "300",
        "--logs",
        text(dir.path()),
    ]);
    assert_eq!([&result["nodes"], &result["committed"]], [nodes, 300]);
    assert_eq!(result["agreed"], true);
    let files = fs::read_dir(&dir)
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let logs: Vec<_> = files
        .map(|path| fs::read_to_string(path).unwrap())
        .collect();
    assert_eq!(logs, vec![logs[0].clone(); nodes]);
    assert_eq!(logs[0].lines().count(), 300);
    assert_eq!(logs[0].lines().collect::<HashSet<_>>().len(), 300);
}

#[test]
fn the_demo_agrees_on_dependents_7() {
    assert_demo_agrees("dependents-7", 7);
}

#[test]
fn the_demo_agrees_on_tiered_21() {
    assert_demo_agrees("tiered-21", 21);
}

#[test]
#[ignore = "is slow, so .ci/run runs it apart"]
fn slow_test_the_demo_agrees_on_paper_30() {
    assert_demo_agrees("paper-30", 30);
}

#[test]
fn the_demo_needs_no_file() {
    let output = kith(&["demo"]);
    let summary = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    assert!(summary.starts_with("7 nodes over QUIC on loopback, with 3 trust formulas."));
    assert!(summary.contains("Ordered 1000 transactions"));
}

#[test]
fn a_node_without_the_rule_of_a_named_application_does_not_start() {
    let net = Net::init("threshold-4", &["--application", "pay-1"]);
    assert_fails(&["node", net.field(0, "config")], 2, "--without-rule");
}

#[test]
fn two_networks_do_not_share_a_directory() {
    let (first, second) = (system("threshold-4"), system("dependents-7"));
    let dir = tempfile::tempdir().unwrap();
    json_of(&["init", text(&first), "--dir", text(dir.path())]);
    assert_fails(
        &["init", text(&second), "--dir", text(dir.path())],
        2,
        "another network",
    );
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 4);
}

#[test]
fn nothing_runs_on_a_system_that_is_not_admissible() {
    let (lone, dir) = (system("lone-4"), tempfile::tempdir().unwrap());
    assert_fails(&["demo", text(&lone)], 1, "quorum");
    assert_fails(&["bench", text(&lone)], 1, "quorum");
    assert_fails(
        &["init", text(&lone), "--dir", text(dir.path())],
        1,
        "quorum",
    );
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);

    let net = Net::init("threshold-4", &[]);
    let config = std::path::Path::new(net.field(0, "config"));
    fs::copy(lone, config.with_file_name("trust.toml")).unwrap();
    assert_fails(&["node", text(config)], 2, "quorum");
}

#[test]
fn init_places_nodes_on_hosts_and_refuses_mistakes() {
    let (trust, dir) = (system("dependents-7"), tempfile::tempdir().unwrap());
    let init = ["init", text(&trust), "--dir", text(dir.path())];
    let hosts = "a=a.example,b=192.0.2.2:9,c=2001:db8::3,d=[2001:db8::4]:9,e=e.example,f=f.example";
    for (options, words) in [
        (["--host", hosts], "--host lacks g"),
        (["--host", "a=x,a=y"], "names a twice"),
        (["--host", "a=x:1,b=x:1"], "to both a and b"),
        (["--host", "a=x:1,b=X.:1"], "to both a and b"),
        (["--host", "a=localhost:1,b=127.0.0.1:1"], "to both a and b"),
        (["--host", "a=224.0.0.1"], "not that of one host"),
        (["--host", "z=x"], "no node `z`"),
        (["--base-port", "65533"], "too few ports"),
        (["--horizon-rounds", "1"], "horizon_rounds is 1"),
    ] {
        assert_fails(&[&init[..], &options].concat(), 2, words);
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);

    let made = json_of(&[&init[..], &["--host", hosts, "--host", "g=g.example"]].concat());
    let addresses = [0, 1, 2, 3].map(|node| &made["nodes"][node]["address"]);
    assert_eq!(
        addresses,
        [
            "a.example:7100",
            "192.0.2.2:9",
            "[2001:db8::3]:7102",
            "[2001:db8::4]:9"
        ]
    );
    let settings = fs::read_to_string(made["nodes"][1]["config"].as_str().unwrap()).unwrap();
    assert!(
        settings.contains("listen = \"0.0.0.0:9\"")
            && settings.contains("http = \"127.0.0.1:7101\"")
    );
    assert_fails(&init, 2, "never overwritten");
}

#[test]
fn init_refuses_names_that_differ_only_in_case() {
    let dir = tempfile::tempdir().unwrap();
    let (trust, net) = (dir.path().join("trust.toml"), dir.path().join("net"));
    let four = fs::read_to_string(system("threshold-4")).unwrap();
    fs::write(&trust, four.replace("n1", "Ada").replace("n2", "ada")).unwrap();
    assert_fails(
        &["init", text(&trust), "--dir", text(&net)],
        2,
        "Ada and ada",
    );
    assert!(!net.exists());
}

#[test]
fn init_warns_of_loopback_beside_another_host() {
    let (trust, dir) = (system("threshold-4"), tempfile::tempdir().unwrap());
    let hosts = "n1=::1,n2=127.0.0.1,n3=localhost,n4=far.example";
    let init = [
        "init",
        text(&trust),
        "--dir",
        text(dir.path()),
        "--host",
        hosts,
    ];
    assert_fails(&init, 0, "n1 is on loopback, so it can link to n4");
    let settings = fs::read_to_string(dir.path().join("n4/node.toml")).unwrap();
    assert!(settings.contains("listen = \"[::]:7103\""));
}

#[test]
fn nodes_on_both_families_of_loopback_commit() {
    if std::net::UdpSocket::bind("[::1]:0").is_ok() {
        let hosts = "n1=::1,n2=127.0.0.1,n3=localhost,n4=[::1]";
        let mut net = Net::init("threshold-4", &["--host", hosts]);
        net.start(0..3);
        assert_agree(&net.clients[..3], &[net.clients[0].submit(8).unwrap()]);
    }
}

#[test]
fn a_node_stops_cleanly_on_a_signal_and_leaves_a_trace_that_replays() {
    let mut net = Net::init("threshold-4", &[]);
    let traces = net.dir.path().join("traces");
    net.start(1..4);
    let mut accepted = Vec::new();
    for signal in [Signal::INT, Signal::TERM] {
        net.spawn(0, &[], &["--record", text(&traces)]);
        net.await_http(0);
        assert_fails(
            &["node", net.field(0, "config")],
            2,
            "is in use by another process",
        );
        accepted.extend(net.clients.iter().map(|client| client.submit(8).unwrap()));
        assert_agree(&net.clients, &accepted);
        net.signal(0, signal);
        assert_eq!(net.await_exit(0).code(), Some(0));
    }
    let replayed = json_of(&["replay", text(&traces.join(net.field(0, "name")))]);
    assert!(replayed["diverged_at"].is_null() && replayed["commits"].as_u64() > Some(0));
    net.assert_no_complaints();
}

#[test]
fn the_bench_counts_what_was_offered() {
    let trust = system("threshold-4");
    let options = [
        "--rate",
        "400",
        "--seconds",
        "1",
        "--max-vertex-bytes",
        "140000",
    ];
    let result = json_of(&[&["bench", text(&trust)][..], &options].concat());
    let figure = |key: &str| result[key].as_f64().unwrap();
    // Only what was due in the warm-up can add to the rate.
    assert!(figure("tx_per_s") <= 480.0, "{result}");
    assert!(0.0 < figure("p50_ms") && figure("p50_ms") <= figure("p99_ms"));
    assert!(figure("cpu_s") > 0.0 && figure("baseline_tx_per_s") >= 0.0);
    assert_eq!(result["unfinished"], 0);
    assert_fails(
        &["bench", text(&trust), "--size", "3"],
        2,
        "from 16 to 131072",
    );
    assert_fails(&["bench", text(&trust), "--rate", "0"], 2, "a number from");
}

#[test]
fn the_bench_delays_and_loses_datagrams() {
    let (trust, dir) = (system("threshold-4"), tempfile::tempdir().unwrap());
    let delays = dir.path().join("delays.csv");
    fs::write(&delays, ",a,b\na,1,100\nb,100,1\n").unwrap();
    let bench = ["bench", text(&trust), "--delays", text(&delays)];
    let load = ["--rate", "100", "--seconds", "1", "--no-baseline"];
    let result = json_of(&[&bench[..], &load, &["--loss", "2"]].concat());
    // Each quorum spans both regions, so no commit takes less than a round trip.
    assert!(result["p50_ms"].as_f64() > Some(100.0), "{result}");
    assert_eq!(result["unfinished"], 0);
    assert_fails(&[&bench[..], &["--loss", "51"]].concat(), 2, "from 0 to 50");
    fs::remove_file(&delays).unwrap();
    assert_fails(&bench, 2, "delays.csv");
}

#[test]
fn the_bench_goes_through_http_and_compares_with_the_handle() {
    let trust = system("threshold-4");
    let options = ["--http", "--rate", "400", "--seconds", "1"];
    let result = json_of(&[&["bench", text(&trust)][..], &options].concat());
    for key in ["tx_per_s", "baseline_tx_per_s"] {
        assert!(result[key].as_f64().unwrap() <= 480.0, "{result}");
    }
    assert!(result["p50_ms"].as_f64() > Some(0.0), "{result}");
    assert_eq!(result["unfinished"], 0);
}
