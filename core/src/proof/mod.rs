//! Commits that anyone can check, without a node.
//!
//! A node signs a [`Statement`]: the network, and the index and digest of one of its commits. Each
//! digest covers the commit before, so a signature covers all earlier commits too. A [`Proof`] is the
//! chain of summaries from one commit to such signatures. There is no one true set of validators: a
//! [`Verifier`] says whom it trusts, and a proof is true if any one of those signers is a member.
//!
//! ```
//! use kith_core::ordering::{Commit, Vertex};
//! use kith_core::proof::{Proof, SigningKey, Statement, Verifier};
//! use kith_core::trust::Formula;
//! use kith_core::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot};
//!
//! # let network = Digest::of(b"a configuration");
//! # let slot = Slot::new(Round(1), NodeId(0));
//! # let vertex = Vertex::new(slot, NodeSet::new(), vec![], [&b"pay bob"[..]].into_iter());
//! # let commit = Commit::new(CommitIndex(0), network, vec![vertex]).unwrap();
//! let keys = [1, 2, 3, 4].map(|seed| SigningKey::from_seed(&[seed; 32])); // Draw them at random.
//! let statement = Statement::of(network, commit.summary());
//! let signed = (0..3).map(|n| statement.signed_by(NodeId(n), keys[n as usize].sign(&statement)));
//! let bytes = Proof::new(network, vec![commit.summary().clone()], signed)?.encode();
//!
//! let three_of_four = Formula::of(3, (0..4).map(NodeId))?;
//! let verifier = Verifier::new(network, keys.iter().map(SigningKey::public_key), three_of_four)?;
//! let proof = Proof::decode(&bytes)?;
//! assert_eq!(verifier.verify(&proof)?, [commit.summary().clone()]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod chain;
mod pool;
mod signing;
#[cfg(test)]
mod tests;
mod verifier;

pub use chain::{MAX_PROOF_COMMITS, Proof, ProofError};
pub use pool::{MILESTONE_COMMITS, milestone};
pub use signing::{
    Attestation, ParseKeyError, PublicKey, Signature, Signer, SigningKey, Statement,
};
pub use verifier::{Evidence, KeyError, Verifier};

unstable! {
    use pool::{Attestations, AttestationPool, prove};
}
