//! A node in trouble says so, by every means, and takes nothing that it does not expect to commit.

use std::net::SocketAddr;
use std::sync::{Arc, RwLock};

use kith_core::CommitIndex;
use kith_core::ordering::Alarm;
use kith_store::Operation;

use super::client::{get, post, serve};
use super::support::*;
use crate::{Node, SubmitError, Trouble};

pub(super) async fn assert_in_trouble(node: &Node, http: SocketAddr, state: &str, gauge: &str) {
    let trouble = node.health().unwrap_err();
    let (cause, (_, status)) = (trouble.to_string(), get(http, "/v1/status").await);
    assert_eq!([&status["state"], &status["troubles"][0]], [state, &cause]);
    let (code, health) = get(http, "/v1/health").await;
    assert!(code == 503 && health["error"] == cause, "{health}");
    assert_eq!([metric(node, gauge), metric(node, "kith_healthy")], [1, 0]);
    let labelled = format!("kith_trouble{{cause=\"{}\"}}", &gauge["kith_".len()..]);
    assert_eq!(metric(node, &labelled), 1);
    let (code, answer) = post(http, b"never").await;
    assert!(code == 503 && answer.contains(&cause), "{answer}");
    let refusal = node.try_submit("never").await;
    assert_eq!(refusal, Err(SubmitError::Unable(trouble)));
}

/// All that the nodes commit is the transactions below `number`, and that one, which is posted now.
pub(super) async fn assert_recovers(nodes: &[Node], http: SocketAddr, number: u32) {
    until("health", || nodes[0].health().is_ok()).await;
    assert_eq!(get(http, "/v1/health").await.0, 200);
    assert_eq!(post(http, &transaction(number, 4)).await.0, 202);
    assert_agree(nodes, number + 1).await;
}

/// Whoever passes it waits while it is shut.
#[derive(Clone, Default)]
struct Gate(Arc<RwLock<()>>);

impl Gate {
    fn pass(&self) {
        drop(self.0.read());
    }

    /// It opens again when the result is dropped.
    async fn shut(&self) -> std::sync::mpsc::Sender<()> {
        let ((open, opened), gate) = (std::sync::mpsc::channel(), self.clone());
        let (shut, is_shut) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || (gate.0.write(), shut.send(()), opened.recv()).2);
        is_shut.await.unwrap();
        open
    }
}

#[tokio::test]
async fn a_write_or_a_sync_that_hangs_is_a_stalled_disk() {
    let stall = async |hanging: Operation| {
        let (net, gate) = (Net::new(1), Gate::default());
        let theirs = gate.clone();
        let store = kith_store::Options::default().with_fault_hook(move |operation| {
            if operation == hanging {
                theirs.pass();
            }
            Ok(())
        });
        let (node, http) = serve(net.options(0).with_store(|_| store)).await;
        let shut = gate.shut().await;
        let (code, answer) = post(http, &transaction(0, 4)).await;
        assert!(code == 503 && answer.contains("may or may not"), "{answer}");
        assert_in_trouble(&node, http, "disk stalled", "kith_disk_stalled").await;
        (net, node, http, shut)
    };
    let (logs, _guard) = Logs::capture();
    let stalled = tokio::join!(stall(Operation::Write), stall(Operation::Sync));
    logs.expect("n1", "the disk is stalled").await;
    for (_net, node, http, shut) in <[_; 2]>::from(stalled) {
        drop(shut);
        assert_recovers(&[node], http, 1).await;
    }
}

#[tokio::test]
async fn a_rule_that_blocks_is_a_hung_node() {
    let (net, gate) = (Net::new(1), Gate::default());
    let (theirs, shut) = (gate.clone(), gate.shut().await);
    let rule = move |_: &[u8]| {
        theirs.pass();
        true
    };
    let (node, http) = serve(net.options(0).with_rule(rule)).await;
    let answer = soon(node.try_submit(transaction(0, 4))).await;
    assert_eq!(answer, Err(SubmitError::Unconfirmed(Trouble::Hung)));
    assert_in_trouble(&node, http, "hung", "kith_hung").await;
    drop(shut);
    assert_recovers(&[node], http, 1).await;
}

#[tokio::test]
async fn a_node_whose_peers_make_no_quorum_is_cut_off() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(4));
    let (node, http) = serve(net.options(0)).await;
    assert!(node.health().is_err());
    let mut nodes = vec![node, net.start(1).await, net.start(2).await];
    assert_recovers(&nodes, http, 0).await;
    nodes.pop().unwrap().shutdown().await.unwrap();
    logs.expect("n1", "make no quorum silent=\"n3, n4\"").await;
    assert_in_trouble(&nodes[0], http, "cut off", "kith_cut_off").await;
    // A program that is willing to wait is still served.
    nodes[0].submit(transaction(1, 4)).await.unwrap();
    nodes.push(net.start(3).await);
    assert_recovers(&nodes, http, 2).await;
}

#[tokio::test]
#[ignore = "is slow, so .ci/run runs it apart"]
async fn slow_test_a_node_whose_peers_are_linked_and_say_nothing_is_stuck() {
    let ((logs, _guard), net) = (Logs::capture(), Net::new(2));
    let ((node, http), (mute, _arrivals)) = (serve(net.options(0)).await, net.bare(1));
    node.submit(transaction(0, 4)).await.unwrap();
    logs.expect("n1", "for vertices of round 1: n2 would complete a quorum")
        .await;
    assert_in_trouble(&node, http, "waiting", "kith_stuck").await;
    kith_node::links::Links::close(&mute).await;
    assert_recovers(&[node, net.start(1).await], http, 1).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "is slow, so .ci/run runs it apart"]
async fn slow_test_a_node_with_an_alarm_takes_nothing() {
    let net = Net::with(4, |params| params.horizon_rounds = 8);
    let store = kith_store::Options::default().with_segment_bytes(0);
    let mut nodes = Vec::new();
    for node in 0..3 {
        let options = net
            .options(node)
            .with_store(|_| store.clone().with_retention_bytes(1));
        nodes.push(Node::start(options).await.unwrap());
    }
    while nodes
        .iter()
        .any(|n| n.status().first_kept < CommitIndex(10))
    {
        soon(nodes[0].submit(transaction(0, 2000))).await.unwrap();
    }
    let read = nodes[0].commits(CommitIndex(0)).next().await;
    assert!(
        matches!(read, Err(crate::Error::Deleted { .. })),
        "{read:?}"
    );
    // A link keeps the last three seconds for its peer, from which the node could recover.
    tokio::time::sleep(std::time::Duration::from_secs(4)).await;
    let (late, http) = serve(net.options(3)).await;
    until("the alarm", || {
        matches!(
            late.health(),
            Err(Trouble::Alarm(Alarm::BehindRetention { .. }))
        )
    })
    .await;
    assert_in_trouble(&late, http, "alarm", "kith_alarm").await;
    let answer = late.submit("never").await;
    assert!(matches!(answer, Err(SubmitError::Unable(_))), "{answer:?}");
}
