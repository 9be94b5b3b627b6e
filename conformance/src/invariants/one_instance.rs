//! No key votes twice in a slot, because one log alone votes for each seat of each epoch, however
//! many instances of the node there are. The check for equivocation holds that log to its word.

use std::collections::BTreeMap;

use kith_core::NodeId;

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct OneInstance {
    /// The host that has voted for each position of each epoch.
    voters: BTreeMap<(u64, Option<NodeId>), NodeId>,
}

impl Invariant for OneInstance {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        if let Some((epoch, _)) = seen.vote() {
            let (name, seat) = (cast.name(host), cast.seat_of(host, epoch));
            require!(
                seat.is_some(),
                "an instance of {name} votes in epoch {epoch}, whose seat is not its own"
            );
            require!(
                *self.voters.entry((epoch, seat)).or_insert(host) == host,
                "two instances of {name} vote in epoch {epoch}"
            );
        }
        Ok(())
    }
}
