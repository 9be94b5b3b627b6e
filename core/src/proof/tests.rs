use std::prelude::rust_2024::*;
use std::vec;

use super::*;
use crate::ordering::{Commit, Summary, Vertex};
use crate::trust::Formula;
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot};

fn network() -> Digest {
    Digest::of(b"network")
}

fn key(node: u16) -> SigningKey {
    SigningKey::from_seed(&[node as u8; 32])
}

fn verifier(network: Digest, threshold: usize, nodes: &[u16]) -> Verifier {
    let formula = Formula::of(threshold, nodes.iter().copied().map(NodeId)).unwrap();
    Verifier::new(network, (0..4).map(|node| key(node).public_key()), formula).unwrap()
}

fn three_of_four() -> Verifier {
    verifier(network(), 3, &[0, 1, 2, 3])
}

/// One commit for each letter, which is its transaction.
fn history(letters: &str) -> Vec<Summary> {
    let mut previous = network();
    let commit = |(index, letter): (u64, u8)| {
        let slot = Slot::new(Round(index + 1), NodeId(0));
        let vertex = Vertex::new(slot, NodeSet::new(), vec![], [&[letter][..]].into_iter());
        let commit = Commit::new(CommitIndex(index), previous, vec![vertex]).unwrap();
        previous = commit.digest();
        commit.summary().clone()
    };
    (0..).zip(letters.bytes()).map(commit).collect()
}

/// Of the commit at `first`, with each signer's signature at its index.
fn proof(history: &[Summary], first: usize, signed: &[(u16, usize)]) -> Proof {
    let attestations = signed.iter().map(|&(node, index)| {
        let statement = Statement::of(network(), &history[index]);
        statement.signed_by(NodeId(node), key(node).sign(&statement))
    });
    Proof::new(network(), history[first..].to_vec(), attestations).unwrap()
}

#[test]
fn it_proves_the_commits_that_a_quorum_has_signed_at_or_after() {
    let history = history("abcdefg");
    let proof = proof(&history, 1, &[(3, 5), (0, 1), (1, 3), (2, 4)]);
    assert_eq!(Proof::decode(&proof.encode()).as_ref(), Ok(&proof));
    assert_eq!(three_of_four().verify(&proof), Ok(&history[1..=3]));
    assert_eq!(
        verifier(network(), 2, &[0, 3]).verify(&proof),
        Ok(&history[1..=1])
    );
    assert_eq!(
        verifier(network(), 1, &[3]).verify(&proof),
        Ok(&history[1..=5])
    );
}

#[test]
fn it_fails_under_a_formula_that_its_signers_do_not_satisfy() {
    let proof = proof(&history("ab"), 0, &[(0, 0), (1, 1), (2, 1)]);
    let signers = (0..3).map(NodeId).collect();
    assert_eq!(
        verifier(network(), 2, &[2, 3]).verify(&proof),
        Err(ProofError::NoQuorum(signers))
    );
}

#[test]
fn it_fails_on_another_network_with_the_same_keys() {
    let proof = proof(&history("a"), 0, &[(0, 0), (1, 0), (2, 0)]);
    let other = Digest::of(b"other");
    let verifier = verifier(other, 1, &[0]);
    assert_eq!(
        verifier.verify(&proof),
        Err(ProofError::OtherNetwork(network()))
    );
    let relabelled = Proof::new(
        other,
        proof.summaries().to_vec(),
        proof.attestations().to_vec(),
    );
    assert_eq!(
        verifier.verify(&relabelled.unwrap()),
        Err(ProofError::FalseSignature(NodeId(0)))
    );
}

#[test]
fn it_fails_with_any_one_byte_changed_added_or_taken_out() {
    let bytes = proof(&history("abc"), 1, &[(0, 1), (1, 2), (3, 2)]).encode();
    // It needs none of the other signatures, and still minds them.
    let verifier = verifier(network(), 1, &[0]);
    let holds = |bytes: &[u8]| Proof::decode(bytes).is_ok_and(|p| verifier.verify(&p).is_ok());
    assert!(holds(&bytes));
    for position in 0..bytes.len() {
        let (before, after) = (&bytes[..position], &bytes[position + 1..]);
        let byte = bytes[position];
        let changes: [&[u8]; 7] = [
            &[byte ^ 1],
            &[byte ^ 2],
            &[byte ^ 3],
            &[byte ^ 128],
            &[],
            &[byte, 0],
            &[byte | 128, 0],
        ];
        for change in changes {
            assert!(
                !holds(&[before, change, after].concat()),
                "{change:?} at {position}"
            );
        }
    }
}

#[test]
fn one_signer_does_not_count_twice() {
    let history = history("ab");
    let twice = [0, 1].map(|index| proof(&history, 0, &[(2, index)]).attestations()[0]);
    assert_eq!(
        Proof::new(network(), history, twice),
        Err(ProofError::Misplaced(NodeId(2)))
    );
    let formula = Formula::of(2, [NodeId(0), NodeId(1)]).unwrap();
    let with =
        |keys: &[PublicKey]| Verifier::new(network(), keys.to_vec(), formula.clone()).unwrap_err();
    let (sound, mut identity) = (key(0).public_key(), PublicKey([0; 32]));
    identity.0[0] = 1;
    assert_eq!(with(&[sound, sound]), KeyError::Repeated(NodeId(1)));
    assert_eq!(with(&[sound, identity]), KeyError::Unsound(NodeId(1)));
    assert_eq!(with(&[sound]), KeyError::Missing(NodeId(1)));
}

#[test]
fn a_signature_does_not_cover_a_commit_of_another_history() {
    let (real, forged) = (history("abc"), history("xbc"));
    let signed = proof(&real, 0, &[(0, 2)]).attestations().to_vec();
    let spliced = vec![forged[0].clone(), real[1].clone(), real[2].clone()];
    assert_eq!(
        Proof::new(network(), spliced, signed),
        Err(ProofError::BrokenChain(CommitIndex(1)))
    );
}

#[test]
fn two_conflicting_proofs_name_those_who_signed_both_histories() {
    let (one, other) = (history("abcde"), history("abxde"));
    let conflict = |a: &Proof, b: &Proof| {
        let evidence = three_of_four().conflict(a, b).unwrap();
        assert_eq!(evidence, three_of_four().conflict(b, a).unwrap());
        evidence.map(|e| {
            (
                e.index.0,
                e.culprits.iter().map(|n| n.0).collect::<Vec<_>>(),
            )
        })
    };
    // Node 0 has signed only what the two share, on one side.
    let left = proof(&one, 0, &[(0, 1), (1, 2), (2, 3)]);
    let right = proof(&other, 1, &[(0, 4), (1, 4), (2, 2), (3, 3)]);
    assert_eq!(conflict(&left, &right), Some((2, vec![1, 2])));
    assert_eq!(
        conflict(&left, &proof(&other, 4, &[(1, 4), (2, 4)])),
        Some((3, vec![2]))
    );
    assert_eq!(conflict(&left, &proof(&one, 2, &[(1, 4)])), None);
    assert_eq!(
        conflict(&proof(&one, 0, &[(1, 2)]), &proof(&other, 4, &[(1, 4)])),
        None
    );
}
