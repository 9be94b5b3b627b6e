//! Signatures of commits that are not proven yet.
//!
//! Voters seldom sign the same commit, so most signatures of a proof lie beyond what it proves, and
//! the next proof has later ones. A follower that dropped them could prove nothing but milestones.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::proof::{Attestation, Proof, milestone};
use crate::{CommitIndex, Digest, NodeId};

/// Of each signer. Beyond that the latest goes, and one of a milestone last.
const KEPT_EACH: usize = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Surplus(BTreeMap<NodeId, BTreeMap<CommitIndex, (Digest, Attestation)>>);

impl Surplus {
    /// Takes those of the commits from `first` on, out of a proof that has been verified.
    pub(super) fn add(&mut self, proof: &Proof, first: CommitIndex) {
        for &attestation in proof.attestations().iter().filter(|a| a.index >= first) {
            let Some(statement) = proof.statement(attestation.index) else {
                continue;
            };
            let kept = self.0.entry(attestation.signer).or_default();
            kept.insert(attestation.index, (statement.digest, attestation));
            let least_useful = kept.keys().copied().max_by_key(|&i| (i != milestone(i), i));
            if let Some(index) = least_useful.filter(|_| kept.len() > KEPT_EACH) {
                kept.remove(&index);
            }
        }
    }

    /// Gives up those at `index`, and returns the ones that are of the commit with this digest.
    pub(super) fn take(&mut self, index: CommitIndex, digest: Digest) -> Vec<Attestation> {
        let found = self.0.values_mut().filter_map(|kept| kept.remove(&index));
        found
            .filter_map(|(signed, attestation)| (signed == digest).then_some(attestation))
            .collect()
    }
}
