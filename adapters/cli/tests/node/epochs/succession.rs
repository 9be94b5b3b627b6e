//! A network outlives its founders.

use rustix::process::Signal;
use serde_json::Value;

use super::operators::FOUNDERS;
use crate::client::Load;
use crate::long::proc_figure;
use crate::net::Net;
use crate::{json_from, until};

#[test]
fn each_founder_is_replaced_and_a_light_client_follows_from_the_genesis() {
    let (mut net, mut members) = (Net::found(), FOUNDERS.to_vec());
    let newcomers = ["e", "f", "g", "h"].map(|name| net.keygen(name));
    let load = net.load(&[FOUNDERS, newcomers].concat());
    let (mut returned, mut one_of_each_epoch) = (Vec::new(), Vec::new());
    for (old, new) in FOUNDERS.into_iter().zip(newcomers) {
        load.await_more(20);
        returned.extend(net.replace(&mut members, old, new));
        let log = net.clients[new].log_with(&[net.clients[new].submit_until_taken()]);
        one_of_each_epoch.push(log.len() as u64 - 1);
    }
    load.await_more(20);
    let accepted = load.stop();
    net.assert_each_once(&newcomers, &accepted, &returned);
    println!(
        "{} transactions, of which {} were returned",
        accepted.len(),
        returned.len()
    );

    // Three founders are left in epoch 2, and two in epoch 3.
    let (genesis, founders, last) = (net.genesis(), "3 of (a, b, c, d)", newcomers[3]);
    net.assert_proves(last, 0, &genesis, founders);
    net.assert_proves(last, one_of_each_epoch[0], &genesis, founders);
    for &index in &one_of_each_epoch[1..] {
        let output = net.verify(last, index, &genesis, founders);
        let verdict: Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(
            verdict["error"].to_string().contains("no quorum"),
            "{verdict}"
        );
    }
    let (index, export) = (one_of_each_epoch[3], net.export(last));
    net.assert_proves(last, index, &genesis, "3 of (a, b, c, d, e, f, g, h)");
    net.assert_proves(last, index, &export, "3 of (e, f, g, h)");
    net.assert_proves(last, 0, &export, founders);
    assert_eq!(
        net.verify(last, index, &genesis, "3 of (e, f, g, h)")
            .status
            .code(),
        Some(1)
    );
    assert_eq!(
        json_from(net.verify(last, index, &export, "any of (e, f)"))["epoch"],
        5
    );
}

#[test]
#[ignore = "is slow, so .ci/run runs it apart"]
fn slow_test_a_node_that_was_off_for_five_epochs_comes_back_after_the_old_nodes_have_gone() {
    let (mut net, mut members, sleeper) = (Net::found(), FOUNDERS.to_vec(), 3);
    let newcomers = ["e", "f", "g"].map(|name| net.keygen(name));
    let load = net.load(&[0, 1, 2, 3, 4, 5, 6]);
    load.await_more(20);
    net.kill([sleeper]);
    let mut returned = Vec::new();
    for (old, new) in (0..3).zip(newcomers) {
        returned.extend(net.replace(&mut members, old, new));
    }
    net.change(newcomers[0], &["--new-key"]);
    net.await_voters(&newcomers, 5);
    net.pass(&newcomers, &["--horizon-rounds", "100"]);
    assert_eq!(net.epoch(newcomers[0]), 6);

    // Nobody's trust changes without its consent.
    net.start([sleeper]);
    net.await_standing(sleeper, "unapproved");
    let state = net.clients[sleeper].status();
    assert!(
        state["epoch"] == 6 && state["role"] == "follower",
        "{state}"
    );
    assert_eq!(net.approve(sleeper, &[])["consent"], "3 of (d, e, f, g)");
    net.await_voters(&[sleeper], 6);
    net.assert_needed(sleeper, newcomers[1]);
    net.assert_each_once(&members, &load.stop(), &returned);
}

#[test]
fn a_leaver_passes_on_what_it_has_accepted_and_cannot_order() {
    let (mut net, rest) = (Net::found(), [1, 2, 3]);
    net.kill(rest);
    let accepted = net.clients[0].submit(8).unwrap();
    net.signal(0, Signal::STOP);
    net.start(rest);
    net.pass(&rest, &[&net.trust_among(&rest), "--yes"]);
    net.signal(0, Signal::CONT);
    net.await_standing(0, "left");
    until("the file's end", || {
        net.clients[0].status()["returned"][0].is_null()
    });
    net.assert_each_once(&rest, &[accepted], &net.returned(0));
}

/// Each epoch deals a new key. All nodes have passed the horizon and filled a segment before. The
/// allocator gives memory back now and then, so each figure is a node's highest over five epochs.
#[test]
#[ignore = "runs for a minute or more, on Linux"]
fn memory_after_a_hundred_epochs_is_that_after_ten() {
    let net = Net::found();
    let load = Load::start(&net.clients, 4000, 10);
    load.await_more(6000);
    let resident_mib_in = |goal: u64| {
        let mut sizes = [0f64; 4];
        for epoch in net.epoch(0)..goal {
            net.pass(&FOUNDERS, &[&format!("--new-coin-key={epoch}")]);
            load.await_more(100);
            for node in FOUNDERS.into_iter().filter(|_| epoch + 5 >= goal) {
                let size = proc_figure(&net, node, "status", "VmRSS:") / 1024.0;
                sizes[node] = sizes[node].max(size);
            }
        }
        let commits = net.clients[0].figure("commits");
        println!("epoch {goal}: {sizes:.1?} MiB, after {commits} commits");
        sizes
    };
    let (early, late) = (resident_mib_in(10), resident_mib_in(100));
    assert!(FOUNDERS.iter().all(|&node| late[node] <= 1.2 * early[node]));
    net.assert_no_complaints();
}
