//! What followers can cost a voter.

use std::net::UdpSocket;

use kith_core::follow::Question;
use kith_core::{CommitIndex, NodeId};
use quinn::Connection;

use super::support::{Mock, Net, follower_key, log, soon, start_new, transaction, until};
use crate::transport::requests;

const MAX_FOLLOWERS: usize = kith_core::replica::Peers::MAX_FOLLOWERS;

fn follower(net: &Net, number: u8) -> Mock {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    Mock::new(&net.network, &follower_key(number), socket)
}

async fn connect(net: &Net, number: u8) -> Option<Connection> {
    connect_as(&follower(net, number), net, number).await
}

/// A follower's connection that takes next to nothing of its answers.
async fn connect_as(mock: &Mock, net: &Net, number: u8) -> Option<Connection> {
    let connection = mock.connect(NodeId(0)).await.ok()?;
    let key = follower_key(number).public_key();
    let greeted = net.hello().greet(connection, key).await.ok()?;
    // The other end takes a stream that ends for a fault.
    std::mem::forget(greeted.votes);
    Some(greeted.connection)
}

#[tokio::test]
async fn a_node_takes_only_so_many_followers_and_each_key_once() {
    let net = Net::new(1);
    let nodes = net.start_open().await;
    let mut connections = Vec::new();
    for number in 0..MAX_FOLLOWERS as u8 {
        connections.push(connect(&net, number).await.unwrap());
    }
    until("all", || nodes[0].status().followers == MAX_FOLLOWERS).await;
    if let Some(extra) = connect(&net, 255).await {
        assert!(
            soon(extra.closed())
                .await
                .to_string()
                .contains("room for only")
        );
    }
    let _again = connect(&net, 0).await.unwrap();
    soon(connections[0].closed()).await;
    assert_eq!(nodes[0].status().followers, MAX_FOLLOWERS);
}

#[cfg(target_os = "linux")]
#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_hundred_greedy_followers_stay_within_the_bound_and_the_voter_commits() {
    /// As the manual states it. The followers' own memory is counted too.
    const BOUND_MIB: u64 = 64 + 2 * 100;
    const ALONE: &str = "KITH_TEST_ALONE";
    // Memory is measured for a whole process, so this test needs one of its own.
    if std::env::var_os(ALONE).is_none() {
        let mut test = std::process::Command::new(std::env::current_exe().unwrap());
        test.args(["a_hundred_greedy_followers", "--nocapture"])
            .env(ALONE, "1");
        let output = test.output().unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        println!("{printed}{}", String::from_utf8_lossy(&output.stderr));
        return assert!(output.status.success() && printed.contains("MiB"));
    }
    let mib = |key: &str| {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix(key));
        line.unwrap()
            .trim_end_matches("kB")
            .trim()
            .parse::<u64>()
            .unwrap()
            >> 10
    };
    let net = Net::new(1);
    // Each endpoint reserves 12.5 MiB for datagrams, and touches little of it. Once the process has
    // freed a block of that size, glibc takes such buffers from its heaps and clears one in five. A
    // node has one endpoint, so these hundred are made before anything large is freed.
    let without_followers = mib("VmRSS:");
    let followers = Vec::from_iter((0..100).map(|number| follower(&net, number)));
    let of_endpoints = mib("VmRSS:") - without_followers;
    let voter = net.start_open().await.remove(0);
    let large = (0..80).map(|number| transaction(number, 100 << 10));
    voter.submit_all(large.collect()).await.unwrap();
    log(&voter, 80).await;

    let (before, mut held) = (mib("VmRSS:"), Vec::new());
    let everything = Question::Commits {
        formula: net.any(1),
        lacking: (CommitIndex(0), 0),
        proven_until: voter.history().next_commit(),
        wants_proofs: true,
    };
    let in_epoch_0 = postcard::to_extend(&everything, vec![2, 0, 0]).unwrap();
    for (number, follower) in (0..).zip(&followers) {
        let connection = connect_as(follower, &net, number).await.unwrap();
        let mut streams = Vec::new();
        for _ in 0..40 {
            streams.push(
                soon(requests::open(&connection, &in_epoch_0))
                    .await
                    .unwrap(),
            );
        }
        held.push((connection, streams));
        soon(voter.submit(transaction(80 + u32::from(number), 100)))
            .await
            .unwrap();
    }
    let is_served = |connection: &Connection| connection.stats().udp_rx.bytes > 16 << 10;
    until("answers", || {
        held.iter()
            .all(|(c, _)| is_served(c) || c.close_reason().is_some())
    })
    .await;
    let commits = log(&voter, 180).await;
    let grown = mib("VmHWM:") - before + of_endpoints;
    println!("the process has grown by {grown} MiB");
    assert!(grown < BOUND_MIB);
    assert!(log(&start_new(net.follower(200, 1)).await, 180).await == commits);
}
