//! A proof as data: a chain of summaries, and signatures on it.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Attestation, Statement};
use crate::ordering::Summary;
use crate::trust::{Formula, MAX_NODES};
use crate::{CommitIndex, DecodeError, Digest, NodeId, NodeSet, wire};

const PROOF_VERSION: u8 = 1;

/// The most commits from the one that is proved to the last that is signed.
pub const MAX_PROOF_COMMITS: usize = 4096;

/// Why a proof cannot be built, or does not hold.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofError {
    /// The bytes are no proof.
    #[error(transparent)]
    Decode(#[from] DecodeError),
    /// It has no summary, or more than [`MAX_PROOF_COMMITS`].
    #[error("a proof has from 1 to {MAX_PROOF_COMMITS} commits, and this has {0}")]
    Length(usize),
    /// This commit does not follow the one before it.
    #[error("commit {0} does not follow from the one before it")]
    BrokenChain(CommitIndex),
    /// A node signs twice, out of order, or for a commit that is not in the chain.
    #[error("the signature of node {0:?} has no place in the proof")]
    Misplaced(NodeId),
    /// Nobody has signed its last commit.
    #[error("nobody has signed the last commit of the proof")]
    Unsigned,
    /// It names another network than the verifier's.
    #[error("the proof is for the network {0}")]
    OtherNetwork(Digest),
    /// The signature is not that node's, or the network has no such node.
    #[error("the signature of node {0:?} is false")]
    FalseSignature(NodeId),
    /// All signatures hold, but these signers do not satisfy the verifier's formula.
    #[error("the signers {0:?} are no quorum of the verifier's formula")]
    NoQuorum(NodeSet),
}

/// The chain from one commit to signatures of it or of later ones.
///
/// It is always well formed, but says nothing until a [`Verifier`](super::Verifier) has checked it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "Content", try_from = "Content")]
pub struct Proof {
    content: Content,
    /// Of each summary.
    digests: Vec<Digest>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Content {
    network: Digest,
    #[serde(deserialize_with = "wire::at_most::<MAX_PROOF_COMMITS, _, _>")]
    summaries: Vec<Summary>,
    #[serde(deserialize_with = "wire::at_most::<MAX_NODES, _, _>")]
    attestations: Vec<Attestation>,
}

impl From<Proof> for Content {
    fn from(proof: Proof) -> Self {
        proof.content
    }
}

impl TryFrom<Content> for Proof {
    type Error = ProofError;

    fn try_from(content: Content) -> Result<Self, ProofError> {
        Self::checked(content)
    }
}

impl Proof {
    /// Proves the first of these consecutive `summaries`. Give at most one attestation of each node,
    /// for any of them. The chain is cut after the last that is signed.
    pub fn new(
        network: Digest,
        mut summaries: Vec<Summary>,
        attestations: impl IntoIterator<Item = Attestation>,
    ) -> Result<Self, ProofError> {
        let mut attestations: Vec<_> = attestations.into_iter().collect();
        attestations.sort_by_key(|attestation| attestation.signer);
        let last = attestations.iter().map(|a| a.index).max();
        let last = last.ok_or(ProofError::Unsigned)?;
        summaries.retain(|summary| summary.index <= last);
        Self::checked(Content {
            network,
            summaries,
            attestations,
        })
    }

    /// Each byte is then under some signature, or has only one value that passes.
    fn checked(content: Content) -> Result<Self, ProofError> {
        let (summaries, attestations) = (&content.summaries, &content.attestations);
        let (Some(first), Some(last), ..=MAX_PROOF_COMMITS) =
            (summaries.first(), summaries.last(), summaries.len())
        else {
            return Err(ProofError::Length(summaries.len()));
        };
        let digests: Vec<_> = summaries.iter().map(Summary::digest).collect();
        for (pair, &digest) in summaries.windows(2).zip(&digests) {
            if Some(pair[1].index.0) != pair[0].index.0.checked_add(1) || pair[1].previous != digest
            {
                return Err(ProofError::BrokenChain(pair[1].index));
            }
        }
        let mut before = None;
        for Attestation { signer, index, .. } in attestations {
            if before.replace(signer) >= Some(signer) || !(first.index..=last.index).contains(index)
            {
                return Err(ProofError::Misplaced(*signer));
            }
        }
        if !attestations.iter().any(|a| a.index == last.index) {
            return Err(ProofError::Unsigned);
        }
        Ok(Self { content, digests })
    }

    /// The bytes to store or send. They begin with a version.
    pub fn encode(&self) -> Vec<u8> {
        wire::encode(&(PROOF_VERSION, &self.content))
    }

    /// Reads what [`encode`](Self::encode) wrote, and nothing else. Cap the size of `bytes` first:
    /// the memory that it takes grows with that.
    pub fn decode(bytes: &[u8]) -> Result<Self, ProofError> {
        let body = wire::strip_version(bytes, PROOF_VERSION)?;
        Self::checked(wire::decode_canonical(body)?)
    }

    /// The network that it claims to be about.
    pub fn network(&self) -> Digest {
        self.content.network
    }

    /// The chain, from the commit that it claims to prove.
    pub fn summaries(&self) -> &[Summary] {
        &self.content.summaries
    }

    /// The signatures, by signer.
    pub fn attestations(&self) -> &[Attestation] {
        &self.content.attestations
    }

    /// The commits that a quorum of `formula` has signed at or after, if the signatures hold.
    pub(crate) fn signed_by(&self, formula: &Formula) -> Result<&[Summary], ProofError> {
        let mut latest_first = self.attestations().to_vec();
        latest_first.sort_by_key(|attestation| core::cmp::Reverse(attestation.index));
        let mut signers = NodeSet::new();
        for Attestation { signer, index, .. } in latest_first {
            signers.insert(signer);
            if formula.is_quorum(&signers) {
                let proven = self.summaries().partition_point(|s| s.index <= index);
                return Ok(&self.summaries()[..proven]);
            }
        }
        Err(ProofError::NoQuorum(signers))
    }

    pub(super) fn first(&self) -> CommitIndex {
        self.summaries()
            .first()
            .map(|s| s.index)
            .unwrap_or_default()
    }

    /// What it claims of the commit at `index`, if its chain covers that.
    pub(crate) fn statement(&self, index: CommitIndex) -> Option<Statement> {
        let digest = match index.0.checked_sub(self.first().0) {
            Some(position) => *self.digests.get(usize::try_from(position).ok()?)?,
            None if index.next() == self.first() => self.summaries().first()?.previous,
            None => return None,
        };
        let network = self.network();
        Some(Statement {
            network,
            index,
            digest,
        })
    }
}
