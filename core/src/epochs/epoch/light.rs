//! Checking commits across epochs, without a node.

use alloc::vec::Vec;

use bytes::Bytes;

use super::{Epoch, Handover, HandoverError, NamedFormula};
use crate::ordering::Summary;
use crate::proof::{Proof, ProofError};
use crate::{DecodeError, Digest, NodeSet, wire};

/// Version 1 is a [`Proof`] alone.
const PROOF_VERSION: u8 = 2;

/// A [`Proof`], with the handovers that lead to its epoch from one that the verifier knows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EpochProof {
    /// Of consecutive epochs. The last opens that of the proof.
    pub handovers: Vec<Handover>,
    /// The proof, under that epoch's keys.
    pub proof: Proof,
}

impl EpochProof {
    /// The bytes to store or send. Without handovers, they are those of the [`Proof`].
    pub fn encode(&self) -> Vec<u8> {
        let proof = self.proof.encode();
        if self.handovers.is_empty() {
            return proof;
        }
        wire::encode(&(PROOF_VERSION, &self.handovers, Bytes::from(proof)))
    }

    /// Reads what [`encode`](Self::encode) wrote. Cap the size of `bytes` first.
    pub fn decode(bytes: &[u8]) -> Result<Self, ProofError> {
        let (handovers, proof): (Vec<Handover>, Bytes) = match bytes {
            [1, ..] => (Vec::new(), Bytes::copy_from_slice(bytes)),
            _ => wire::decode_canonical(wire::strip_version(bytes, PROOF_VERSION)?)?,
        };
        if handovers.is_empty() && bytes.first() != Some(&1) {
            return Err(DecodeError::Malformed.into());
        }
        let proof = Proof::decode(&proof)?;
        Ok(Self { handovers, proof })
    }
}

/// Someone who knows one epoch, has chosen whom to trust, and follows as far as that allows.
///
/// Whoever steals a past epoch's keys can forge a history from there, so start from a late one.
#[derive(Clone, Debug)]
pub struct LightClient {
    epoch: Epoch,
    formula: NamedFormula,
    forced: Vec<Digest>,
}

impl LightClient {
    /// `formula` may name nodes that join later. It need not be that of any node, nor admissible.
    pub fn new(epoch: Epoch, formula: NamedFormula) -> Self {
        Self {
            epoch,
            formula,
            forced: Vec::new(),
        }
    }

    /// The latest epoch that it believes.
    pub fn epoch(&self) -> &Epoch {
        &self.epoch
    }

    /// Trusts other nodes from now on, as it must before those of its formula have left.
    pub fn trust(&mut self, formula: NamedFormula) {
        self.formula = formula;
    }

    /// Lets it cross into the forced epoch with this [digest](super::RecoveryPlan::digest). Nothing but
    /// the word of whoever gave the digest vouches for that. Check too that no commit which you have
    /// believed lies at or after its closing commit.
    pub fn accept_forced(&mut self, digest: Digest) {
        self.forced.push(digest);
    }

    /// Moves on to the next epoch, if a quorum of its formula has signed the end of this one.
    pub fn cross(&mut self, handover: &Handover) -> Result<(), HandoverError> {
        let formula = self.formula.resolve(self.epoch.trust());
        let suffices = |signers: &NodeSet| formula.as_ref().is_some_and(|f| f.is_quorum(signers));
        self.epoch = match handover.verify_by(&self.epoch, suffices) {
            Err(forced @ HandoverError::Forced(_)) => {
                let next = Some(handover.next()?);
                (next.filter(|next| self.forced.contains(&next.digest()))).ok_or(forced)?
            }
            next => next?,
        };
        Ok(())
    }

    /// Crosses on each of these handovers in turn. It passes over those that end earlier epochs.
    pub fn follow(&mut self, handovers: &[Handover]) -> Result<(), HandoverError> {
        let known = self.epoch.number();
        let mut new = handovers
            .iter()
            .skip_while(|handover| handover.closed() < known);
        new.try_for_each(|handover| self.cross(handover))
    }

    /// The commits that `proof` proves in its present epoch.
    pub fn verify<'a>(&self, proof: &'a Proof) -> Result<&'a [Summary], ProofError> {
        if proof.network() != self.epoch.digest() {
            return Err(ProofError::OtherNetwork(proof.network()));
        }
        let formula = self.formula.resolve(self.epoch.trust());
        let verifier = formula.and_then(|formula| self.epoch.verifier(formula).ok());
        verifier
            .ok_or(ProofError::NoQuorum(NodeSet::new()))?
            .verify(proof)
    }
}
