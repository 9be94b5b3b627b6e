//! The jobs that sign, check, save and prove.

use alloc::boxed::Box;
use alloc::collections::BTreeSet;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use super::collector::Unchecked;
use super::prover::Attempt;
use super::view::View;
use crate::CommitIndex;
use crate::epochs::{Epoch, EpochProof, Keyring};
use crate::proof::{Attestation, Attestations, PublicKey};
use crate::replica::{ProveError, Storage};

/// What the handovers in one proof may take.
const MAX_HANDOVERS_BYTES: usize = 16 << 20;

pub(in crate::replica) enum Task {
    Load(Epoch),
    Save(Vec<(Epoch, Attestation)>),
    Sign(View, Vec<CommitIndex>),
    Check(View, Vec<Unchecked>),
    /// Finds the epoch of a commit, and makes the node's own signatures from there on.
    BeginSearch(View, CommitIndex),
    Prove(View, Attempt),
}

pub(in crate::replica) enum Done {
    Loaded(Epoch, Vec<Attestation>),
    Saved(Result<Vec<(Epoch, Attestation)>, String>),
    /// With the last commit that was asked for, unless the signer has failed.
    Signed(Vec<(Epoch, Attestation)>, Option<CommitIndex>),
    /// With the peers that have sent a false one.
    Checked(Vec<(Epoch, Attestation)>, Vec<(PublicKey, CommitIndex)>),
    SearchBegun(Option<(CommitIndex, Epoch, Vec<Attestation>)>),
    Proved(u64, Result<Option<Box<EpochProof>>, ProveError>),
}

impl Task {
    pub(in crate::replica) fn run(self, storage: &impl Storage, keyring: &Keyring) -> Done {
        match self {
            Self::Load(epoch) => {
                let saved = storage.signatures(&epoch, None);
                Done::Loaded(epoch, saved)
            }
            Self::Save(all) => {
                let saved = all
                    .chunk_by(|a, b| a.0.number() == b.0.number())
                    .try_for_each(|run| {
                        storage.save_signatures(
                            &run[0].0,
                            &Vec::from_iter(run.iter().map(|one| one.1)),
                        )
                    });
                Done::Saved(saved.map(|()| all).map_err(|error| error.to_string()))
            }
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
                    (first, signed.epoch, made)
                }))
            }
            Self::Prove(view, attempt) => Done::Proved(attempt.id, prove(&view, &attempt, storage)),
        }
    }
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
            Some(signature) => made.push((signed.epoch, signature)),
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
    good: &mut Vec<(Epoch, Attestation)>,
) -> Option<CommitIndex> {
    let mut try_one = |holds: Option<bool>, epoch: &Epoch, signature: Attestation| {
        good.extend((holds == Some(true)).then(|| (epoch.clone(), signature)));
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
) -> Result<Option<Box<EpochProof>>, ProveError> {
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
    Ok(Some(EpochProof { handovers, proof }.into()))
}
