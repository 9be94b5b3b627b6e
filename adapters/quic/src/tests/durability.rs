//! Nothing leaves a node before the records that it rests on are durable.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use kith_core::ordering::{Message, Record, Vertex, Vote};
use kith_core::{CommitIndex, NodeId, NodeSet, Round, Slot};
use kith_store::Operation;
use tokio::time::{sleep, timeout};

use super::support::*;
use crate::transport::{Arrival, Lane};
use crate::{Node, Options};

/// Over the size up to which the driver writes by itself.
const LARGE_BYTES: usize = 100_000;
/// Time for anything that has left too early to be seen.
const GRACE: Duration = Duration::from_millis(300);

/// Syncs wait while it is on.
#[derive(Default)]
struct Brake {
    is_on: AtomicBool,
    is_holding: AtomicBool,
    syncs: AtomicU64,
}

/// Lets go when it is dropped, so that a test that fails still ends.
struct Applied(Arc<Brake>);

impl Drop for Applied {
    fn drop(&mut self) {
        self.0.is_on.store(false, SeqCst);
    }
}

impl Brake {
    async fn start(options: Options) -> (Node, Arc<Self>) {
        let brake = Arc::new(Self::default());
        let theirs = brake.clone();
        let hook = move |operation| {
            theirs
                .syncs
                .fetch_add((operation == Operation::Sync).into(), SeqCst);
            while operation == Operation::Sync && theirs.is_on.load(SeqCst) {
                theirs.is_holding.store(true, SeqCst);
                std::thread::sleep(Duration::from_millis(1));
            }
            Ok(())
        };
        let options = options.with_store(|store| store.with_fault_hook(hook));
        let node = Node::start(options).await.unwrap();
        until("the seal of the first tick", || {
            brake.syncs.load(SeqCst) >= 2
        })
        .await;
        node.submit_all(Vec::new()).await.unwrap();
        (node, brake)
    }

    fn apply(self: &Arc<Self>) -> Applied {
        self.is_on.store(true, SeqCst);
        Applied(self.clone())
    }

    async fn holding(&self) {
        until("a sync", || self.is_holding.load(SeqCst)).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_a_receipt_nor_a_commit_nor_its_status_comes_before_the_sync() {
    for bytes in [4, LARGE_BYTES] {
        let net = Net::new(1);
        let (node, brake) = Brake::start(net.options(0)).await;
        let (applied, mut commits) = (brake.apply(), node.commits(CommitIndex(0)));
        let mut receipt = Box::pin(node.submit(transaction(0, bytes)));
        tokio::select! {
            _ = &mut receipt => panic!("a receipt before the sync"),
            _ = commits.next() => panic!("a commit before the sync"),
            () = async { brake.holding().await; sleep(GRACE).await } => {}
        }
        assert_eq!(node.status().epochs.ordering.next_commit, CommitIndex(0));
        drop(applied);
        soon(receipt).await.unwrap();
        assert_agree(&[node], 1).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn neither_a_vote_nor_a_vertex_leaves_before_the_sync() {
    for bytes in [4, LARGE_BYTES] {
        let net = Net::new(4);
        let (node, brake) = Brake::start(net.options(0)).await;
        let (peer, mut arrivals) = net.bare(3);
        until("the link", || {
            link(&node, 3).connected && peer.links()[0].connected
        })
        .await;
        let mut next_promise = async || loop {
            if let (_, Arrival::Frame(frame), _) = arrivals.recv().await.unwrap() {
                match Message::decode(frame).unwrap() {
                    Message::Sync { .. } => {}
                    Message::Votes { votes, .. } if votes.is_empty() => {}
                    promise => break promise,
                }
            }
        };
        let (slot, payload) = (Slot::new(Round(1), NodeId(3)), transaction(0, bytes));
        let vertex = Vertex::new(slot, NodeSet::new(), vec![], [&payload[..]].into_iter());
        let applied = brake.apply();
        peer.send(&NodeSet::of(NodeId(0)), Lane::Bulk, vertex.as_bytes());
        brake.holding().await;
        let early = timeout(GRACE, next_promise()).await;
        assert!(early.is_err(), "{early:?}");

        drop(applied);
        let (mut has_vertex, mut has_echo) = (false, false);
        while !(has_vertex && has_echo) {
            match soon(next_promise()).await {
                Message::Votes { votes, .. } => {
                    has_echo |= votes.contains(&Vote::Echo(slot, vertex.digest()))
                }
                other => has_vertex |= matches!(other, Message::Vertex(_)),
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_machine_steps_during_a_sync_until_the_budget_is_spent() {
    const COUNT: u32 = 400;
    let net = Net::new(1);
    let (node, brake) = Brake::start(net.options(0)).await;
    let (node, applied) = (Arc::new(node), brake.apply());
    let submit = |number| {
        let node = node.clone();
        tokio::spawn(async move { node.submit(transaction(number, LARGE_BYTES)).await })
    };
    let mut receipts = vec![submit(0)];
    brake.holding().await;
    receipts.extend((1..COUNT).map(submit));
    let taken = || metric(&node, "kith_submitted_transactions_total");
    until("steps beside the sync", || taken() > 30).await;
    sleep(GRACE).await;
    assert!(taken() as usize * LARGE_BYTES <= 4 << 20, "{}", taken());
    assert!(receipts.iter().all(|receipt| !receipt.is_finished()));
    drop(applied);
    for receipt in receipts {
        soon(receipt).await.unwrap().unwrap();
    }
    assert_agree(std::slice::from_ref(&*node), COUNT).await;
}

/// Each sync notes the records in the file, and takes its time. A peer then checks each promise
/// against the syncs that have got that far.
#[tokio::test(flavor = "multi_thread")]
async fn under_load_each_promise_follows_the_sync_of_its_own_record() {
    let net = Net::new(4);
    let (path, synced) = (
        net.data_dir(0).join("000000000000.log"),
        Arc::new(AtomicU64::new(0)),
    );
    let (their_path, their_synced) = (path.clone(), synced.clone());
    let hook = move |operation| {
        if operation == Operation::Sync {
            std::thread::sleep(Duration::from_millis(10));
            let records = kith_store::read_segment(&std::fs::read(&their_path)?).unwrap();
            their_synced.store(records.len() as u64, SeqCst);
        }
        Ok(())
    };
    let slow = |store: kith_store::Options| store.with_fault_hook(hook).with_segment_bytes(1 << 30);
    let first = Node::start(net.options(0).with_store(slow)).await.unwrap();
    let nodes = [first, net.start(1).await, net.start(2).await];
    let (_witness, mut arrivals) = net.bare(3);
    until("the link", || link(&nodes[0], 3).connected).await;
    let mut seen = Vec::new();
    let watch = async {
        while let Some((from, arrival, _)) = arrivals.recv().await {
            if let (NodeId(0), Arrival::Frame(frame)) = (from, arrival) {
                seen.push((
                    synced.load(SeqCst) as usize,
                    Message::decode(frame).unwrap(),
                ));
            }
        }
    };
    let load = async {
        for number in 0..30 {
            soon(nodes[number as usize % 3].submit(transaction(number, 100)))
                .await
                .unwrap();
        }
        assert_agree(&nodes, 30).await;
    };
    tokio::select! { () = watch => {}, () = load => {} }

    nodes[0].shutdown().await.unwrap();
    let (log, mut checked) = (std::fs::read(&path).unwrap(), 0);
    let log = kith_store::read_segment(&log).unwrap();
    for (durable, message) in seen {
        let records = &log[..durable];
        let holds = |digest| {
            records
                .iter()
                .filter_map(Record::vertex)
                .any(|v| v.digest() == digest)
        };
        match message {
            Message::Vertex(vertex) => assert!(holds(vertex.digest())),
            Message::Votes { progress, votes } => {
                let commits = records.iter().filter(|r| matches!(r, Record::Commit(_)));
                assert!(progress.next.0 <= commits.count() as u64);
                for vote in votes {
                    let is_stored = match vote {
                        Vote::Echo(_, digest) => holds(digest),
                        _ => records.contains(&Record::Vote(vote)),
                    };
                    assert!(is_stored, "{vote:?}");
                    checked += 1;
                }
            }
            _ => {}
        }
    }
    assert!(checked > 20, "{checked}");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_batch_interval_bounds_the_syncs() {
    let (net, interval) = (Net::new(1), Duration::from_millis(40));
    let (node, brake) = Brake::start(net.options(0).with_batch_interval(interval)).await;
    let (before, started) = (brake.syncs.load(SeqCst), std::time::Instant::now());
    for number in 0..10 {
        soon(node.submit(transaction(number, 4))).await.unwrap();
    }
    let syncs = (brake.syncs.load(SeqCst) - before) as u32;
    assert!(syncs >= 10 && started.elapsed() >= 8 * interval);
    assert_agree(&[node], 10).await;
}
