//! Keeping signatures, and putting proofs together from them.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{Attestation, MAX_PROOF_COMMITS, Proof};
use crate::ordering::Archive;
use crate::trust::Formula;
use crate::{CommitIndex, Digest, NodeId, NodeSet};

/// Every node signs the last commit of each run of this many, its *milestone*, and others keep those
/// signatures for as long as the commits. So a proof of any commit is short.
pub const MILESTONE_COMMITS: u64 = 64;
/// A node's latest signatures may be of commits that this one has yet to make, so a few are kept.
const RECENT_EACH: usize = 8;

/// The first milestone at or after `index`.
pub fn milestone(index: CommitIndex) -> CommitIndex {
    CommitIndex(index.0 | (MILESTONE_COMMITS - 1))
}

/// The signatures that a node keeps of its own history. Each must have been
/// [checked](super::Verifier::holds), since one false signature voids a proof.
pub trait Attestations {
    /// Those of the commits in `range`, which ends at a milestone and holds no other.
    fn within(&self, range: RangeInclusive<CommitIndex>) -> Vec<Attestation>;
}

/// [`Attestations`] in memory: each node's latest eight, and those of milestones until forgotten.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AttestationPool {
    milestones: BTreeMap<(CommitIndex, NodeId), Attestation>,
    recent: BTreeMap<NodeId, BTreeMap<CommitIndex, Attestation>>,
}

impl AttestationPool {
    /// Adds a signature that has been checked.
    pub fn add(&mut self, attestation: Attestation) {
        let Attestation { signer, index, .. } = attestation;
        if index == milestone(index) {
            self.milestones.insert((index, signer), attestation);
        } else {
            let recent = self.recent.entry(signer).or_default();
            recent.insert(index, attestation);
            if recent.len() > RECENT_EACH {
                recent.pop_first();
            }
        }
    }

    /// The last commit that this node has signed, apart from milestones.
    pub(crate) fn latest_of(&self, signer: NodeId) -> Option<CommitIndex> {
        self.recent.get(&signer)?.keys().next_back().copied()
    }

    pub(crate) fn forget_milestone(&mut self, signature: &Attestation) {
        self.milestones.remove(&(signature.index, signature.signer));
    }
}

impl Attestations for AttestationPool {
    fn within(&self, range: RangeInclusive<CommitIndex>) -> Vec<Attestation> {
        let last = *range.end();
        let at_milestone = self
            .milestones
            .range((last, NodeId(0))..=(last, NodeId(u16::MAX)));
        let recent = self.recent.values().flat_map(BTreeMap::values);
        recent
            .filter(|attestation| range.contains(&attestation.index))
            .chain(at_milestone.map(|(_, attestation)| attestation))
            .copied()
            .collect()
    }
}

/// A proof of the commit at `index` that satisfies `formula`, or `None` if there is none yet.
///
/// It has each node's latest signature up to the next milestone, so it proves as many later commits
/// as it can, and serves other formulas too. It runs past that milestone only for lack of signers.
pub fn prove<A: Archive + ?Sized>(
    network: Digest,
    archive: &A,
    attestations: &(impl Attestations + ?Sized),
    index: CommitIndex,
    formula: &Formula,
) -> Result<Option<Proof>, A::Error> {
    let (mut seen, mut signers, mut first) = (Vec::new(), NodeSet::new(), index);
    for _ in 0..MAX_PROOF_COMMITS as u64 / MILESTONE_COMMITS {
        let mut found = attestations.within(first..=milestone(first));
        found.sort_by_key(|attestation| attestation.index);
        signers.insert_all(&found.iter().map(|a| a.signer).collect());
        seen.extend(found);
        first = milestone(first).next();
        if !formula.is_quorum(&signers) {
            continue;
        }
        let last = seen.last().map_or(index, |latest| latest.index);
        let summaries = index.through(last).map(|index| archive.summary(index));
        let summaries = summaries.map_while(Result::transpose);
        let summaries = summaries.collect::<Result<Vec<_>, _>>()?;
        // A signature may be of a commit that the archive has yet to get.
        seen.retain(|a| summaries.last().is_some_and(|last| a.index <= last.index));
        let chosen: BTreeMap<_, _> = seen.into_iter().map(|a| (a.signer, a)).collect();
        let suffices = formula.is_quorum(&chosen.keys().copied().collect());
        let proof = suffices.then(|| Proof::new(network, summaries, chosen.into_values()).ok());
        return Ok(proof.flatten());
    }
    Ok(None)
}
