//! Whose each key has been. An epoch forgets a key that was rotated away, so this reads the handovers.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::Digest;
use crate::epochs::{Change, Epoch, Objection};
use crate::proof::PublicKey;

/// It takes 16 bytes for each key that any epoch has had.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct KeyHistory {
    /// The fingerprints of each key and of its name, sorted.
    owners: Vec<([u8; 8], [u8; 8])>,
    /// The number of the first epoch that it has not read.
    pub(crate) unread: u64,
    /// The changes with a new key, whose checks wait until it has read all epochs.
    pub(crate) waiting: Vec<Change>,
}

impl KeyHistory {
    /// Tells whether `epoch` was the next to read.
    pub(crate) fn read(&mut self, epoch: &Epoch) -> bool {
        let is_next = epoch.number() == self.unread;
        if is_next {
            self.unread += 1;
            for (_, seat) in epoch.seats() {
                if let Err(position) = self.find(seat.key) {
                    let entry = (fingerprint(&seat.key.0), fingerprint(seat.name.as_bytes()));
                    self.owners.insert(position, entry);
                }
            }
        }
        is_next
    }

    /// A key serves one name for ever.
    pub(crate) fn check(&self, change: &Change) -> Result<(), Objection> {
        let is_taken = |&(name, key): &(&str, _)| {
            (self.find(key)).is_ok_and(|found| self.owners[found].1 != fingerprint(name.as_bytes()))
        };
        let taken = change.new_keys().find(is_taken);
        taken.map_or(Ok(()), |(name, _)| Err(Objection::KeyTaken(name.into())))
    }

    fn find(&self, key: PublicKey) -> Result<usize, usize> {
        (self.owners).binary_search_by_key(&fingerprint(&key.0), |owner| owner.0)
    }
}

fn fingerprint(bytes: &[u8]) -> [u8; 8] {
    let digest = Digest::of(bytes);
    core::array::from_fn(|position| digest.0[position])
}
