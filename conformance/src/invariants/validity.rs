//! Every member delivers, in the end, each transaction that a member has stored.

use std::collections::BTreeMap;

use kith_core::ordering::Record;
use kith_core::{Bytes, NodeId, NodeSet};

use super::{Invariant, Roles, Seen, Verdict};

#[derive(Default)]
pub(super) struct Validity {
    /// Each transaction's author, and the members that have yet to deliver it.
    owed: BTreeMap<Bytes, (NodeId, NodeSet)>,
}

impl Invariant for Validity {
    fn name(&self) -> &'static str {
        "validity"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        match seen {
            Seen::Durable(Record::Transaction(bytes)) if roles.members.contains(node) => {
                self.owed
                    .insert(bytes.clone(), (node, roles.members.clone()));
            }
            Seen::Committed(commit) => {
                for transaction in commit.transactions() {
                    if let Some((_, members)) = self.owed.get_mut(transaction.bytes)
                        && members.remove(node)
                        && members.is_empty()
                    {
                        self.owed.remove(transaction.bytes);
                    }
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn at_rest(&self, roles: &Roles) -> Verdict {
        let Some((author, members)) = self.owed.values().next() else {
            return Ok(());
        };
        Err(format!(
            "{} transactions are undelivered, among them one of {} at {}",
            self.owed.len(),
            roles.name(*author),
            roles.config.trust().names(members).join(", ")
        ))
    }
}
