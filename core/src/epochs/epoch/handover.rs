//! The proof that one epoch has ended, and which one follows.

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{Epoch, MAX_EPOCH_BYTES, Succession};
use crate::ordering::Commit;
use crate::proof::{Attestation, Signature, Statement};
use crate::trust::{Formula, MAX_NODES};
use crate::{DecodeError, NodeId, NodeSet, wire};

const HANDOVER_VERSION: u8 = 1;

/// An epoch's closing commit, which holds the next epoch, with signatures under the old keys.
///
/// It is always well formed, but says nothing until it has been [verified](Self::verify).
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(transparent)]
pub struct Handover {
    #[serde(skip)]
    head: Succession,
    #[serde(skip)]
    closing: Commit,
    content: Content,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Content {
    next: Bytes,
    /// By signer.
    #[serde(deserialize_with = "wire::at_most::<MAX_NODES, _, _>")]
    signatures: Vec<(NodeId, Signature)>,
}

/// Why a [`Handover`] does not hold.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HandoverError {
    /// It ends another epoch, or one of another network.
    #[error("the handover does not end epoch {0} of this network")]
    OtherEpoch(u64),
    /// The signers do not satisfy the formula.
    #[error("the end of epoch {0} is signed by no quorum of the formula")]
    NoQuorum(u64),
    /// The signature is not that node's, or the epoch has no such node.
    #[error("the signature of node {1:?} on the end of epoch {0} is false")]
    FalseSignature(u64, NodeId),
    /// What it holds is no epoch.
    #[error("the end of epoch {0} holds no next epoch that this release can read")]
    Unreadable(u64),
    /// Only whoever is told the digest of the next epoch may cross.
    #[error(
        "epoch {0} was ended by force, after its quorums were lost: cross only with the digest of the recovery plan, from operators whom you trust"
    )]
    Forced(u64),
}

impl Handover {
    /// The largest encoding.
    pub const MAX_BYTES: usize = MAX_EPOCH_BYTES + 68 * MAX_NODES + 16;

    /// The handover to `next`, with signatures of its opening commit. `None` for an epoch 0.
    pub fn new(next: &Epoch, signatures: impl IntoIterator<Item = Attestation>) -> Option<Self> {
        let content = Content {
            next: next.encode(),
            signatures: Vec::new(),
        };
        let mut handover = Self {
            head: next.0.content.succession?,
            closing: next.opening()?.clone(),
            content,
        };
        for attestation in signatures {
            handover.add(attestation);
        }
        Some(handover)
    }

    fn checked(content: Content) -> Option<Self> {
        let is_sorted = content.signatures.is_sorted_by(|a, b| a.0 < b.0);
        (is_sorted && content.next.len() <= MAX_EPOCH_BYTES).then_some(())?;
        let (head, closing) = Succession::with_commit(&content.next)?;
        Some(Self {
            head,
            closing,
            content,
        })
    }

    /// The bytes to store or send. They begin with a version.
    pub fn encode(&self) -> Vec<u8> {
        wire::encode(&(HANDOVER_VERSION, &self.content))
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        let content = wire::decode_canonical(wire::strip_version(bytes, HANDOVER_VERSION)?)?;
        Self::checked(content).ok_or(DecodeError::Malformed)
    }

    /// The number of the epoch that it ends.
    pub fn closed(&self) -> u64 {
        self.head.number - 1
    }

    /// The last commit of that epoch.
    pub fn closing(&self) -> &Commit {
        &self.closing
    }

    /// The epoch that it opens, unchecked. It is decoded anew each time.
    pub fn next(&self) -> Result<Epoch, HandoverError> {
        Epoch::decode(&self.content.next).map_err(|_| HandoverError::Unreadable(self.closed()))
    }

    /// The signatures of the closing commit. They also prove each commit before it.
    pub fn attestations(&self) -> impl Iterator<Item = Attestation> {
        let statement = self.statement();
        let signatures = self.content.signatures.iter();
        signatures.map(move |&(signer, signature)| statement.signed_by(signer, signature))
    }

    /// Who has signed.
    pub fn signers(&self) -> NodeSet {
        let signers = self.content.signatures.iter().map(|&(signer, _)| signer);
        signers
            .filter(|signer| signer.index() < MAX_NODES)
            .collect()
    }

    /// Adds a signature that has been checked, and tells whether it is new.
    pub fn add(&mut self, attestation: Attestation) -> bool {
        let signatures = &mut self.content.signatures;
        match signatures.binary_search_by_key(&attestation.signer, |&(signer, _)| signer) {
            Err(position) if attestation.index == self.head.index => {
                signatures.insert(position, (attestation.signer, attestation.signature));
                true
            }
            _ => false,
        }
    }

    /// What the signers have signed.
    pub fn statement(&self) -> Statement {
        Statement {
            network: self.head.parent,
            index: self.head.index,
            digest: self.closing.digest(),
        }
    }

    /// Whether it claims to end `epoch`.
    pub fn ends(&self, epoch: &Epoch) -> bool {
        self.head.follows(epoch)
    }

    /// Whether it claims to do so by a [`RecoveryPlan`](super::RecoveryPlan). Its signatures then prove nothing.
    pub fn forces_end_of(&self, epoch: &Epoch) -> bool {
        self.ends(epoch) && self.head.parent != epoch.digest()
    }

    /// The next epoch, if a quorum of `formula` has signed the end of `closed`. Every signature must
    /// hold, even one that the formula does not need.
    pub fn verify(&self, closed: &Epoch, formula: &Formula) -> Result<Epoch, HandoverError> {
        self.verify_by(closed, |signers| formula.is_quorum(signers))
    }

    pub(crate) fn verify_by(
        &self,
        closed: &Epoch,
        suffices: impl Fn(&NodeSet) -> bool,
    ) -> Result<Epoch, HandoverError> {
        let (number, statement) = (closed.number(), self.statement());
        let is_false = |a: &Attestation| {
            !closed
                .seat(a.signer)
                .is_some_and(|seat| seat.key.has_stated(&statement, a.signature))
        };
        if !self.ends(closed) {
            Err(HandoverError::OtherEpoch(number))
        } else if self.forces_end_of(closed) {
            Err(HandoverError::Forced(number))
        } else if !suffices(&self.signers()) {
            Err(HandoverError::NoQuorum(number))
        } else if let Some(attestation) = self.attestations().find(is_false) {
            Err(HandoverError::FalseSignature(number, attestation.signer))
        } else {
            self.next()
        }
    }
}

impl<'de> Deserialize<'de> for Handover {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::checked(Content::deserialize(deserializer)?)
            .ok_or(de::Error::custom("not a handover"))
    }
}
