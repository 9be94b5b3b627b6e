//! Backups that are started with no flag.

use std::fs;
use std::path::{Path, PathBuf};

use super::operators::FOUNDERS;
use crate::client::assert_agree;
use crate::net::Net;
use crate::{copy, text, until};

impl Net {
    fn home(&self, node: usize) -> PathBuf {
        Path::new(self.field(node, "config")).with_file_name("")
    }

    /// Of a node that is stopped.
    pub(super) fn back_up(&self, node: usize) -> PathBuf {
        let backup = tempfile::tempdir_in(&self.dir).unwrap().keep();
        copy(&self.home(node), &backup);
        backup
    }

    pub(super) fn restore(&self, node: usize, backup: &Path) {
        fs::remove_dir_all(self.home(node)).unwrap();
        copy(backup, &self.home(node));
    }

    pub(super) fn await_trouble(&self, node: usize, words: &str) {
        let troubles = || self.clients[node].status()["troubles"].to_string();
        until(words, || troubles().contains(words));
        assert_eq!(self.clients[node].code_of("/v1/health"), Some(503));
    }

    /// Commits a transaction of each, and waits until each has the others' signatures of that.
    pub(super) fn commit_on(&self, nodes: &[usize]) -> Vec<u64> {
        let clients = Vec::from_iter(nodes.iter().map(|&node| self.clients[node]));
        let accepted = Vec::from_iter(clients.iter().map(|client| client.submit_until_taken()));
        assert_agree(&clients, &accepted);
        let last = clients[0].figure("commits") - 1;
        for client in clients {
            let proof = format!("/v1/commits/{last}/proof");
            until("a proof", || client.code_of(&proof) == Some(200));
        }
        accepted
    }
}

#[test]
fn a_restored_node_takes_nothing_that_is_lost_and_votes_again() {
    let mut net = Net::found();
    let load = net.load(&FOUNDERS);
    load.await_more(20);
    net.kill([3]);
    let backup = net.back_up(3);
    net.start([3]);
    let mut accepted = load.stop();
    // The second time, the backup is of an earlier epoch.
    for epoch in [2, 3] {
        accepted.extend(net.commit_on(&FOUNDERS));
        net.kill([3]);
        net.restore(3, &backup);
        let load = net.load(&FOUNDERS);
        net.start([3]);
        net.await_voters(&FOUNDERS, epoch);
        load.await_more(20);
        accepted.extend(load.stop());
        net.assert_needed(3, 1);
        assert_agree(&net.clients, &accepted);
    }
    net.assert_no_complaints();
}

#[test]
fn all_nodes_restart_from_one_cold_backup_with_and_without_the_flag() {
    let mut net = Net::found();
    let load = net.load(&FOUNDERS);
    load.await_more(20);
    net.kill(FOUNDERS);
    let (kept, backups) = (load.stop(), FOUNDERS.map(|node| net.back_up(node)));
    for with_flag in [0, 1, 2, 4] {
        for node in FOUNDERS {
            net.restore(node, &backups[node]);
            net.spawn(node, &[], &["--rejoin"][..usize::from(node < with_flag)]);
        }
        FOUNDERS.iter().for_each(|&node| net.await_http(node));
        net.await_voters(&FOUNDERS, 1);
        net.assert_each_once(&FOUNDERS, &kept, &[]);
        net.kill(FOUNDERS);
    }
}

#[test]
fn all_nodes_restart_at_once_under_load_with_and_without_the_flag() {
    let mut net = Net::found();
    let load = net.load(&FOUNDERS);
    for with_flag in [0, 1, 2, 4] {
        load.await_more(20);
        net.kill(FOUNDERS);
        for node in FOUNDERS {
            net.spawn(node, &[], &["--rejoin"][..usize::from(node < with_flag)]);
        }
        FOUNDERS.iter().for_each(|&node| net.await_http(node));
        net.await_voters(&FOUNDERS, 1);
    }
    net.assert_each_once(&FOUNDERS, &load.stop(), &[]);
}

#[test]
fn a_second_copy_of_a_running_node_stays_displaced() {
    let mut net = Net::found();
    net.stop(3);
    let backup = net.back_up(3);
    net.start([3]);
    net.commit_on(&FOUNDERS);

    let (twin, config) = (net.keygen("spare"), backup.join("node.toml"));
    let [old, new] = [3, twin].map(|node| net.address(node).to_string());
    fs::write(
        &config,
        fs::read_to_string(&config).unwrap().replace(&old, &new),
    )
    .unwrap();
    net.set_config(twin, text(&config));
    let load = net.load(&FOUNDERS);
    net.start([twin]);
    net.await_trouble(twin, "another copy of it runs");
    assert_eq!(net.clients[twin].submit(8), None);
    assert!((0..3).any(|node| net.stderr(node).contains("two copies")));
    net.assert_needed(3, 1);
    assert_eq!(net.epoch(3), 1);
    assert_agree(&net.clients[..4], &load.stop());
}

#[test]
fn a_log_that_ends_before_the_first_commit_is_set_aside() {
    let mut net = Net::found();
    net.commit_on(&FOUNDERS);
    net.stop(3);
    for _ in 0..3 {
        net.commit_on(&[0, 1, 2]);
    }
    let first = net.clients[0].figure("commits") - 1;
    net.spawn(3, &[], &["--rejoin", "--from-commit", &first.to_string()]);
    net.await_http(3);
    net.await_voters(&FOUNDERS, 2);
    assert_eq!(net.clients[3].figure("first_kept"), first);
    assert!(net.stderr(3).contains("the old log is moved to"));
}
