//! Whom a host lets in beside the peers, and what it takes from them.

use core::time::Duration;

use super::{Channel, Peers};
use crate::epochs::{Epoch, Handover, Message};
use crate::proof::PublicKey;

/// A node that is let in although it is no contact, so that a handover can pass between the two.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guest {
    /// It claims an epoch that this node does not know. It may only bring handovers.
    UnknownPeer,
    /// Its key has had a seat. It gets handovers, and the commits of epochs that have closed.
    FormerValidator,
}

impl Guest {
    /// How many of each kind to let in at once.
    pub const PLACES: usize = 8;
    /// Take one guest's messages no faster than this.
    pub const PACKET_INTERVAL: Duration = Duration::from_millis(10);

    /// After this long it must have become a contact, or dial again.
    pub fn stay(self) -> Option<Duration> {
        (self == Self::UnknownPeer).then_some(Duration::from_secs(30))
    }

    /// Whether to read its requests. The replica decides which of them it answers.
    pub fn may_ask(self) -> bool {
        self == Self::FormerValidator
    }

    /// The longest message to take from a guest: word of its epoch, or in bulk a handover.
    pub fn max_body_bytes(channel: Channel) -> usize {
        match channel {
            Channel::Bulk => Handover::MAX_BYTES + 256,
            _ => 1024,
        }
    }

    /// Whether a guest's message that starts with these bytes can matter. Skip any other unread.
    pub fn is_heeded(start: &[u8]) -> bool {
        Message::starts_control(start)
    }
}

impl Peers {
    /// How many [followers](Self::followers) to let in at once.
    pub const MAX_FOLLOWERS: usize = 128;

    /// What a dialler may be that is no contact, if it knows of the epochs up to `claimed`. It presents
    /// the key that it has in that epoch, so if this gives `None`, read the epoch and give it as `past`.
    pub fn guest(&self, key: PublicKey, claimed: u64, past: Option<&Epoch>) -> Option<Guest> {
        if claimed > self.latest.number() {
            return Some(Guest::UnknownPeer);
        }
        let has_had_a_seat = self.latest.retired().any(|(_, retired)| retired == key)
            || past.is_some_and(|epoch| epoch.holder_of(key).is_some());
        has_had_a_seat.then_some(Guest::FormerValidator)
    }

    /// Whether this peer sends the node its [signatures](Channel::Signatures): both have a seat.
    pub fn trades_signatures_with(&self, key: PublicKey) -> bool {
        let seat = |key| self.latest.holder_of(key);
        seat(self.own_key).and(seat(key)).is_some()
    }
}
