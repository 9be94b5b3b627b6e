//! The signatures that have been checked: in memory until they are saved, and then in the storage.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::Task;
use crate::epochs::Epoch;
use crate::proof::{Attestation, AttestationPool, milestone};
use crate::replica::outbox::Outbox;
use crate::replica::{Note, api, millis};
use crate::{CommitIndex, Micros, NodeId};

const SAVE_PERIOD: u64 = millis(1000);
/// Beyond this many the oldest is dropped, and sought when it is needed.
const MAX_UNSAVED: usize = 65_536;

/// An epoch, a milestone or else the place for the latest, and a signer.
type Place = (u64, Option<CommitIndex>, NodeId);

#[derive(Default, Serialize, Deserialize)]
pub(in crate::replica) struct SignaturePool {
    /// By epoch, since signatures count only within theirs. Jobs share it.
    #[serde(serialize_with = "crate::wire::pointee")]
    #[serde(deserialize_with = "crate::wire::converted::<BTreeMap<_, _>, _, _>")]
    pub(super) books: Arc<BTreeMap<u64, AttestationPool>>,
    unsaved: BTreeMap<Place, Attestation>,
    /// It rises whenever a signature or a handover is added.
    pub(in crate::replica) version: u64,
    /// `None` while a job saves.
    save_at: Option<Micros>,
    is_failing: bool,
}

fn place_of(epoch: u64, signature: &Attestation) -> Place {
    let index = Some(signature.index).filter(|&index| index == milestone(index));
    (epoch, index, signature.signer)
}

impl SignaturePool {
    /// For a node that starts in `epoch`.
    pub(super) fn load(&mut self, epoch: &Epoch, out: &mut Outbox) {
        self.save_at = Some(out.now.plus(SAVE_PERIOD));
        out.work(api::Task::Signatures(Task::Load(epoch.clone())));
    }

    pub(in crate::replica) fn add(&mut self, epoch: u64, signature: Attestation) {
        let book = Arc::make_mut(&mut self.books).entry(epoch).or_default();
        let (place, is_latest) = (
            place_of(epoch, &signature),
            book.latest_of(signature.signer) < Some(signature.index),
        );
        book.add(signature);
        self.version += 1;
        if place.1.is_some() || is_latest {
            self.unsaved.insert(place, signature);
        }
        if self.unsaved.len() > MAX_UNSAVED
            && let Some(((epoch, ..), oldest)) = self.unsaved.pop_first()
        {
            self.forget_milestone(epoch, &oldest);
        }
    }

    fn forget_milestone(&mut self, epoch: u64, signature: &Attestation) {
        if let Some(book) = Arc::make_mut(&mut self.books).get_mut(&epoch) {
            book.forget_milestone(signature);
        }
    }

    pub(super) fn flush(&mut self, is_stopping: bool, out: &mut Outbox) {
        let is_due = |at: &mut Micros| !self.unsaved.is_empty() && (is_stopping || *at <= out.now);
        if self.save_at.take_if(is_due).is_some() {
            let all = self
                .unsaved
                .iter()
                .map(|(place, &signature)| (place.0, signature));
            out.work(api::Task::Signatures(Task::Save(all.collect())));
        }
    }

    pub(super) fn upon_saved(
        &mut self,
        saved: Result<Vec<(u64, Attestation)>, String>,
        current: u64,
        out: &mut Outbox,
    ) {
        self.save_at = Some(out.now.plus(SAVE_PERIOD));
        let was_failing = core::mem::replace(&mut self.is_failing, saved.is_err());
        match saved {
            Err(_) if was_failing => {}
            Err(cause) => out.note(Note::Unsaved(cause)),
            Ok(saved) => {
                for (epoch, signature) in saved {
                    let place = place_of(epoch, &signature);
                    self.unsaved
                        .extract_if(place..=place, |_, now| *now == signature)
                        .count();
                    self.forget_milestone(epoch, &signature);
                }
                let first_unsaved = self.unsaved.keys().next().map_or(current, |place| place.0);
                Arc::make_mut(&mut self.books)
                    .retain(|&number, _| number >= first_unsaved.min(current));
            }
        }
    }
}
