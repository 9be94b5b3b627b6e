//! Whose each key has been. An epoch forgets a key that was rotated away, so this reads the handovers.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;

use crate::epochs::{Change, Epoch, Objection};
use crate::proof::PublicKey;

/// It has one entry for each key that any epoch has had.
#[derive(Clone, Default)]
pub(crate) struct KeyHistory {
    owners: BTreeMap<PublicKey, String>,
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
                let owner = self.owners.entry(seat.key);
                owner.or_insert_with(|| seat.name.clone());
            }
        }
        is_next
    }

    /// A key serves one name for ever.
    pub(crate) fn check(&self, change: &Change) -> Result<(), Objection> {
        let is_taken = |(name, key): &(&str, _)| self.owners.get(key).is_some_and(|n| n != name);
        let taken = change.new_keys().find(is_taken);
        taken.map_or(Ok(()), |(name, _)| Err(Objection::KeyTaken(name.into())))
    }
}
