//! A member delivers a correct author's transaction at most once, and only if it was submitted.

use std::collections::BTreeMap;

use kith_core::ordering::Record;
use kith_core::{Bytes, NodeId, NodeSet};

use super::{Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct Integrity {
    /// Each submitted transaction, with its author and the members that have delivered it.
    submitted: BTreeMap<Bytes, (NodeId, NodeSet)>,
}

impl Invariant for Integrity {
    fn name(&self) -> &'static str {
        "integrity"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        match seen {
            Seen::Durable(Record::Transaction(bytes)) => {
                self.submitted.insert(bytes.clone(), (node, NodeSet::new()));
            }
            Seen::Committed(commit) if roles.members.contains(node) => {
                for transaction in commit
                    .transactions()
                    .filter(|t| roles.correct.contains(t.author))
                {
                    let (name, author) = (roles.name(node), roles.name(transaction.author));
                    let Some((_, delivered)) = self
                        .submitted
                        .get_mut(transaction.bytes)
                        .filter(|(by, _)| *by == transaction.author)
                    else {
                        return Err(format!(
                            "{name} delivered a transaction that {author} never took"
                        ));
                    };
                    // An outsider that has been lied to about the history may propose one again.
                    let first =
                        delivered.insert(node) || !roles.members.contains(transaction.author);
                    require!(first, "{name} delivered a transaction of {author} twice");
                }
            }
            _ => {}
        }
        Ok(())
    }
}
