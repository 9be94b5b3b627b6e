//! Keeping the node's keys and its card in step with the epochs.

use std::sync::Arc;

use kith_core::epochs::Handover;

use super::Shared;
use crate::{Error, LinkKey, PublicKey, lock};

impl Shared {
    /// Stores `key`, and holds it from then on. It blocks.
    pub(super) fn add_key(&self, key: LinkKey) -> Result<(), Error> {
        self.key_files.save(&key)?;
        let (keys, keyring) = &mut *lock(&self.keys);
        Arc::make_mut(keyring).add(key.signing_key());
        keys.push(key);
        self.links.set_keys(keys);
        Ok(())
    }

    /// Erases those of `spent` that the node still holds. Call it only once the crossing is durable.
    pub(super) fn erase_keys(&self, spent: &[PublicKey]) {
        let mut guard = lock(&self.keys);
        let (keys, keyring) = &mut *guard;
        let held = keys.extract_if(.., |key| spent.contains(&key.public_key()));
        let held = Vec::from_iter(held.map(|key| key.public_key()));
        if held.is_empty() {
            return;
        }
        // A dealer's shares go too, since the dealt epoch has ended, and a signer of the first key.
        *keyring = Arc::default();
        (keys.iter()).for_each(|key| Arc::make_mut(keyring).add(key.signing_key()));
        self.links.set_keys(keys);
        drop(guard);
        match self.waiting_for_disk(|| self.key_files.erase(&held)) {
            Ok(()) => (held.iter()).for_each(|key| tracing::info!(%key, "an old key is erased")),
            Err(error) => tracing::warn!("an old key stays on disk until the next start: {error}"),
        }
    }

    /// Makes it durable. It blocks.
    pub(super) fn keep_handover(&self, handover: &Handover) -> Result<(), Error> {
        self.storage.handovers.add(handover)?;
        self.renew_card();
        Ok(())
    }

    /// Brings the card up to the latest epoch that the node knows of. It blocks.
    pub(super) fn renew_card(&self) {
        let network = self.network.at(&self.storage.handovers.latest());
        match self.key_files.renew_card(&self.name, &network) {
            Ok(_) | Err(Error::Objection(_)) => {}
            Err(error) => tracing::warn!("this node's card is out of date: {error}"),
        }
    }
}
