//! What one member commits, every member commits in the end.

use std::collections::BTreeMap;

use kith_core::{CommitIndex, NodeId};

use super::{Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct Agreement {
    next: BTreeMap<NodeId, CommitIndex>,
}

impl Invariant for Agreement {
    fn name(&self) -> &'static str {
        "agreement"
    }

    fn observe(&mut self, _roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        if let Seen::Committed(commit) = seen {
            self.next.insert(node, commit.index().next());
        }
        Ok(())
    }

    fn at_rest(&self, roles: &Roles) -> Verdict {
        let made = |node| self.next.get(&node).copied().unwrap_or_default();
        let most = roles.members.iter().map(made).max().unwrap_or_default();
        for node in roles.members.iter() {
            require!(
                made(node) == most,
                "{} has only {} of {most} commits",
                roles.name(node),
                made(node)
            );
        }
        Ok(())
    }
}
