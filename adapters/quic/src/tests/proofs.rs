//! Voters sign their commits, and prove them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use kith_core::ordering::{Archive, Commit, Vertex};
use kith_core::proof::{Proof, ProofError, Signature, Signer, SigningKey, Statement};
use kith_core::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot};

use super::client::{get, get_bytes, serve};
use super::support::{Logs, Net, commit_until, soon, until};
use crate::{Error, Node};

/// Waits for a proof that any `threshold` of the voters have signed.
pub(super) async fn proven(net: &Net, node: &Node, index: u64, threshold: usize) -> Proof {
    let (verifier, index) = (
        net.network.epoch().verifier(net.any(threshold)).unwrap(),
        CommitIndex(index),
    );
    let proving = async {
        loop {
            if let Ok(proof) = node.proof(index).await
                && verifier.verify(&proof).is_ok()
            {
                return proof;
            }
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    };
    let proof = soon(proving).await;
    assert_eq!(
        node.history().summary(index).unwrap().as_ref(),
        proof.summaries().first()
    );
    proof
}

async fn stop(nodes: Vec<Node>) {
    for node in nodes {
        node.shutdown().await.unwrap();
    }
}

#[tokio::test]
async fn proofs_outlast_a_restart_and_lost_signatures_are_made_again() {
    let net = Net::new(4);
    let nodes = net.start_first(4).await;
    commit_until(&nodes[0], 0, 70).await;
    for index in [0, 63, 64, 69] {
        assert!(proven(&net, &nodes[0], index, 4).await.summaries().len() <= 64);
    }
    let unmade = nodes[0].proof(CommitIndex(u64::MAX)).await;
    assert!(matches!(unmade, Err(Error::Uncommitted { .. })));
    stop(nodes).await;

    let alone = net.start(0).await;
    proven(&net, &alone, 5, 4).await;
    proven(&net, &alone, 69, 4).await;
    stop(vec![alone]).await;

    // As in a history that the first release has made.
    for node in 0..4 {
        let _ = std::fs::remove_dir_all(net.data_dir(node).join("signatures-1"));
    }
    let nodes = net.start_first(4).await;
    proven(&net, &nodes[0], 5, 4).await;
}

#[tokio::test]
async fn a_proof_over_http_holds_only_under_a_formula_that_its_signers_satisfy() {
    let net = Net::new(4);
    let (node, address) = serve(net.options(0)).await;
    let _others = (net.start(1).await, net.start(2).await);
    commit_until(&node, 0, 1).await;
    proven(&net, &node, 0, 3).await;

    let proof = Proof::decode(&get_bytes(address, "/v1/commits/0/proof").await.1).unwrap();
    let verify = |threshold| {
        net.network
            .epoch()
            .verifier(net.any(threshold))
            .unwrap()
            .verify(&proof)
    };
    assert!(verify(3).is_ok());
    assert!(matches!(verify(4), Err(ProofError::NoQuorum(_))));
    assert_eq!(get(address, "/v1/commits/9999/proof").await.0, 404);
    assert_eq!(get(address, "/v1/commits/last/proof").await.0, 400);
    assert_eq!(get(address, "/v1/status").await.1["role"], "voter");
}

#[tokio::test]
async fn a_network_at_rest_has_signed_and_saved_its_last_commit_unasked() {
    let net = Net::new(4);
    let nodes = net.start_first(4).await;
    commit_until(&nodes[0], 0, 3).await;
    let files = kith_store::Signatures::of_epoch(&net.data_dir(0), net.network.genesis());
    until("four signatures of the last commit", || {
        let next = nodes[0].history().next_commit();
        files
            .latest()
            .iter()
            .filter(|a| a.index.next() == next)
            .count()
            == 4
    })
    .await;
}

/// It holds the wrong key until it is mended.
struct Remote(SigningKey, Arc<AtomicBool>);

impl Signer for Remote {
    fn try_sign(&self, statement: &Statement) -> Option<Signature> {
        let wrong = SigningKey::from_seed(&[1; 32]);
        let is_mended = self.1.load(Ordering::Relaxed);
        Some(if is_mended { &self.0 } else { &wrong }.sign(statement))
    }
}

#[tokio::test]
async fn a_failing_signer_holds_up_no_commit_and_is_asked_again() {
    let ((logs, _guard), net, is_mended) = (Logs::capture(), Net::new(1), Arc::default());
    let key = SigningKey::from_seed(net.secrets[0].link_key().seed());
    let options = net
        .options(0)
        .with_signer(Remote(key, Arc::clone(&is_mended)));
    let node = Node::start(options).await.unwrap();
    commit_until(&node, 0, 3).await;
    logs.expect(node.name(), "the signer gives no signature")
        .await;
    is_mended.store(true, Ordering::Relaxed);
    proven(&net, &node, 2, 1).await;
}

#[test]
fn version_1_of_a_proof_is_pinned() {
    let (network, slot) = (Digest([1; 32]), Slot::new(Round(1), NodeId(0)));
    let vertex = Vertex::new(slot, NodeSet::new(), vec![], [&b"pay bob"[..]].into_iter());
    let commit = Commit::new(CommitIndex(5), Digest([2; 32]), vec![vertex]).unwrap();
    let statement = Statement::of(network, commit.summary());
    let signed = statement.signed_by(NodeId(3), SigningKey::from_seed(&[4; 32]).sign(&statement));
    let proof = Proof::new(network, vec![commit.summary().clone()], [signed]).unwrap();
    let pinned: String = include_str!("golden/proof-1.hex")
        .split_whitespace()
        .collect();
    assert_eq!(hex::encode(proof.encode()), pinned);
}
