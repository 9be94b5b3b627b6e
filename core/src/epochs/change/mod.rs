//! What can change from one epoch to the next, and the checks that need no solver.

mod amendment;
mod card;
mod objection;
mod plan;
mod request;

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use amendment::{Amendment, Settings};
pub use card::Card;
pub use objection::Objection;
pub(crate) use objection::names;
pub use plan::Plan;
pub(crate) use plan::check_size;
pub use request::{OwnChange, Request};

use super::Epoch;
use crate::proof::PublicKey;
use crate::trust::MAX_NODES;
use crate::{DecodeError, Digest, wire};

/// The difference between one epoch and the next, as it goes into the log.
///
/// Its digest names the epoch that it replaces, so of two that are harmless apart only one passes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Change {
    /// The keys of an epoch whose digest does not cover them, so that all approve the same ones.
    #[serde(deserialize_with = "wire::at_most::<MAX_NODES, _, _>")]
    keys: Vec<PublicKey>,
    kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Kind {
    Joint(Amendment),
    Own(Request),
}

impl Change {
    /// What is left to do of `amendment` in `epoch`.
    pub fn joint(epoch: &Epoch, amendment: &Amendment) -> Self {
        Self::of(epoch, Kind::Joint(amendment.remaining(epoch)))
    }

    /// A node's change of its own entry.
    pub fn own(epoch: &Epoch, request: Request) -> Self {
        Self::of(epoch, Kind::Own(request))
    }

    fn of(epoch: &Epoch, kind: Kind) -> Self {
        let keys = (!epoch.is_bound()).then(|| epoch.validator_set().keys());
        let keys = keys.unwrap_or_default();
        Self { keys, kind }
    }

    /// What it does, if it is a joint change.
    pub fn amendment(&self) -> Option<&Amendment> {
        match &self.kind {
            Kind::Joint(amendment) => Some(amendment),
            Kind::Own(_) => None,
        }
    }

    /// What it does, if it is a node's own change.
    pub fn request(&self) -> Option<&Request> {
        match &self.kind {
            Kind::Joint(_) => None,
            Kind::Own(request) => Some(request),
        }
    }

    /// The keys that it brings, each with the name that would have it.
    pub(crate) fn new_keys(&self) -> impl Iterator<Item = (&str, PublicKey)> {
        let cards = self.amendment().into_iter().flat_map(Amendment::joining);
        let own = self
            .request()
            .and_then(|own| Some((&*own.name, own.change.key?)));
        cards.map(|card| (&*card.name, card.key)).chain(own)
    }

    /// What approvers know it by, as a change of `epoch`.
    pub fn digest(&self, epoch: &Epoch) -> Digest {
        Self::digest_of(epoch, &self.encode())
    }

    pub(crate) fn digest_of(epoch: &Epoch, body: &[u8]) -> Digest {
        Digest::derive("kith 1 change", &[&epoch.digest().0, body].concat())
    }

    /// Its body in a [`Notice`](super::Notice).
    pub fn encode(&self) -> Bytes {
        wire::encode(self).into()
    }

    /// Reads what [`encode`](Self::encode) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode_canonical(bytes)
    }
}
