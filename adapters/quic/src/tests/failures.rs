//! Peers, links and disks that fail.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{fs, io};

use kith_core::NodeId;
use kith_core::epochs::Standing;
use kith_core::ordering::Message;
use kith_store::Operation;
use tokio::time::sleep;

use super::support::*;
use crate::transport::Arrival;
use crate::{Node, Options, SubmitError};

#[tokio::test(flavor = "multi_thread")]
async fn a_peer_that_stops_reading_holds_up_nobody() {
    const QUEUE_BYTES: usize = (4 << 20) + (1 << 20);
    let net = Net::with(4, |params| params.max_vertex_bytes = 256 << 10);
    let nodes = net.start_first(3).await;
    let _deaf = net.greet(&net.mock(3), 0).await;
    until("the link", || link(&nodes[0], 3).connected).await;
    let mut count = 0;
    while link(&nodes[0], 3).dropped_messages < 20 {
        assert!(count < 2000, "nothing is dropped");
        soon(nodes[0].submit(transaction(count, 100_000)))
            .await
            .unwrap();
        count += 1;
        assert!(link(&nodes[0], 3).queued_bytes <= QUEUE_BYTES);
    }
    assert_agree(&nodes, count).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn links_that_close_at_random_lose_nothing_and_repeat_nothing() {
    let (net, mut random) = (Net::new(4), fastrand::Rng::with_seed(14));
    let nodes = net.start_first(4).await;
    connected(&nodes).await;
    for number in 0..300 {
        let node = &nodes[random.usize(..4)];
        soon(node.submit(transaction(number, random.usize(..60_000))))
            .await
            .unwrap();
        if number % 15 == 0 {
            sleep(Duration::from_millis(random.u64(..60))).await;
        } else if number % 15 == 5 {
            node.links()
                .unwrap()
                .cut(NodeId((node.status().node.0 + random.u16(1..4)) % 4));
        }
    }
    assert_agree(&nodes, 300).await;
    let links = nodes.iter().flat_map(|node| node.status().links);
    assert!(links.map(|link| link.connections).sum::<u64>() > 12);
    for node in &nodes {
        let metrics = node.metrics();
        let mut faults = metrics
            .lines()
            .filter(|l| l.starts_with("kith_peer_faults"));
        assert!(faults.all(|line| line.ends_with(" 0")));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_network_is_nearly_silent_and_a_lone_transaction_commits() {
    let net = Net::new(4);
    let nodes = net.start_first(4).await;
    connected(&nodes).await;
    nodes[0].submit(transaction(0, 4)).await.unwrap();
    assert_agree(&nodes, 1).await;
    let activity = || {
        let status = nodes[0].status();
        (
            status.epochs.ordering.round,
            status.disk_bytes,
            status.links[0].sent_bytes,
        )
    };
    let mut before = activity();
    soon(async {
        loop {
            sleep(Duration::from_secs(1)).await;
            let earlier = std::mem::replace(&mut before, activity());
            if (earlier.0, earlier.1) == (before.0, before.1) {
                break;
            }
        }
    })
    .await;
    sleep(Duration::from_secs(3)).await;
    let after = activity();
    assert_eq!((after.0, after.1), (before.0, before.1));
    assert!(after.2 - before.2 < 2000, "{before:?} {after:?}");
    assert!(
        nodes
            .iter()
            .all(|n| n.status().epochs.ordering.waiting.is_none())
    );
    nodes[3].submit(transaction(1, 4)).await.unwrap();
    assert_agree(&nodes, 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failed_write_or_sync_stops_the_node_before_it_sends_the_promise() {
    for failing in [Operation::Write, Operation::Sync] {
        let (net, broken) = (Net::new(4), Arc::new(AtomicBool::new(false)));
        let is_broken = broken.clone();
        let store = kith_store::Options::default().with_fault_hook(move |operation| {
            if operation == failing && is_broken.load(Ordering::SeqCst) {
                // Time for anything that was sent too early to arrive.
                std::thread::sleep(Duration::from_millis(200));
                return Err(io::ErrorKind::StorageFull.into());
            }
            Ok(())
        });
        let node = Node::start(net.options(0).with_store(|_| store))
            .await
            .unwrap();
        let (witness, mut arrivals) = net.bare(3);
        until("the link", || link(&node, 3).connected).await;
        // Its answer comes after the first tick, when an idle node makes its only write.
        node.submit_all(Vec::new()).await.unwrap();
        broken.store(true, Ordering::SeqCst);

        assert_eq!(node.submit("unstored").await, Err(SubmitError::Stopped));
        let error = soon(node.stopped()).await.unwrap_err().to_string();
        assert!(
            error.contains("000000000000.log: no storage space"),
            "{error}"
        );
        kith_node::links::Links::close(&witness).await;
        while let Ok((_, arrival, _)) = arrivals.try_recv() {
            if let Arrival::Frame(frame) = arrival {
                let message = Message::decode(frame).unwrap();
                assert!(matches!(message, Message::Sync { .. }), "{message:?}");
            }
        }

        let nodes = net.start_first(4).await;
        nodes[0].submit(transaction(0, 4)).await.unwrap();
        assert_agree(&nodes, 1).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_wiped_node_refuses_to_start_and_a_rolled_back_one_is_renewed() {
    let net = Net::new(4);
    let mut nodes = net.start_first(4).await;
    connected(&nodes).await;
    for number in 0..5 {
        nodes[3].submit(transaction(number, 4)).await.unwrap();
        assert_agree(&nodes, number + 1).await;
    }
    nodes.pop().unwrap().shutdown().await.unwrap();
    fs::remove_dir_all(net.data_dir(3)).unwrap();
    let refusal = Node::start(net.options(3)).await.unwrap_err().to_string();
    assert!(refusal.contains("must not start again under the same key"));

    // What a restored backup of the first day looks like.
    fs::remove_dir_all(net.options(3).state_dir()).unwrap();
    net.options(3).create_log().unwrap();
    let options = Options::new(net.network.clone(), net.secrets[3].clone(), net.data_dir(3));
    let options = options.unwrap().with_socket(net.socket(3));
    nodes.push(Node::start(options).await.unwrap());
    assert_agree(&nodes[3..], 5).await;
    until("it votes again", || {
        let status = nodes[3].status().epochs;
        (status.epoch.number(), status.standing) == (1, Standing::Voter)
    })
    .await;
    nodes[3].submit(transaction(5, 4)).await.unwrap();
    assert_agree(&nodes, 6).await;
}
