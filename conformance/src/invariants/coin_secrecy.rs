//! No member releases a wave's coin, or makes its third vertex, before its core is fixed.
//!
//! The core is fixed once some member has had CONFIRMs from a quorum. A peer's report that it has
//! waived the wave is such a vote. In the fast lane, a wave that a member has waived needs no core.
//!
//! Whatever others say, a correct node gives a share only for a wave that it has waived itself, or
//! in which it has made its third vertex.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::ordering::{Message, Record, Vote};
use kith_core::{NodeId, NodeSet, Round, Wave};

use super::waivers::Waivers;
use super::{Act, Cast, Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct CoinSecrecy {
    confirms: BTreeMap<(Wave, NodeId), NodeSet>,
    /// For each member, the latest anchor that each peer has reported to it.
    reports: BTreeMap<NodeId, BTreeMap<NodeId, Round>>,
    /// The round of each node's latest vertex.
    rounds: BTreeMap<NodeId, Round>,
    waivers: Waivers,
    fixed: BTreeSet<Wave>,
}

impl CoinSecrecy {
    fn confirm(&mut self, node: NodeId, from: NodeId, vote: &Vote) {
        if let &Vote::Confirm(wave) = vote {
            self.confirms.entry((wave, node)).or_default().insert(from);
        }
    }

    fn hear(&mut self, node: NodeId, from: NodeId, message: &Message) {
        if let Message::Votes { progress, .. } | Message::Sync { progress, .. } = message {
            let reports = self.reports.entry(node).or_default();
            let reported = reports.entry(from).or_default();
            *reported = progress.anchor.max(*reported);
        }
        if let Message::Votes { votes, .. } = message {
            votes.iter().for_each(|vote| self.confirm(node, from, vote));
        }
    }

    fn has_quorum(&self, roles: &Roles, member: NodeId, wave: Wave) -> bool {
        let confirms = self.confirms.get(&(wave, member));
        let mut confirms = confirms.cloned().unwrap_or_default();
        for (&peer, &anchor) in self.reports.get(&member).into_iter().flatten() {
            if wave < roles.config.schedule().first_open_wave(anchor) {
                confirms.insert(peer);
            }
        }
        roles.config.trust().formula(member).is_quorum(&confirms)
    }

    fn may_open(&mut self, roles: &Roles, wave: Wave) -> bool {
        if self.waivers.is_unpromised(wave) || self.fixed.contains(&wave) {
            return true;
        }
        let has_quorum = |member| self.has_quorum(roles, member, wave);
        roles.members.iter().any(has_quorum) && self.fixed.insert(wave)
    }
}

impl Invariant for CoinSecrecy {
    fn observe(&mut self, _: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::InEpoch(roles, node, act) = seen else {
            return Ok(());
        };
        self.waivers.observe(roles, node, act);
        let (name, is_member) = (roles.name(node), roles.members.contains(node));
        let schedule = roles.config.schedule();
        match act {
            Act::Heard(from, message) if is_member => {
                self.hear(node, from, message);
            }
            Act::Stored(Record::Vote(vote)) if is_member => self.confirm(node, node, vote),
            Act::Stored(Record::Proposed(vertex)) => {
                self.rounds.insert(node, vertex.slot().round);
                if let Some(wave) = schedule.wave_with(3, vertex.slot().round) {
                    require!(
                        !is_member || self.may_open(roles, wave),
                        "{name} passed the gate of wave {wave} too early"
                    );
                }
            }
            Act::Sent(&Message::Coin { wave, .. }) => {
                let has_third = self.rounds.get(&node) >= Some(&schedule.round_of(wave, 3));
                require!(
                    has_third || self.waivers.has_waived(node, wave),
                    "{name} gave a share of wave {wave} before its third vertex, and has not waived it"
                );
                require!(
                    !is_member || self.may_open(roles, wave),
                    "{name} released the coin of wave {wave} too early"
                );
            }
            _ => {}
        }
        Ok(())
    }
}
