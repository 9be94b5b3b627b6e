//! Checking proofs, and finding who has signed two histories.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;

use ed25519_dalek::VerifyingKey;

use super::{Attestation, Proof, ProofError, PublicKey, Statement};
use crate::ordering::Summary;
use crate::trust::Formula;
use crate::{CommitIndex, Digest, NodeId, NodeSet};

/// Why a [`Verifier`] cannot be built.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The key is no point of the curve, or one under which anyone could sign.
    #[error("the key of node {0:?} is no sound Ed25519 key")]
    Unsound(NodeId),
    /// An earlier node has the same key, so one signature would count twice.
    #[error("node {0:?} has the key of another node")]
    Repeated(NodeId),
    /// The formula names a node that has no key.
    #[error("the formula names node {0:?}, which has no key")]
    Missing(NodeId),
}

/// Someone who knows a network's keys, and has chosen whom to trust there.
#[derive(Clone, Debug)]
pub struct Verifier {
    network: Digest,
    keys: Vec<VerifyingKey>,
    formula: Formula,
}

/// Nodes that have signed two histories. The two proofs show it to anyone who knows their keys.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Evidence {
    /// The first commit on which the proofs differ.
    pub index: CommitIndex,
    /// Who has signed both, at or after that commit.
    pub culprits: NodeSet,
}

impl Verifier {
    /// For the network with this [digest](crate::ordering::Config::digest), and each node's key in
    /// the order of its trust system. `formula` need not be that of any node, nor admissible.
    pub fn new(
        network: Digest,
        keys: impl IntoIterator<Item = PublicKey>,
        formula: Formula,
    ) -> Result<Self, KeyError> {
        let mut seen = BTreeSet::new();
        let check = |(node, public): (NodeId, PublicKey)| {
            let key = public.sound().ok_or(KeyError::Unsound(node))?;
            seen.insert(public)
                .then_some(key)
                .ok_or(KeyError::Repeated(node))
        };
        let keys = (0..=u16::MAX).map(NodeId).zip(keys).map(check);
        let keys = keys.collect::<Result<Vec<_>, _>>()?;
        let named = formula.named();
        if let Some(node) = named.iter().find(|node| node.index() >= keys.len()) {
            return Err(KeyError::Missing(node));
        }
        Ok(Self {
            network,
            keys,
            formula,
        })
    }

    /// The commits that `proof` proves: its first, and each later one that a quorum has signed at
    /// or after. Compare a commit's [`summary`](crate::ordering::Commit::summary) with these to
    /// believe its transactions.
    ///
    /// Every signature must hold, even one that the formula does not need.
    pub fn verify<'a>(&self, proof: &'a Proof) -> Result<&'a [Summary], ProofError> {
        self.check_signatures(proof)?;
        proof.signed_by(&self.formula)
    }

    /// Whom it trusts.
    pub fn formula(&self) -> &Formula {
        &self.formula
    }

    /// Each node's key.
    pub fn keys(&self) -> impl Iterator<Item = PublicKey> {
        self.keys.iter().map(|key| PublicKey(key.to_bytes()))
    }

    /// Whether `attestation` is its signer's signature of a commit with this digest.
    pub fn holds(&self, attestation: &Attestation, digest: Digest) -> bool {
        let statement = Statement {
            network: self.network,
            index: attestation.index,
            digest,
        };
        let signature = ed25519_dalek::Signature::from_bytes(&attestation.signature.to_bytes());
        let key = self.keys.get(attestation.signer.index());
        key.is_some_and(|key| key.verify_strict(&statement.message(), &signature).is_ok())
    }

    /// Who is to blame, if two proofs overlap and differ. Neither needs a quorum.
    ///
    /// `None` if they agree or do not overlap. The culprits may be nobody, if the signers differ.
    pub fn conflict(&self, one: &Proof, other: &Proof) -> Result<Option<Evidence>, ProofError> {
        self.check_signatures(one)?;
        self.check_signatures(other)?;
        let first = one.first().max(other.first()).minus(1);
        let both = |index| Some((one.statement(index)?, other.statement(index)?));
        let mut overlap = first.through(CommitIndex(u64::MAX)).map_while(both);
        let Some((Statement { index, .. }, _)) = overlap.find(|(a, b)| a != b) else {
            return Ok(None);
        };
        let signers = |proof: &Proof| -> NodeSet {
            let later = proof.attestations().iter().filter(|a| a.index >= index);
            later.map(|attestation| attestation.signer).collect()
        };
        let culprits = signers(one).intersection(&signers(other));
        Ok(Some(Evidence { index, culprits }))
    }

    fn check_signatures(&self, proof: &Proof) -> Result<(), ProofError> {
        if proof.network() != self.network {
            return Err(ProofError::OtherNetwork(proof.network()));
        }
        let is_false = |attestation: &&Attestation| {
            let statement = proof.statement(attestation.index);
            !statement.is_some_and(|statement| self.holds(attestation, statement.digest))
        };
        match proof.attestations().iter().find(is_false) {
            Some(attestation) => Err(ProofError::FalseSignature(attestation.signer)),
            None => Ok(()),
        }
    }
}
