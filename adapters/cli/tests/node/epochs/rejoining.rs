//! A node whose log is lost or old never votes twice, and comes back.

use std::fs;
use std::path::Path;

use super::operators::FOUNDERS;
use crate::client::assert_agree;
use crate::net::Net;
use crate::{assert_fails, copy};

const LOSER: usize = 3;
const OTHERS: [usize; 3] = [0, 1, 2];

/// It votes again only in a later epoch, and is needed there.
fn rejoin(net: &mut Net, more: &[&str]) {
    rejoin_with(net, &[&["--rejoin"], more].concat());
}

fn rejoin_with(net: &mut Net, flags: &[&str]) {
    let epoch = net.epoch(0);
    net.spawn(LOSER, &[], flags);
    net.await_http(LOSER);
    crate::until("a vote", || {
        let state = net.clients[LOSER].status();
        assert!(
            state["role"] != "voter" || state["epoch"].as_u64() > Some(epoch),
            "{state}"
        );
        state["role"] == "voter"
    });
    net.await_voters(&FOUNDERS, epoch + 1);
    net.kill([1]);
    assert_agree(
        &net.clients[..1],
        &[net.clients[LOSER].submit_until_taken()],
    );
    net.start([1]);
}

fn assert_comes_back_from_each_loss(mut net: Net) {
    let load = net.load(&OTHERS);
    let (config, data) = (
        net.field(LOSER, "config").to_owned(),
        net.field(LOSER, "data_dir").to_owned(),
    );
    let (home, backup) = (
        Path::new(&config).parent().unwrap(),
        net.dir.path().join("backup"),
    );
    load.await_more(20);
    net.kill([LOSER]);
    fs::remove_dir_all(&data).unwrap();
    assert_fails(&["node", &config], 2, "--rejoin");
    rejoin(&mut net, &[]);

    // The renewal is in its log, so an ordinary start will do from now on.
    net.kill([LOSER]);
    copy(home, &backup);
    net.start([LOSER]);
    assert_agree(&net.clients, &[net.clients[LOSER].submit_until_taken()]);
    net.kill([LOSER]);
    fs::remove_dir_all(home).unwrap();
    copy(&backup, home);
    rejoin(&mut net, &[]);
    net.assert_each_once(&FOUNDERS, &load.stop(), &[]);

    net.kill([LOSER]);
    fs::remove_dir_all(&data).unwrap();
    let first = net.clients[0].figure("commits") - 1;
    rejoin(&mut net, &["--from-commit", &first.to_string()]);
    assert_eq!(net.clients[LOSER].figure("first_kept"), first);
    let [ours, theirs] =
        [LOSER, 0].map(|node| net.clients[node].commits(first as usize).1["commits"][0].take());
    assert!(ours["digest"].is_string() && ours == theirs);
    net.assert_no_complaints();
}

#[test]
fn a_founder_comes_back_from_a_deleted_log_and_from_a_backup() {
    assert_comes_back_from_each_loss(Net::found());
}

#[test]
fn a_node_of_a_dealt_network_does_too() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(0..4);
    assert_comes_back_from_each_loss(net);
}

#[test]
fn a_second_join_gives_no_vote_until_it_is_renewed() {
    let mut net = Net::found();
    let load = net.load(&OTHERS);
    let (home, keys) = (net.dir.path().join("d"), net.dir.path().join("keys"));
    fs::create_dir(&keys).unwrap();
    for file in ["secret.toml", "card.toml"] {
        copy(&home.join(file), &keys.join(file));
    }
    // Neither the history that once admitted it nor the present configuration gives it its seat.
    for network in [net.genesis(), net.export(0)] {
        net.kill([LOSER]);
        fs::remove_dir_all(&home).unwrap();
        copy(&keys, &home);
        assert_eq!(net.join_to(LOSER, &network, &[]), "follower");
        rejoin_with(&mut net, &[]);
    }
    net.assert_each_once(&FOUNDERS, &load.stop(), &[]);
}

#[test]
fn a_backup_from_before_a_change_of_key_is_no_healthy_follower() {
    let mut net = Net::found();
    let (home, backup) = (net.dir.path().join("d"), net.dir.path().join("backup"));
    net.stop(LOSER);
    copy(&home, &backup);
    net.start([LOSER]);
    net.change(LOSER, &["--new-key"]);
    net.await_voters(&FOUNDERS, 2);
    await_erasure(&home);
    net.stop(LOSER);
    let latest = fs::read(home.join("secret.toml")).unwrap();
    fs::remove_dir_all(&home).unwrap();
    copy(&backup, &home);

    // It learns of its new key only from its peers.
    net.spawn(LOSER, &[], &["--rejoin"]);
    net.await_http(LOSER);
    crate::until("the trouble", || {
        let troubles = net.clients[LOSER].status()["troubles"].to_string();
        troubles.contains("its latest secret.toml")
    });
    assert_eq!(net.clients[LOSER].code_of("/v1/health"), Some(503));
    net.stop(LOSER);
    let again = net.call("node", LOSER, &["--rejoin"]);
    assert_fails(&again, 2, "its latest secret.toml");

    fs::write(home.join("secret.toml"), latest).unwrap();
    rejoin(&mut net, &[]);
}

#[test]
fn a_secret_whose_first_key_is_erased_joins_the_genesis_and_rejoins() {
    let mut net = Net::found();
    let (home, old) = (net.dir.path().join("d"), net.dir.path().join("old"));
    net.change(LOSER, &["--new-key"]);
    net.await_voters(&FOUNDERS, 2);
    await_erasure(&home);
    net.stop(LOSER);
    fs::rename(&home, &old).unwrap();
    fs::create_dir(&home).unwrap();
    for file in ["secret.toml", "card.toml"] {
        copy(&old.join(file), &home.join(file));
    }
    assert_eq!(net.join_to(LOSER, &net.genesis(), &[]), "follower");
    rejoin(&mut net, &[]);
}

#[test]
fn a_node_of_a_dealt_network_erases_the_key_that_the_dealer_has_seen() {
    let mut net = Net::init("threshold-4", &[]);
    net.start(0..4);
    let data = Path::new(net.field(LOSER, "data_dir")).to_owned();
    let epoch = net.change(LOSER, &["--new-key"]);
    net.await_voters(&FOUNDERS, epoch);
    await_erasure(data.parent().unwrap());
    net.kill([LOSER]);
    net.start([LOSER]);
    net.assert_needed(LOSER, 1);
    net.kill([LOSER]);
    fs::remove_dir_all(data).unwrap();
    rejoin(&mut net, &[]);
}

fn await_erasure(home: &Path) {
    let secret = || fs::read_to_string(home.join("secret.toml")).unwrap();
    crate::until("the erasure", || !secret().contains("\nlink = "));
}
