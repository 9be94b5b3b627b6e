//! In each wave, the members' fourth vertices all reach one member's quorum of first vertices.
//!
//! In the fast lane that covers the vertices which are made while no member has waived the wave.

use std::collections::BTreeMap;

use kith_core::ordering::{Record, Vertex};
use kith_core::{NodeId, NodeSet, Round, Slot, Wave};

use super::waivers::Waivers;
use super::{Act, Cast, Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct CommonCore {
    /// The vertex that each member holds for a slot, until it joins that member's DAG.
    held: BTreeMap<(NodeId, Slot), Vertex>,
    /// The members' DAG.
    dag: BTreeMap<Slot, Vertex>,
    /// The first vertices that every fourth vertex so far reaches.
    cores: BTreeMap<Wave, NodeSet>,
    waivers: Waivers,
}

impl CommonCore {
    /// `None` if a vertex is missing, which only those under the horizon are.
    fn parents(&self, round: Round, authors: &NodeSet) -> Option<NodeSet> {
        authors.iter().try_fold(NodeSet::new(), |parents, author| {
            Some(parents.union(self.dag.get(&Slot::new(round, author))?.strong_edges()))
        })
    }

    fn join(&mut self, roles: &Roles, node: NodeId, slot: Slot) -> Verdict {
        if let Some(vertex) = self.held.remove(&(node, slot)) {
            let first = self.dag.entry(slot).or_insert_with(|| vertex.clone());
            require!(
                *first == vertex,
                "the members have two vertices of {} in round {}",
                roles.name(slot.author),
                slot.round
            );
        }
        Ok(())
    }

    fn narrow(&mut self, roles: &Roles, vertex: &Vertex) -> Verdict {
        let (trust, Slot { round, author }) = (roles.config.trust(), vertex.slot());
        // A vertex on another node's quorum only fills a wave that is decided.
        if let Some(wave) = roles.config.schedule().wave_with(4, round)
            && !self.waivers.is_unpromised(wave)
            && trust.formula(author).is_quorum(vertex.strong_edges())
            && let Some(second) = self.parents(round.minus(1), vertex.strong_edges())
            && let Some(first) = self.parents(round.minus(2), &second)
        {
            let core = self.cores.entry(wave).or_insert_with(|| first.clone());
            *core = core.intersection(&first);
            let holds = roles
                .members
                .iter()
                .any(|member| trust.formula(member).is_quorum(core));
            require!(
                holds,
                "wave {wave} has none: all reach only {}",
                trust.names(core).join(", ")
            );
        }
        Ok(())
    }
}

impl Invariant for CommonCore {
    fn observe(&mut self, _: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::InEpoch(roles, node, act) = seen else {
            return Ok(());
        };
        self.waivers.observe(roles, node, act);
        let (Act::Stored(record), true) = (act, roles.members.contains(node)) else {
            return Ok(());
        };
        if let Some(vertex) = record.vertex() {
            self.held.insert((node, vertex.slot()), vertex.clone());
        }
        match record {
            Record::Proposed(vertex) => self.narrow(roles, vertex),
            &Record::Inserted(slot) => self.join(roles, node, slot),
            Record::Commit(summary) => summary
                .entries
                .iter()
                .try_for_each(|e| self.join(roles, node, e.slot)),
            _ => Ok(()),
        }
    }
}
