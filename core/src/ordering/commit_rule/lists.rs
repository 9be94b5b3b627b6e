//! The two lists of anchors: that of fixed anchors between waves, and the fast lane's.

use super::{Anchors, Roster};
use crate::ordering::{Anchor, Schedule};
use crate::{NodeId, NodeSet, Round, Wave};

/// A node without a committed vertex in this many rounds before the last anchor loses its turn.
const LIVENESS_ROUNDS: u64 = 4;

/// It reads only the commits and the coin, so nodes with the same commits see the same anchors.
pub(crate) struct List<'a, C, L> {
    pub(crate) schedule: Schedule,
    pub(crate) last: Round,
    pub(crate) top_tier: &'a NodeSet,
    pub(crate) roster: &'a Roster,
    /// The authors with a committed vertex in a round.
    pub(crate) committed: C,
    /// The leader of a wave, once its coin is open.
    pub(crate) coin: L,
}

impl<'a, C, L> Anchors for List<'a, C, L>
where
    C: Fn(Round) -> &'a NodeSet,
    L: Fn(Wave) -> Option<NodeId>,
{
    fn last(&self) -> Round {
        self.last
    }

    fn has_anchor(&self, round: Round) -> bool {
        self.schedule.anchor_after(self.last, round).is_some()
    }

    fn authors(&self, round: Round) -> Option<NodeSet> {
        let author = match self.schedule.anchor_after(self.last, round)? {
            Anchor::Front => return Some(self.roster.front().clone()),
            Anchor::Leader => Some(self.roster.leader()),
            Anchor::Coin(wave) => (self.coin)(wave),
            Anchor::Fixed(turn) => self.fixed_author(turn),
        };
        author.map(NodeSet::of)
    }
}

impl<'a, C: Fn(Round) -> &'a NodeSet, L> List<'a, C, L> {
    /// The top tier takes turns, and those whom the history shows alive stand in for the rest.
    fn fixed_author(&self, turn: u64) -> Option<NodeId> {
        let mut alive = NodeSet::new();
        for round in self.last.minus(LIVENESS_ROUNDS).through(self.last) {
            alive.insert_all((self.committed)(round));
        }
        let nominal = in_turn(self.top_tier, turn)?;
        if self.last.0 <= LIVENESS_ROUNDS || alive.contains(nominal) {
            Some(nominal)
        } else {
            in_turn(&alive.intersection(self.top_tier), turn).or(Some(nominal))
        }
    }
}

pub(super) fn in_turn(nodes: &NodeSet, turn: u64) -> Option<NodeId> {
    let position = turn.checked_rem(nodes.len() as u64)?;
    nodes.iter().nth(position as usize)
}
