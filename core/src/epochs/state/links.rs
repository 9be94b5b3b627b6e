//! What peers say about their epochs, and what they send too early.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use crate::epochs::Contacts;
use crate::ordering::{self, Config};
use crate::proof::PublicKey;
use crate::wire;

/// Of those that are no contact. The one that has been silent for longest makes room.
const MAX_STRANGERS: usize = 64;
/// Of one peer, for the next epoch. What is dropped is asked for again.
const MAX_EARLY_MESSAGES: usize = 256;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Link {
    /// The epochs that it has claimed to be in, and to know of.
    pub(crate) current: u64,
    pub(crate) latest: u64,
    /// Stored traces hold it.
    unused: bool,
    /// The first tick at which it may be told again where this node is.
    pub(crate) tell_from: u64,
    /// The handovers that it has been served in the tick `heard_at`.
    pub(crate) served: u8,
    /// Whether it has sent something false in that tick.
    pub(crate) has_wasted_a_check: bool,
    pub(crate) heard_at: u64,
    #[serde(skip)]
    early: Vec<ordering::Message>,
    #[serde(skip)]
    early_bytes: usize,
}

impl Link {
    /// It keeps up to four full vertices and one more message.
    pub(crate) fn keep_early(&mut self, message: ordering::Message, config: &Config) {
        if self.early.len() < MAX_EARLY_MESSAGES && self.early_bytes < config.answer_bytes() {
            self.early_bytes += match &message {
                ordering::Message::Vertex(vertex) => vertex.as_bytes().len(),
                // A set or a vote takes more room decoded.
                other => 16 * wire::size(other),
            };
            self.early.push(message);
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Links {
    links: BTreeMap<PublicKey, Link>,
    /// As the driver was last told.
    pub(crate) contacts: Option<Contacts>,
}

impl Links {
    pub(crate) fn is_contact(&self, key: PublicKey) -> bool {
        self.contact_keys().any(|contact| contact == key)
    }

    pub(crate) fn contact_keys(&self) -> impl Iterator<Item = PublicKey> + '_ {
        self.contacts
            .iter()
            .flat_map(|contacts| &contacts.peers)
            .map(|peer| peer.key)
    }

    pub(crate) fn get(&self, key: PublicKey) -> Option<&Link> {
        self.links.get(&key)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (PublicKey, &Link)> {
        self.links.iter().map(|(&key, link)| (key, link))
    }

    /// The link to a peer that has just been heard from.
    pub(crate) fn heard(&mut self, key: PublicKey, tick: u64) -> &mut Link {
        if !self.links.contains_key(&key) {
            self.make_room_for_stranger();
        }
        let link = self.links.entry(key).or_default();
        if core::mem::replace(&mut link.heard_at, tick) < tick {
            (link.served, link.has_wasted_a_check) = (0, false);
        }
        link
    }

    fn make_room_for_stranger(&mut self) {
        let strangers = self.iter().filter(|&(key, _)| !self.is_contact(key));
        let mut strangers: Vec<_> = strangers.map(|(key, link)| (link.heard_at, key)).collect();
        strangers.sort_unstable();
        for (_, key) in strangers.into_iter().rev().skip(MAX_STRANGERS - 1) {
            self.links.remove(&key);
        }
    }

    pub(crate) fn has_early(&self) -> bool {
        self.links.values().any(|link| !link.early.is_empty())
    }

    pub(crate) fn take_early(&mut self) -> Vec<(PublicKey, Vec<ordering::Message>)> {
        let take = |(&key, link): (&PublicKey, &mut Link)| {
            link.early_bytes = 0;
            (key, core::mem::take(&mut link.early))
        };
        self.links.iter_mut().map(take).collect()
    }
}
