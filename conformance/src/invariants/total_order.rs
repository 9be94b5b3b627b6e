//! All members make the same commits, and every correct node makes its own as one chain.

use std::collections::BTreeMap;

use kith_core::ordering::Action;
use kith_core::{Digest, NodeId};

use super::{Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct TotalOrder {
    /// The first digest that a member had at each index.
    agreed: Vec<(NodeId, Digest)>,
    /// Each node's number of commits, and its last digest.
    heads: BTreeMap<NodeId, (u64, Digest)>,
}

impl Invariant for TotalOrder {
    fn name(&self) -> &'static str {
        "total order"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        let (Seen::Committed(commit) | Seen::Action(Action::Commit(commit))) = seen else {
            return Ok(());
        };
        let (name, index) = (roles.name(node), commit.index().0);
        let head = self.heads.entry(node).or_insert((0, roles.config.digest()));
        if matches!(seen, Seen::Committed(_)) {
            require!(
                *head == (index, commit.summary().previous),
                "commit {index} of {name} does not follow its last"
            );
            *head = (index + 1, commit.digest());
        }
        require!(
            *head == (index + 1, commit.digest()),
            "{name} emitted commit {index}, but has not stored it"
        );
        if roles.members.contains(node) {
            if self.agreed.len() as u64 == index {
                self.agreed.push((node, commit.digest()));
            }
            let (first, digest) = self.agreed[index as usize];
            require!(
                digest == commit.digest(),
                "{name} and {} differ at commit {index}",
                roles.name(first)
            );
        }
        Ok(())
    }
}
