//! The jobs that sign, check, save and prove.

use alloc::collections::BTreeSet;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::collector::Unchecked;
use super::prover::Attempt;
use super::view::View;
use crate::CommitIndex;
use crate::epochs::{Epoch, Handover, Keyring};
use crate::proof::{Attestation, Attestations, Proof, PublicKey};
use crate::replica::{ProveError, Storage};

/// What the handovers in one proof may take.
const MAX_HANDOVERS_BYTES: usize = 16 << 20;

pub(in crate::replica) enum Task {
    Load(Epoch),
    Save(Vec<(u64, Attestation)>),
    Sign(View, Vec<CommitIndex>),
    Check(View, Vec<Unchecked>),
    /// Finds the epoch of a commit, and makes the node's own signatures from there on.
    BeginSearch(View, CommitIndex),
    Prove(View, Attempt),
}

/// An epoch goes by its number, since a trace holds each of these.
#[derive(Serialize, Deserialize)]
pub(in crate::replica) enum Done {
    Loaded(u64, Vec<Attestation>),
    Saved(Result<Vec<(u64, Attestation)>, String>),
    /// With the last commit that was asked for, unless the signer has failed.
    Signed(Vec<(u64, Attestation)>, Option<CommitIndex>),
    /// With the peers that have sent a false one.
    Checked(Vec<(u64, Attestation)>, Vec<(PublicKey, CommitIndex)>),
    /// With the epoch, the key of each of its nodes, and the signatures that were made.
    SearchBegun(Option<(CommitIndex, u64, Vec<PublicKey>, Vec<Attestation>)>),
    Proved(u64, Result<Option<Proved>, ProveError>),
}

/// A trace holds the size of the handovers in their place.
#[derive(Serialize, Deserialize)]
pub(in crate::replica) struct Proved {
    pub(super) proof: Proof,
    #[serde(skip)]
    pub(super) handovers: Vec<Handover>,
    pub(super) handover_bytes: usize,
}

impl Done {
    pub(in crate::replica) fn liars(&self) -> &[(PublicKey, CommitIndex)] {
        match self {
            Self::Checked(_, liars) => liars,
            _ => &[],
        }
    }
}

impl Task {
    pub(in crate::replica) fn run(self, storage: &impl Storage, keyring: &Keyring) -> Done {
        match self {
            Self::Load(epoch) => {
                let saved = storage.signatures(&epoch, None);
                Done::Loaded(epoch.number(), saved)
            }
            Self::Save(all) => Done::Saved(save(&all, storage)),
            Self::Sign(view, indices) => sign(&view, &indices, storage, keyring),
            Self::Check(view, batches) => {
                let mut good = Vec::new();
                let liars = batches.iter().filter_map(|batch| {
                    Some((batch.from, check(&view, batch, storage, &mut good)?))
                });
                let liars = liars.collect();
                Done::Checked(good, liars)
            }
            Self::BeginSearch(view, first) => {
                let signed = view
                    .at(storage, first)
                    .filter(|_| first >= storage.first_kept());
                Done::SearchBegun(signed.map(|signed| {
                    let me = signed.me().into_iter().map(|(me, _)| me).collect();
                    let [_, made] = signed.offer(first, &me, keyring);
                    (
                        first,
                        signed.epoch.number(),
                        signed.epoch.validator_set().keys(),
                        made,
                    )
                }))
            }
            Self::Prove(view, attempt) => Done::Proved(attempt.id, prove(&view, &attempt, storage)),
        }
    }
}

/// Returns those that it has saved. The others are of an epoch whose handover is not yet durable.
fn save(
    all: &[(u64, Attestation)],
    storage: &impl Storage,
) -> Result<Vec<(u64, Attestation)>, String> {
    let mut saved = Vec::new();
    for run in all.chunk_by(|a, b| a.0 == b.0) {
        if let Some(epoch) = storage.epoch(run[0].0) {
            let signatures = Vec::from_iter(run.iter().map(|&(_, signature)| signature));
            (storage.save_signatures(&epoch, &signatures)).map_err(|error| error.to_string())?;
            saved.extend(run);
        }
    }
    Ok(saved)
}

fn sign(view: &View, indices: &[CommitIndex], storage: &impl Storage, keyring: &Keyring) -> Done {
    let mut made = Vec::new();
    for &index in indices {
        let signed = view
            .at(storage, index)
            .filter(|signed| signed.me().is_some());
        let Some((statement, signed)) =
            signed.and_then(|signed| Some((signed.statement(index)?, signed)))
        else {
            continue;
        };
        match signed.sign(&statement, keyring) {
            Some(signature) => made.push((signed.epoch.number(), signature)),
            // The key of a past epoch may be erased, and the handover stands in for it.
            None if storage.handover(signed.epoch.number()).is_some() => {}
            None => return Done::Signed(made, None),
        }
    }
    Done::Signed(made, indices.last().copied())
}

/// Adds those that are new and hold to `good`. Stops at the first that is false, and returns its commit.
fn check(
    view: &View,
    batch: &Unchecked,
    storage: &impl Storage,
    good: &mut Vec<(u64, Attestation)>,
) -> Option<CommitIndex> {
    let mut try_one = |holds: Option<bool>, epoch: &Epoch, signature: Attestation| {
        good.extend((holds == Some(true)).then(|| (epoch.number(), signature)));
        (holds == Some(false)).then_some(signature.index)
    };
    // A name outlasts a change of key, and the signatures run on across epochs.
    let own = batch.own.iter().find_map(|&(index, signature)| {
        let signed = view.at(storage, index)?;
        let signer = signed.epoch.trust().find(&batch.name)?;
        let signature = Attestation {
            signer,
            index,
            signature,
        };
        try_one(signed.check(&signature), &signed.epoch, signature)
    });
    own.or_else(|| {
        let (first, offered) = batch.offer.as_ref()?;
        let signed = view.at(storage, *first)?;
        signed.stretches(*first).find_map(|stretch| {
            let known = signed.within(stretch.clone());
            let mut known: BTreeSet<_> = known.iter().map(|a| (a.signer, a.index)).collect();
            let mut new = offered
                .iter()
                .filter(|a| stretch.contains(&a.index) && known.insert((a.signer, a.index)));
            new.find_map(|new| try_one(signed.check(new), &signed.epoch, *new))
        })
    })
}

fn prove(
    view: &View,
    attempt: &Attempt,
    storage: &impl Storage,
) -> Result<Option<Proved>, ProveError> {
    let (index, first_kept, next) = (attempt.index, storage.first_kept(), storage.next_commit());
    if index < first_kept {
        return Err(ProveError::Deleted(first_kept));
    } else if index >= next {
        return Err(ProveError::Uncommitted(next));
    }
    let signed = view.at(storage, index).ok_or(ProveError::Unsigned)?;
    let Some(proof) = signed.prove(index, &attempt.expected_in(&signed.epoch))? else {
        return Ok(None);
    };
    let (mut handovers, mut bytes) = (Vec::new(), 0);
    for closed in attempt.from_epoch..signed.epoch.number() {
        let unreadable = || {
            ProveError::Unreadable(alloc::format!(
                "the handover of epoch {closed} cannot be read"
            ))
        };
        let handover = storage.handover(closed).ok_or_else(unreadable)?;
        bytes += crate::wire::size(&handover);
        (bytes <= MAX_HANDOVERS_BYTES)
            .then_some(())
            .ok_or(ProveError::TooLong(attempt.from_epoch))?;
        handovers.push(handover);
    }
    Ok(Some(Proved {
        proof,
        handovers,
        handover_bytes: bytes,
    }))
}
