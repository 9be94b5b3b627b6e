//! No member releases a wave's coin, or makes its third vertex, before its core is fixed.
//!
//! The core is fixed once some member has had CONFIRMs from a quorum.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::ordering::{Action, Event, Message, Record, Vote};
use kith_core::{NodeId, NodeSet, Wave};

use super::{Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct CoinSecrecy {
    confirms: BTreeMap<(Wave, NodeId), NodeSet>,
    fixed: BTreeSet<Wave>,
}

impl CoinSecrecy {
    fn confirm(&mut self, roles: &Roles, node: NodeId, from: NodeId, vote: &Vote) {
        if let &Vote::Confirm(wave) = vote {
            let confirms = self.confirms.entry((wave, node)).or_default();
            confirms.insert(from);
            if roles.config.trust().formula(node).is_quorum(confirms) {
                self.fixed.insert(wave);
            }
        }
    }
}

impl Invariant for CoinSecrecy {
    fn name(&self) -> &'static str {
        "coin secrecy"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        if !roles.members.contains(node) {
            return Ok(());
        }
        let name = roles.name(node);
        match seen {
            Seen::Event(Event::Message {
                from,
                message: Message::Votes { votes, .. },
            }) => {
                votes
                    .iter()
                    .for_each(|vote| self.confirm(roles, node, *from, vote));
            }
            Seen::Durable(Record::Vote(vote)) => self.confirm(roles, node, node, vote),
            Seen::Durable(Record::Proposed(vertex)) => {
                if let Some(wave) = roles.config.schedule().wave_with(3, vertex.slot().round) {
                    require!(
                        self.fixed.contains(&wave),
                        "{name} passed the gate of wave {wave} too early"
                    );
                }
            }
            Seen::Action(Action::Send {
                message: Message::Coin { wave, .. },
                ..
            }) => {
                require!(
                    self.fixed.contains(wave),
                    "{name} released the coin of wave {wave} too early"
                );
            }
            _ => {}
        }
        Ok(())
    }
}
