//! Once the network is timely, every member commits each served member's transaction within a bound.

use std::collections::{BTreeMap, VecDeque};

use kith_core::ordering::{Note, Record};
use kith_core::replica::Write;
use kith_core::{Bytes, NodeId, NodeSet, Wave};
use kith_memory::Moment;

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct Timeliness {
    /// Each transaction with its author and the moment when it was stored, oldest first.
    stored: VecDeque<(Bytes, NodeId, Moment)>,
    /// The members that have yet to commit each of them.
    owed: BTreeMap<Bytes, NodeSet>,
    /// When the coin of each wave was first seen to pick a node outside the core.
    unlucky: BTreeMap<Wave, Moment>,
}

impl Invariant for Timeliness {
    fn observe(&mut self, cast: &Cast, node: NodeId, seen: Seen<'_>) -> Verdict {
        let Some(bound) = &cast.bound else {
            return Ok(());
        };
        match seen {
            Seen::Durable(Write::Record(Record::Transaction(bytes)))
                if bound.served.contains(node) =>
            {
                self.stored.push_back((bytes.clone(), node, cast.now));
                self.owed.insert(bytes.clone(), bound.served.clone());
            }
            _ if let Some(&Note::Leader(wave, leader)) = seen.note()
                && cast.roles(0).members.contains(node)
                && !bound.core.contains(leader) =>
            {
                self.unlucky.entry(wave).or_insert(cast.now);
            }
            Seen::Committed(commit) => {
                for transaction in commit.transactions() {
                    if let Some(members) = self.owed.get_mut(transaction.bytes) {
                        members.remove(node);
                    }
                }
                let is_settled = |owed: &BTreeMap<_, NodeSet>, bytes: &Bytes| {
                    owed.get(bytes).is_none_or(NodeSet::is_empty)
                };
                while let Some((bytes, ..)) = self
                    .stored
                    .pop_front_if(|(bytes, ..)| is_settled(&self.owed, bytes))
                {
                    self.owed.remove(&bytes);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn in_time(&self, cast: &Cast) -> Verdict {
        let now = cast.now;
        let (Some(bound), Some((bytes, author, stored))) = (&cast.bound, self.stored.front())
        else {
            return Ok(());
        };
        let start = bound.settled.max(*stored);
        let unlucky = self.unlucky.values().rev().take_while(|&&at| at >= start);
        let allowed = bound.commit + bound.unlucky_wave * unlucky.count() as u32;
        require!(
            now - start <= allowed,
            "a transaction that {} stored at {:.3?} is not committed by {} at {:.3?}, and the bound is {:.3?} from {:.3?}",
            cast.name(*author),
            *stored - Moment(0),
            cast.epoch(0).trust().names(&self.owed[bytes]).join(", "),
            now - Moment(0),
            allowed,
            start - Moment(0)
        );
        Ok(())
    }
}
