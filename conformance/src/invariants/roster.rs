//! All members have the same roster after the same commit, however each of them came by it.

use std::collections::BTreeMap;

use kith_core::ordering::Roster;
use kith_core::{NodeId, Round};

use super::{Act, Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct SameRoster {
    /// The first that a member had for each round. Each commit has a round of its own.
    agreed: BTreeMap<Round, (NodeId, Roster)>,
}

impl Invariant for SameRoster {
    fn observe(&mut self, _: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        if let Seen::InEpoch(roles, node, Act::Ticked(orderer)) = seen
            && let Some(roster) = orderer.roster()
            && roles.members.contains(node)
        {
            let agreed = self.agreed.entry(roster.round());
            let (first, theirs) = agreed.or_insert_with(|| (node, roster.clone()));
            require!(
                roster == theirs,
                "{} has {roster:?}, and {} has {theirs:?}",
                roles.name(node),
                roles.name(*first)
            );
        }
        Ok(())
    }
}
