//! What the first release wrote still opens, and its nodes work with this release's.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::{env, fs};

use rustix::process::Signal;
use serde_json::Value;

use crate::client::{Load, assert_agree};
use crate::net::Net;
use crate::{KITH, json_of, text, until};

const GOLDEN: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../quic/src/tests/golden/release-1"
);
/// The golden network has accepted four transactions from this number on, and committed two.
const FIRST_NUMBER: u64 = 1 << 40;

fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    } else {
        fs::copy(from, to).unwrap();
        fs::set_permissions(to, fs::Permissions::from_mode(0o600)).unwrap();
    }
}

/// The golden network and its traces, moved to free ports.
fn golden_net() -> Net {
    let (net, golden) = (Net::init("threshold-4", &[]), Path::new(GOLDEN));
    for node in 0..4 {
        fs::remove_dir_all(net.dir.path().join(net.field(node, "name"))).unwrap();
    }
    copy(&golden.join("net"), net.dir.path());
    copy(&golden.join("traces"), &net.dir.path().join("traces"));
    for (node, peer) in (0..4).flat_map(|node| (0..4).map(move |peer| (node, peer))) {
        let old = format!("127.0.0.1:{}", 19400 + peer);
        for file in ["node.toml", "network.toml"] {
            net.rewrite(node, file, &old, net.field(peer, "address"));
        }
    }
    net
}

#[test]
fn a_network_of_the_first_release_opens_and_goes_on() {
    let mut net = golden_net();
    let traces = net.dir.path().join("traces");
    let commits_in = |name| {
        let trace = traces.join(name);
        let replayed = json_of(&["replay", text(&trace)]);
        assert!(replayed["diverged_at"].is_null(), "{replayed}");
        json_of(&["inspect", text(&trace)])["commits"]
            .as_u64()
            .unwrap()
    };
    assert_eq!(["n1", "n2"].map(commits_in), [2, 2]);

    for node in 0..4 {
        net.spawn(node, &[], &["--record", text(&traces)]);
    }
    (0..4).for_each(|node| net.await_http(node));
    let mut accepted: Vec<_> = (FIRST_NUMBER..FIRST_NUMBER + 4).collect();
    accepted.extend(net.clients.iter().map(|client| client.submit(8).unwrap()));
    assert_agree(&net.clients, &accepted);
    let before = fs::read(Path::new(GOLDEN).join("commits.json")).unwrap();
    let before: Value = serde_json::from_slice(&before).unwrap();
    for now in net.clients.iter().map(|client| client.commits(0).1) {
        for (index, key) in [(0, "digest"), (0, "transactions"), (1, "digest")] {
            assert_eq!(now["commits"][index][key], before["commits"][index][key]);
        }
    }
    for node in 0..4 {
        net.signal(node, Signal::TERM);
        assert!(net.await_exit(node).success());
    }
    assert!(commits_in("n1") > 2 && commits_in("n2") > 2);
    net.assert_no_complaints();
}

#[test]
#[ignore = "needs KITH_RELEASED, the path of the first release's binary"]
fn nodes_are_upgraded_one_by_one_under_load() {
    let released = env::var("KITH_RELEASED").expect("KITH_RELEASED names the released binary");
    let mut net = golden_net();
    net.program = released.clone();
    net.start(0..4);
    let load = Load::start(&net.clients, 2000, 5);
    let mut restart = |node: usize, program: &str| {
        load.await_more(200);
        net.signal(node, Signal::TERM);
        assert!(net.await_exit(node).success());
        // The other three are all needed now, and this one will have to catch up from them.
        let other = net.clients[(node + 1) % 4];
        let goal = other.figure("round") + 200;
        until("rounds", || other.figure("round") > goal);
        net.program = program.into();
        net.start([node]);
        let mut accepted = None;
        until("a 202", || {
            accepted = net.clients[node].submit(8);
            accepted.is_some()
        });
        assert_agree(&net.clients, &[accepted.unwrap()]);
    };
    for node in 0..3 {
        restart(node, KITH);
    }
    // An old node catches up from new ones, too.
    restart(3, &released);
    restart(3, KITH);
    let accepted = [load.stop(), (FIRST_NUMBER..FIRST_NUMBER + 4).collect()].concat();
    assert_agree(&net.clients, &accepted);
    net.assert_no_complaints();
    println!("{} transactions, each committed once", accepted.len());
}
