//! Following one proof from the epochs that the verifier knows to its own.

use kith_core::epochs::{
    Epoch, EpochProof, Handover, HandoverError, Handovers, LightClient, Lineage, NamedFormula,
};
use kith_core::ordering::Summary;
use kith_core::proof::{Proof, ProofError, Verifier};
use kith_core::trust::Formula;
use kith_core::{CommitIndex, NodeSet};

/// What a file shows of one epoch that the verifier believes in. It may have no quorum.
pub(super) struct Claim {
    pub(super) epoch: Epoch,
    pub(super) proof: Proof,
}

pub(super) struct Trail {
    /// The end of each epoch on the way, and then the proof itself, as far as it could be followed.
    pub(super) claims: Vec<Claim>,
    /// The commit that is proved, or why none is.
    pub(super) outcome: Result<Summary, String>,
}

impl Trail {
    pub(super) fn of(
        file: &EpochProof,
        known: &Lineage,
        client: (&LightClient, &NamedFormula),
    ) -> Self {
        let mut claims = Vec::new();
        let outcome = follow(file, known, client, &mut claims);
        Self { claims, outcome }
    }

    /// The first commit on which the two are seen to differ, and who has signed both sides.
    pub(super) fn conflict(&self, other: &Self) -> Option<(CommitIndex, Vec<String>)> {
        self.claims.iter().find_map(|one| {
            let twin = other.claims.iter().find(|c| c.epoch == one.epoch)?;
            let (index, culprits) = one.conflict(twin)?;
            let names = one.epoch.trust().names(&culprits);
            Some((index, names.into_iter().map(String::from).collect()))
        })
    }
}

fn follow(
    file: &EpochProof,
    known: &Lineage,
    (client, formula): (&LightClient, &NamedFormula),
    claims: &mut Vec<Claim>,
) -> Result<Summary, String> {
    let mut client = client.clone();
    for handover in &file.handovers {
        if let Some(end) = known.handover(handover.closed()) {
            expect_same(handover, &end, known)?;
            continue;
        }
        let epoch = client.epoch().clone();
        claims.extend(Claim::of_end(&epoch, handover).filter(|_| !handover.forces_end_of(&epoch)));
        let crossed = client.cross(handover);
        crossed.map_err(|error| explain_end(error, handover, &epoch))?;
    }
    let mut past = (0..known.latest().number()).filter_map(|number| known.epoch(number));
    if let Some(epoch) = past.find(|epoch| epoch.digest() == file.proof.network()) {
        client = LightClient::new(epoch, formula.clone());
    }
    let (epoch, proof) = (client.epoch().clone(), file.proof.clone());
    let end = known.handover(epoch.number());
    let end = end.and_then(|end| Claim::of_end(&epoch, &end));
    let claim = Claim { epoch, proof };
    let outcome = match (client.verify(&file.proof), end) {
        (Err(error), _) => Err(claim.explain(error)),
        (Ok(_), Some(end)) if claim.conflict(&end).is_some() => Err(format!(
            "it contradicts the end of epoch {} that the network's files have",
            end.epoch.number()
        )),
        (Ok(proven), _) if proven[0].index < claim.epoch.first_commit() => Err(format!(
            "its commit lies before epoch {}, whose nodes have signed it",
            claim.epoch.number()
        )),
        (Ok(proven), _) => Ok(proven[0].clone()),
    };
    claims.push(claim);
    outcome
}

/// The verifier's own files vouch for `end`, so no quorum is needed. But no byte may be wrong.
fn expect_same(handover: &Handover, end: &Handover, known: &Lineage) -> Result<(), String> {
    let (number, signers) = (end.closed(), handover.signers());
    let anyone = Formula::of(1, signers.iter()).ok();
    let is_same = handover.closing() == end.closing();
    match (known.epoch(number).filter(|_| is_same), anyone) {
        (Some(epoch), _) if end.forces_end_of(&epoch) => Ok(()),
        (Some(epoch), Some(anyone)) => {
            let checked = handover.verify(&epoch, &anyone).map(drop);
            checked.map_err(|error| explain_end(error, handover, &epoch))
        }
        _ => Err(format!(
            "its end of epoch {number} is not the one that the network's files have"
        )),
    }
}

fn explain_end(error: HandoverError, handover: &Handover, epoch: &Epoch) -> String {
    let trust = epoch.trust();
    match error {
        HandoverError::NoQuorum(number) => format!(
            "those who have signed the end of epoch {number}, {}, are no quorum of your formula. \
             Trust nodes of that epoch too, or start from a later export",
            (trust.names(&handover.signers().intersection(trust.nodes()))).join(", ")
        ),
        HandoverError::FalseSignature(number, node) if trust.nodes().contains(node) => format!(
            "the signature of {} on the end of epoch {number} is false",
            trust.name(node)
        ),
        forced @ HandoverError::Forced(_) => format!("{forced}. Give it to --forced"),
        other => other.to_string(),
    }
}

impl Claim {
    fn of_end(epoch: &Epoch, handover: &Handover) -> Option<Self> {
        let closing = vec![handover.closing().summary().clone()];
        let proof = Proof::new(epoch.digest(), closing, handover.attestations()).ok()?;
        let epoch = epoch.clone();
        Some(Self { epoch, proof })
    }

    pub(super) fn signers(&self) -> Vec<&str> {
        let trust = self.epoch.trust();
        let signers = self.signers_from(CommitIndex(0));
        trust.names(&signers.intersection(trust.nodes()))
    }

    fn signers_from(&self, index: CommitIndex) -> NodeSet {
        let attestations = self.proof.attestations().iter();
        let later = attestations.filter(|attestation| attestation.index >= index);
        later.map(|attestation| attestation.signer).collect()
    }

    fn conflict(&self, other: &Self) -> Option<(CommitIndex, NodeSet)> {
        let verifier: Verifier = self.epoch.verifier(self.epoch.any_quorum()).ok()?;
        match verifier.conflict(&self.proof, &other.proof).ok()? {
            Some(evidence) => Some((evidence.index, evidence.culprits)),
            None => self.overruns(other).or_else(|| other.overruns(self)),
        }
    }

    /// Whether it has a commit of the epoch after the one with which `other` closes that.
    fn overruns(&self, other: &Self) -> Option<(CommitIndex, NodeSet)> {
        let closing = other.proof.summaries().last().filter(|s| s.is_closing())?;
        let (end, last) = (closing.index, self.proof.summaries().last()?);
        let [ours, theirs] = [self, other].map(|claim| claim.signers_from(end));
        (last.index > end).then(|| (end, ours.intersection(&theirs)))
    }

    fn explain(&self, error: ProofError) -> String {
        let trust = self.epoch.trust();
        match error {
            ProofError::NoQuorum(_) => format!(
                "its signers, {}, are no quorum of your formula",
                self.signers().join(", ")
            ),
            ProofError::OtherNetwork(digest) => format!(
                "the proof is for another network, or for an epoch {digest} that your files do not reach: \
                 fetch it with from_epoch={}",
                self.epoch.number()
            ),
            ProofError::FalseSignature(node) if trust.nodes().contains(node) => {
                format!("the signature of {} is false", trust.name(node))
            }
            other => other.to_string(),
        }
    }
}
