//! What it costs to check a proof, in signature checks.

use std::hint::black_box;
use std::time::Instant;

use kith_core::ordering::{Commit, Vertex};
use kith_core::proof::{MILESTONE_COMMITS, Proof, SigningKey, Statement, Verifier};
use kith_core::trust::Trust;
use kith_core::{CommitIndex, Digest, NodeId, Round, Slot};

/// The time to build a verifier, and to decode and check the longest usual proof, over that of one
/// signature check. Every node has signed, at the far end of a run of full fronts.
pub(crate) fn cost_in_checks(trust: &Trust) -> f64 {
    let (network, nodes) = (Digest::of(b"bench"), trust.nodes());
    let (mut summaries, mut previous) = (Vec::new(), network);
    for index in 0..MILESTONE_COMMITS {
        let vertex = |author| {
            let slot = Slot::new(Round(index + 1), author);
            Vertex::new(slot, nodes.clone(), Vec::new(), [].into_iter())
        };
        let front = nodes.iter().map(vertex).collect();
        let commit = Commit::new(CommitIndex(index), previous, front).expect("some nodes");
        previous = commit.digest();
        summaries.push(commit.summary().clone());
    }
    let statement = Statement::of(network, &summaries[summaries.len() - 1]);
    let keys: Vec<_> = (nodes
        .iter()
        .map(|node| SigningKey::from_seed(&[node.0 as u8; 32])))
    .collect();
    let sign = |(node, key): (NodeId, &SigningKey)| statement.signed_by(node, key.sign(&statement));
    let proof = Proof::new(network, summaries, nodes.iter().zip(&keys).map(sign)).expect("a chain");

    let (bytes, formula) = (proof.encode(), trust.formula(NodeId(0)));
    let keys: Vec<_> = keys.iter().map(SigningKey::public_key).collect();
    let build =
        || Verifier::new(network, keys.iter().copied(), formula.clone()).expect("sound keys");
    let verifier = build();
    let whole = least_seconds(|| {
        build()
            .verify(&Proof::decode(&bytes).expect("a proof"))
            .is_ok()
    });
    whole / least_seconds(|| verifier.holds(&proof.attestations()[0], statement.digest))
}

fn least_seconds(check: impl Fn() -> bool) -> f64 {
    let time = |_| {
        let started = Instant::now();
        assert!(black_box(check()));
        started.elapsed().as_secs_f64()
    };
    (0..200).map(time).fold(f64::MAX, f64::min)
}
