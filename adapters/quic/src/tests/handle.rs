//! The node as a library: submitting, following commits, and stopping.

use std::net::UdpSocket;
use std::time::Duration;

use kith_core::ordering::Refusal;
use kith_core::{CommitIndex, NodeId, NodeSet};
use tokio::time::timeout;

use super::support::*;
use crate::{Error, Node, SubmitError};

fn refused(position: usize, reason: Refusal) -> Result<(), SubmitError> {
    Err(SubmitError::Refused { position, reason })
}

#[tokio::test]
async fn an_honest_run_agrees_and_logs_no_warning() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(4));
    let nodes = net.start_first(4).await;
    for (node, first) in nodes.iter().zip([0, 250, 500, 750]) {
        let batch = (first..first + 250).map(|number| transaction(number, 512));
        node.submit_all(batch.collect()).await.unwrap();
    }
    assert_agree(&nodes, 1000).await;
    for node in &nodes {
        node.shutdown().await.unwrap();
    }
    let logs = logs.to_string();
    assert!(
        logs.contains("connected") && !logs.contains("WARN"),
        "{logs}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_consumer_that_was_behind_at_a_crash_resumes_without_a_gap() {
    let net = Net::new(4);
    let mut nodes = net.start_first(4).await;
    let mut slow = nodes[3].commits(CommitIndex(0));
    let mut count = 0;
    while nodes[3].status().epochs.ordering.next_commit < CommitIndex(13) {
        nodes[3].submit(transaction(count, 4)).await.unwrap();
        count += 1;
    }
    let mut applied = Vec::new();
    for _ in 0..3 {
        applied.push(slow.next().await.unwrap());
    }
    nodes.pop().unwrap().shutdown().await.unwrap();
    nodes[0].submit(transaction(count, 4)).await.unwrap();

    nodes.push(net.start(3).await);
    let mut resumed = nodes[3].commits(slow.next_index());
    let expected = log(&nodes[0], count as usize + 1).await;
    while applied.len() < expected.len() {
        // Giving up on a commit that is being read must not lose it.
        let _ = timeout(Duration::ZERO, async {
            applied.push(resumed.next().await.unwrap())
        })
        .await;
        applied.push(soon(resumed.next()).await.unwrap());
        nodes[0].submit("more").await.unwrap();
    }
    assert_eq!(applied[..expected.len()], expected);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_consumer_too_far_behind_for_memory_is_served_from_the_log() {
    let net = Net::new(1);
    let node = net.start(0).await;
    let mut slow = node.commits(CommitIndex(0));
    let batch = (0..400).map(|number| transaction(number, 100_000));
    node.submit_all(batch.collect()).await.unwrap();
    assert_agree(std::slice::from_ref(&node), 400).await;
    for commit in log(&node, 400).await {
        assert_eq!(slow.next().await.unwrap(), commit);
    }
    node.shutdown().await.unwrap();
    let end = loop {
        if let Err(end) = slow.next().await {
            break end;
        }
    };
    assert!(matches!(end, Error::ShutDown));
    assert_eq!(node.submit("late").await, Err(SubmitError::Stopped));
}

#[tokio::test(flavor = "multi_thread")]
async fn a_full_queue_pushes_back_until_a_quorum_is_there() {
    let net = Net::new(4);
    let node = Node::start(net.options(0).with_queue_bytes(3500))
        .await
        .unwrap();
    // The first goes into a vertex, and three fit the queue.
    for number in 0..4 {
        node.try_submit(transaction(number, 1000)).await.unwrap();
    }
    let full = node.try_submit(transaction(4, 1000)).await;
    assert_eq!(full, refused(0, Refusal::QueueFull));
    let mut waiting = Box::pin(node.submit_all((4..50).map(|n| transaction(n, 1000)).collect()));
    assert!(
        timeout(Duration::from_millis(200), &mut waiting)
            .await
            .is_err()
    );
    let others = [net.start(1).await, net.start(2).await];
    soon(waiting).await.unwrap();
    assert_agree(&others, 50).await;
}

#[tokio::test]
async fn refusals_name_the_transaction_and_the_reason() {
    let net = Net::new(1);
    let node = Node::start(net.options(0).with_rule(|t| t != b"bad"))
        .await
        .unwrap();
    assert_eq!(node.submit("").await, refused(0, Refusal::Empty));
    assert_eq!(
        node.submit(vec![0; 1 << 20]).await,
        refused(0, Refusal::TooLarge)
    );
    let batch = vec![transaction(0, 4), "bad".into(), transaction(9, 4)];
    assert_eq!(node.submit_all(batch).await, refused(1, Refusal::Rule));
    node.submit(transaction(1, 4)).await.unwrap();
    assert_agree(&[node], 2).await;
}

#[tokio::test]
async fn a_rule_that_panics_stops_the_node() {
    let net = Net::new(1);
    let options = net.options(0).with_rule(|_| panic!("the test's own panic"));
    let node = Node::start(options).await.unwrap();
    assert_eq!(node.submit("any").await, Err(SubmitError::Stopped));
    assert!(matches!(node.stopped().await, Err(Error::Panicked)));
}

#[tokio::test]
async fn the_status_prefers_connected_nodes_to_complete_a_quorum() {
    // The core's own choice would be the third and the fourth.
    let net = Net::new(4);
    let (node, _silent) = (net.start(0).await, net.bare(1));
    node.submit("stuck").await.unwrap();
    let waiting = || node.status().epochs.ordering.waiting;
    let with_the_link = NodeSet::from_iter([1, 3].map(NodeId));
    until("the choice", || {
        waiting().is_some_and(|waiting| waiting.completion == with_the_link)
    })
    .await;
    let waiting = waiting().unwrap();
    assert_eq!(waiting.missing, NodeSet::from_iter([1, 2, 3].map(NodeId)));
}

#[tokio::test]
async fn shutting_down_frees_the_port_although_the_handle_lives() {
    let net = Net::new(1);
    // An address of its own, where no other test can take the port.
    let socket = UdpSocket::bind("127.0.0.2:0")
        .or_else(|_| UdpSocket::bind("127.0.0.1:0"))
        .unwrap();
    let address = socket.local_addr().unwrap();
    let node = Node::start(net.options(0).with_socket(socket))
        .await
        .unwrap();
    node.shutdown().await.unwrap();
    Node::start(net.options(0).with_listen(address))
        .await
        .unwrap();
}
