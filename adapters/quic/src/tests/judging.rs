//! A batch rule runs away from the driver. Commits have a time, and can be waited for.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::SystemTime;

use kith_core::ordering::{Params, Refusal};
use serde_json::json;

use super::client::{get, serve};
use super::support::*;
use crate::{Error, Node, SubmitError};

fn fast_lane(size: usize) -> Net {
    Net::with(size, |params| *params = Params::fast_lane())
}

#[tokio::test]
async fn each_node_judges_each_transaction_once_and_never_on_its_driver() {
    let (net, judged, mut nodes) = (fast_lane(4), Arc::new(AtomicUsize::new(0)), Vec::new());
    for node in 0..4 {
        let judged = judged.clone();
        let options = net.options(node).with_batch_rule(move |batch| {
            assert_ne!(std::thread::current().name(), Some("kith-driver"));
            judged.fetch_add(batch.len(), Ordering::Relaxed);
            true
        });
        nodes.push(Node::start(options).await.unwrap());
    }
    connected(&nodes).await;
    let batch = (0..100).map(|number| transaction(number, 8)).collect();
    nodes[0].submit_all(batch).await.unwrap();
    assert_agree(&nodes, 100).await;
    assert_eq!(judged.load(Ordering::Relaxed), 4 * 100);
}

#[tokio::test]
async fn a_node_whose_rule_is_busy_goes_on_voting() {
    let (net, (release, gate)) = (fast_lane(4), mpsc::channel::<()>());
    let (gate, is_busy) = (Mutex::new(gate), Arc::new(AtomicUsize::new(0)));
    let entered = is_busy.clone();
    let options = net.options(2).with_batch_rule(move |batch| {
        if batch == [b"slow"] {
            entered.store(1, Ordering::Relaxed);
            let _ = gate.lock().unwrap().recv();
        }
        true
    });
    // The fourth node is down, so each quorum needs this one.
    let (busy, others) = (
        Node::start(options).await.unwrap(),
        net.start_first(2).await,
    );
    let meanwhile = async {
        until("the rule", || is_busy.load(Ordering::Relaxed) == 1).await;
        let empty = net.bare(3);
        let slot = kith_core::Slot::new(kith_core::Round(1), kith_core::NodeId(3));
        let vertex =
            kith_core::ordering::Vertex::new(slot, Default::default(), vec![], [].into_iter());
        until("a round", || {
            let to = kith_core::NodeSet::of(busy.status().node);
            empty
                .0
                .send(&to, crate::transport::Lane::Bulk, vertex.as_bytes());
            busy.status().epochs.ordering.round.0 > 0
        })
        .await;
        drop(release);
    };
    let (submitted, ()) = tokio::join!(busy.submit("slow"), meanwhile);
    submitted.unwrap();
    assert_eq!(log(&others[0], 1).await, log(&busy, 1).await);
}

#[tokio::test]
async fn it_takes_what_comes_before_a_refusal_and_stops_if_the_rule_panics() {
    let net = fast_lane(1);
    let options = net.options(0).with_batch_rule(|batch| {
        assert!(batch.iter().all(|t| !t.is_empty() && *t != b"panic"));
        !batch.contains(&&b"bad"[..])
    });
    let node = Node::start(options).await.unwrap();
    for (number, wrong, reason) in [(0, "bad", Refusal::Rule), (1, "", Refusal::Empty)] {
        let batch = vec![transaction(number, 4), wrong.into(), transaction(9, 4)];
        assert_eq!(
            node.submit_all(batch).await,
            Err(SubmitError::Refused {
                position: 1,
                reason
            })
        );
    }
    assert_agree(std::slice::from_ref(&node), 2).await;
    assert_eq!(node.submit("panic").await, Err(SubmitError::Stopped));
    assert!(matches!(node.stopped().await, Err(Error::Panicked)));
}

#[tokio::test]
async fn a_client_waits_for_the_next_commit_and_gets_its_time_and_authors() {
    let net = fast_lane(1);
    let (node, http) = serve(net.options(0)).await;
    let (_, none) = get(http, "/v1/commits?wait=0.05").await;
    assert_eq!(none["commits"], json!([]));
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    let before = now();
    let submit = async {
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
        node.submit_all(vec!["one".into(), "two".into()]).await
    };
    let ((_, page), submitted) = tokio::join!(get(http, "/v1/commits?wait=1e9"), submit);
    submitted.unwrap();
    let commit = &page["commits"][0];
    assert_eq!(commit["authors"], json!(["n1", "n1"]));
    assert!(
        (before..=now()).contains(&commit["time_ms"].as_u64().unwrap()),
        "{commit}"
    );

    node.shutdown().await.unwrap();
    let restarted = net.start(0).await;
    assert_eq!(
        json!(log(&restarted, 2).await[0].time_ms()),
        commit["time_ms"]
    );
}
