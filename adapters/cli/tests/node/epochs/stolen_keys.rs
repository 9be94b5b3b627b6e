//! `kith verify` on proofs that are changed, or made with the keys of a past epoch.

use std::fs;
use std::path::{Path, PathBuf};

use kith_core::epochs::{Epoch, EpochProof};
use kith_core::ordering::{Commit, Vertex};
use kith_core::proof::{Proof, Statement};
use kith_core::{CommitIndex, NodeId, NodeSet, Round, Slot};
use serde_json::json;

use crate::followers::{signing_key, verify_under};
use crate::net::Net;

const THREE: &str = "3 of (a, b, c, d)";

/// A proof of a commit that `epoch` has never made, by the first three founders.
fn forge(net: &Net, epoch: &Epoch, index: CommitIndex) -> PathBuf {
    let (slot, payment) = (Slot::new(Round(1), NodeId(0)), [&b"pay eve"[..]]);
    let vertex = Vertex::new(slot, NodeSet::new(), vec![], payment.into_iter());
    let commit = Commit::new(index, epoch.digest(), vec![vertex]).unwrap();
    let statement = Statement::of(epoch.digest(), commit.summary());
    let sign = |node: u16| {
        statement.signed_by(NodeId(node), signing_key(net, node.into()).sign(&statement))
    };
    let proof = Proof::new(
        epoch.digest(),
        vec![commit.summary().clone()],
        [0, 1, 2].map(sign),
    );
    let path = net.dir.path().join("forged");
    fs::write(&path, proof.unwrap().encode()).unwrap();
    path
}

#[test]
fn a_later_epoch_refutes_a_forged_past_and_no_byte_of_a_proof_can_change() {
    let net = Net::found();
    let log = net.clients[0].log_with(&[net.clients[0].submit_until_taken()]);
    let (genesis, export, honest) = (net.genesis(), net.export(0), net.dir.path().join("proof"));
    net.assert_proves(0, log.len() as u64 - 1, &genesis, THREE);
    let bytes = fs::read(&honest).unwrap();
    let end = EpochProof::decode(&bytes).unwrap().handovers.remove(0);
    let first = kith_quic::files::read_network(&genesis, None)
        .unwrap()
        .1
        .genesis()
        .clone();
    let verify = |proofs: &[&Path], network: &Path| verify_under(network, proofs, THREE);

    // In the place of the closing commit, and beyond it.
    for index in [end.closing().index(), end.closing().index().plus(5)] {
        let forged = forge(&net, &first, index);
        assert_eq!(verify(&[&forged], &genesis).0, 0);
        let (status, verdict) = verify(&[&forged], &export);
        assert!(
            status == 1 && verdict["error"].to_string().contains("contradicts"),
            "{verdict}"
        );
        let (status, verdict) = verify(&[&honest, &forged], &genesis);
        let culprits = end
            .signers()
            .intersection(&[0, 1, 2].map(NodeId).into_iter().collect());
        let named = json!(first.trust().names(&culprits));
        assert_eq!((status, &verdict["conflict"]["culprits"]), (1, &named));
    }

    let last_signature = end.encode().len() - 1;
    for position in [0, 1, 40, bytes.len() / 2, last_signature, bytes.len() - 1] {
        let mut changed = bytes.clone();
        changed[position] ^= 1;
        fs::write(&honest, changed).unwrap();
        for network in [&genesis, &export] {
            assert_eq!(verify(&[&honest], network).0, 1, "byte {position}");
        }
    }
}
