//! What the first release wrote still opens, and nodes of the last work with this release's.

use std::path::Path;
use std::{env, fs};

use serde_json::{Value, json};

use crate::client::{Load, assert_agree};
use crate::net::Net;
use crate::{KITH, copy, json_of, text, until};

const GOLDEN: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../quic/src/tests/golden/release-1"
);
/// The golden network has accepted four transactions from this number on, and committed two.
const FIRST_NUMBER: u64 = 1 << 40;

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
        net.stop(node);
    }
    assert!(commits_in("n1") > 2 && commits_in("n2") > 2);
    net.assert_no_complaints();
}

#[test]
#[ignore = "needs KITH_RELEASED, the path of the last release's binary"]
fn nodes_are_upgraded_one_by_one_under_load() {
    let released = env::var("KITH_RELEASED").expect("KITH_RELEASED names the released binary");
    let mut net = Net::init_with(&released, "threshold-4", &[]);
    net.start(0..4);
    let load = Load::start(&net.clients, 2000, 5);
    let restart = |net: &mut Net, node: usize, program: &str| {
        load.await_more(200);
        net.stop(node);
        // The other three are all needed now, and this one will have to catch up from them.
        let other = net.clients[(node + 1) % 4];
        let goal = other.figure("round") + 200;
        until("rounds", || other.figure("round") > goal);
        net.program = program.into();
        net.start([node]);
        assert_agree(&net.clients, &[net.clients[node].submit_until_taken()]);
    };
    for node in 0..3 {
        restart(&mut net, node, KITH);
    }
    // An old node catches up from new ones, too.
    restart(&mut net, 3, &released);
    until("the link to the old node", || {
        net.clients[0].status()["peers"][2]["connected"] == true
    });
    restart(&mut net, 3, KITH);
    assert_agree(&net.clients, &load.stop());
}

#[test]
fn a_network_of_the_first_release_takes_up_epochs() {
    let mut net = golden_net();
    net.start(0..4);
    let load = Load::start(&net.clients, 200, 10);
    assert_takes_up_epochs(net, load, &Vec::from_iter(FIRST_NUMBER..FIRST_NUMBER + 4));
}

/// Its keys are bound, it gets the fast lane, and a newcomer takes the place of `n1`.
fn assert_takes_up_epochs(mut net: Net, load: Load, earlier: &[u64]) {
    load.await_more(20);
    let first = net.clients[0].log_with(&[net.clients[0].submit_until_taken()]);
    let before = net.clients[0].status();
    assert_eq!(
        (&before["epoch"], &before["coin"]),
        (&json!(0), &json!("dealt"))
    );
    let released = net.dir.path().join("released");
    for file in ["network.toml", "trust.toml"] {
        fs::create_dir_all(&released).unwrap();
        copy(
            &net.network_file().with_file_name(file),
            &released.join(file),
        );
    }

    net.pass(&[0, 1, 2, 3], &[]);
    let bound = net.clients[3].status();
    assert!(
        bound["coin"] == "joint" && bound["fast_lane"].is_null(),
        "{bound}"
    );
    load.await_more(20);
    net.pass(&[3, 2, 1, 0], &["--fast-lane"]);
    assert!(net.clients[0].status()["fast_lane"].is_object());
    load.await_more(20);
    let (newcomer, mut members) = (net.keygen("n5"), vec![0, 1, 2, 3]);
    let returned = net.replace(&mut members, 0, newcomer);
    net.assert_needed(newcomer, 1);

    let mut accepted = [&load.stop(), earlier].concat();
    net.assert_each_once(&members, &accepted, &returned);
    accepted.retain(|number| !returned.contains(number));
    assert!(
        net.clients[newcomer]
            .log_with(&accepted)
            .starts_with(&first)
    );
    for index in [0, net.clients[newcomer].figure("commits") - 1] {
        net.assert_proves(newcomer, index, &released, "3 of (n1, n2, n3, n4)");
    }
    println!("{} transactions, each committed once", accepted.len());
}
