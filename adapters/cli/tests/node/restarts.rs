//! Processes that are killed, stopped for long, or lose their disk.

use std::fs;

use rustix::process::Signal;

use crate::client::{Load, assert_agree};
use crate::net::Net;
use crate::{assert_fails, until};

#[test]
fn what_got_a_202_is_delivered_once_through_any_sigkill() {
    let mut net = Net::init("dependents-7", &[]);
    net.start(0..7);
    let load = Load::start(&net.clients, 2000, 5);
    let each = (0..7).map(|node| vec![node]);
    for victims in each.chain([(0..7).collect(), vec![0, 1, 4], (0..7).collect()]) {
        load.await_more(60);
        net.kill(victims.clone());
        if victims.len() < 7 {
            load.await_more(30);
        }
        net.start(victims);
    }
    load.await_more(60);
    assert_agree(&net.clients, &load.stop());
    net.assert_no_complaints();
}

#[test]
#[ignore = "is slow, so .ci/run runs it apart"]
fn slow_test_dependents_catch_up_after_a_thousand_rounds() {
    let mut net = Net::init("dependents-7", &[]);
    net.start(0..7);
    let load = Load::start(&net.clients[..4], 100, 10);
    let mut accepted = Vec::new();
    // What these two take now, they cannot get ordered until they are back.
    for node in [4, 5] {
        load.await_more(20);
        accepted.push(net.clients[node].submit(8).unwrap());
        net.signal(node, Signal::TERM);
        assert!(net.await_exit(node).success());
    }
    let stopped_in = net.clients[0].figure("round");
    for rounds in (100..=1000).step_by(100) {
        until("rounds", || {
            net.clients[0].figure("round") > stopped_in + rounds
        });
    }
    net.start([4, 5]);
    accepted.extend([4, 5].map(|node| net.clients[node].submit(8).unwrap()));
    net.clients[0].log_with(&accepted);
    accepted.extend(load.stop());
    assert_agree(&net.clients, &accepted);
    assert!(net.stderr(4).contains("rejoined"));
    net.assert_no_complaints();
}

#[test]
#[ignore = "is slow, so .ci/run runs it apart"]
fn slow_test_a_node_behind_its_peers_retention_says_so() {
    let mut net = Net::init("threshold-4", &["--retention-mib", "1"]);
    net.start(0..3);
    let load = Load::start(&net.clients[..3], 100_000, 5);
    until("deletions", || {
        net.clients[..3].iter().all(|c| c.figure("first_kept") > 0)
    });
    load.stop();
    assert_eq!(net.clients[0].commits(0).0, 410);
    // A link keeps the last three seconds for its peer, from which the node could recover.
    std::thread::sleep(std::time::Duration::from_secs(4));
    net.start([3]);
    let words = "this node is behind what its peers still keep: it needs commit 0";
    until("the alarm", || {
        net.clients[3].status()["alarm"].to_string().contains(words)
    });
    until("its line", || net.stderr(3).contains(words));
    let (code, answer) = net.clients[3]
        .request("POST /v1/transactions", b"never")
        .unwrap();
    assert!(code == 503 && answer["error"].to_string().contains(words));
}

#[test]
fn a_full_disk_stops_the_node_and_loses_nothing() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(1..4);
    // A limit on the size of files makes a write fail half way, as a full disk does.
    net.spawn(0, &["sh", "-c", "ulimit -f 1000; exec \"$@\"", "sh"], &[]);
    net.await_http(0);
    let load = Load::start(&net.clients[..1], 5000, 1);
    assert_eq!(net.await_exit(0).code(), Some(2));
    let (accepted, log) = (load.stop(), net.stderr(0));
    assert!(
        log.contains("has stopped: cannot write") && log.contains(".log: File too large"),
        "{log}"
    );
    net.start([0]);
    assert_agree(&net.clients, &accepted);
    assert!((1..4).all(|node| !net.stderr(node).contains("a peer ")));
}

#[test]
fn damage_to_an_old_segment_is_logged_and_counted_and_stops_nothing() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(0..3);
    let load = Load::start(&net.clients[..3], 100_000, 5);
    let data_dir = net.field(0, "data_dir").to_owned();
    let segment = |number: u32| format!("{data_dir}/{number:012}.log");
    until("a second segment", || fs::exists(segment(1)).unwrap());
    load.stop();
    net.kill([0]);
    let mut bytes = fs::read(segment(0)).unwrap();
    bytes[20] ^= 1;
    fs::write(segment(0), bytes).unwrap();
    net.start([0]);
    assert_eq!(net.clients[0].figure("damaged_segments"), 1);
    until("its line", || {
        net.stderr(0).contains("damage that holds no promise")
    });
    assert_agree(&net.clients[1..3], &[net.clients[0].submit(8).unwrap()]);
}

#[test]
fn a_damaged_or_wiped_disk_is_refused() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(0..3);
    assert_agree(&net.clients[..3], &[net.clients[0].submit(8).unwrap()]);
    net.kill([0]);
    let (node, data_dir) = (["node", net.field(0, "config")], net.field(0, "data_dir"));
    let segment = format!("{data_dir}/000000000000.log");
    let mut bytes = fs::read(&segment).unwrap();
    // In the batch with the transaction, whether or not an empty one comes before it.
    bytes[210] ^= 1;
    fs::write(&segment, bytes).unwrap();
    assert_fails(&node, 2, &format!("{segment} is damaged at offset "));
    fs::remove_file(segment).unwrap();
    assert_fails(&node, 2, "must not start again under the same key");
    fs::remove_dir_all(data_dir).unwrap();
    assert_fails(&node, 2, "must not start again under the same key");
}
