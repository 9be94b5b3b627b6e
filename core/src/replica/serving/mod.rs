//! Answering peers and followers from the storage, each within a share of the node's time.

mod callers;
mod catch_up;

use alloc::boxed::Box;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

pub(super) use self::callers::{Callers, Wanted};
pub(super) use self::catch_up::CatchUpServer;
use super::Storage;
use super::api::Response;
use super::signatures::View;
use crate::epochs::{Keyring, Message, Query};
use crate::proof::{Attestation, AttestationPool, PublicKey};
use crate::wire;

/// With little room, an answer takes no further vertex, and no further proof, beyond this.
const SMALL_ANSWER_BYTES: usize = 64 << 10;

pub(super) enum Task {
    Query(Query),
    /// A caller's request, with the most bytes for its response.
    Call(PublicKey, Wanted, Box<View>, usize),
}

/// Each with the bytes that it takes of the link.
#[derive(Serialize, Deserialize)]
pub(super) enum Done {
    Query(PublicKey, Vec<Message>, usize),
    /// With the signatures that the node has made for it, and their epoch.
    Call(PublicKey, Response, usize, Option<(u64, Vec<Attestation>)>),
}

impl Task {
    pub(super) fn keep_small(&mut self) {
        if let Self::Call(.., budget) = self {
            *budget = SMALL_ANSWER_BYTES;
        }
    }

    /// The storage itself reports a read that fails.
    pub(super) fn run(self, storage: &impl Storage, keyring: &Keyring) -> Done {
        match self {
            Self::Query(query) => {
                let messages = query.answer(storage, storage).unwrap_or_default();
                let bytes = messages.iter().map(wire::size).sum();
                Done::Query(query.peer(), messages, bytes)
            }
            Self::Call(peer, Wanted::Commits(question), view, budget) => {
                // The handovers are read after this, so they tell the epoch of each commit before it.
                let archive = (storage, storage.next_commit());
                let answer = match view.of_epoch(storage, question.epoch) {
                    Some(signed) => question.answer_within(budget, archive, storage, &signed),
                    None => question.answer_within(
                        budget,
                        archive,
                        storage,
                        &AttestationPool::default(),
                    ),
                };
                let bytes = answer.as_ref().map_or(0, wire::size);
                Done::Call(
                    peer,
                    answer.map_or(Response::None, |answer| Response::Answer(Box::new(answer))),
                    bytes,
                    None,
                )
            }
            Self::Call(peer, Wanted::Testimony(mut said), view, _) => {
                let signed = view.of_latest(storage);
                said.signature = signed.and_then(|signed| signed.latest_of(peer));
                said.first_kept = storage.first_kept();
                Done::Call(peer, Response::Testimony(said.into()), 0, None)
            }
            Self::Call(peer, Wanted::Signatures(first, signers), view, _) => {
                let offer = view.at(storage, first).map(|signed| {
                    let [offered, made] = signed.offer(first, &signers, keyring);
                    (offered, (signed.epoch.number(), made))
                });
                let (offered, made) = offer.unzip();
                let offered: Vec<_> = offered.unwrap_or_default();
                let bytes = wire::size(&offered);
                Done::Call(peer, Response::Signatures(offered), bytes, made)
            }
        }
    }
}
