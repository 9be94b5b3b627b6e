//! Which anchor to commit next.

use crate::ordering::orderer::Actions;
use crate::ordering::{Anchor, Commit, Decision, Orderer};
use crate::{NodeId, NodeSet, Round, Slot};

/// A node without a committed vertex in this many rounds before the last anchor loses its turn.
const LIVENESS_ROUNDS: u64 = 4;

impl Orderer {
    pub(crate) fn reconsider_anchors(&mut self, changed: Round) {
        self.undecided_change = Some(self.undecided_change.map_or(changed, |r| r.min(changed)));
    }

    /// Commits one anchor at a time, because each commit can change whose turn is next.
    pub(crate) fn decide(&mut self, out: &mut Actions) {
        while let Some(changed) = self.undecided_change.take()
            && let Some(supported) = self.first_supported_anchor(changed)
            && let Some(anchor) = self.walk_back(supported)
            && anchor.round <= self.last_round_allowed()
        {
            let head = self.chain.head();
            let history = self.dag.new_history(anchor, self.chain.horizon());
            let how = if anchor == supported {
                Decision::Direct
            } else {
                Decision::Indirect
            };
            if let Some(commit) = Commit::new(head.next, head.digest, history) {
                self.commit(commit, how, out);
            }
        }
    }

    /// The earliest undecided anchor that the changes from round `changed` on have given support.
    fn first_supported_anchor(&self, changed: Round) -> Option<Slot> {
        // Support comes from at most three rounds after an anchor.
        let mut round = self
            .schedule
            .next_anchor_round(self.chain.head().anchor.max(changed.minus(4)));
        while !self.dag.inserted(round.next()).is_empty() {
            // No later anchor can be committed before this one's coin is known.
            let anchor = Slot::new(round, self.anchor_author(round)?);
            round = self.schedule.next_anchor_round(round);
            if self.is_supported(anchor, round) {
                return Some(anchor);
            }
        }
        None
    }

    /// Whether, in a round before `next_anchor`, a quorum of any node has strong paths to `anchor`.
    fn is_supported(&self, anchor: Slot, next_anchor: Round) -> bool {
        let mut supporters = NodeSet::of(anchor.author);
        anchor
            .round
            .next()
            .through(next_anchor.minus(1))
            .any(|round| {
                supporters = self.dag.children(round, &supporters);
                self.setup.config.trust().is_any_quorum(&supporters)
            })
    }

    /// Follows strong paths back from anchor to anchor, and returns the earliest undecided one.
    /// `None` while the coin of a wave on the way is unknown.
    fn walk_back(&self, mut anchor: Slot) -> Option<Slot> {
        let mut reached = NodeSet::of(anchor.author);
        for round in self
            .chain
            .head()
            .anchor
            .next()
            .through(anchor.round.minus(1))
            .rev()
        {
            reached = self.dag.parents(round.next(), &reached);
            if self.schedule.anchor_at(round).is_some() {
                let author = self.anchor_author(round)?;
                if reached.contains(author) {
                    (anchor, reached) = (Slot::new(round, author), NodeSet::of(author));
                }
            }
        }
        Some(anchor)
    }

    fn anchor_author(&self, round: Round) -> Option<NodeId> {
        match self.schedule.anchor_at(round)? {
            Anchor::Coin(wave) => self.waves.leader(wave),
            Anchor::Fixed(turn) => self.fixed_author(turn),
        }
    }

    /// The top tier takes turns, and those whom the history shows alive stand in for the rest.
    ///
    /// It reads only what is committed. So nodes with the same commits see the same anchors after
    /// them, and agree on the first of these to commit.
    fn fixed_author(&self, turn: u64) -> Option<NodeId> {
        let pick = |nodes: &NodeSet| {
            nodes
                .iter()
                .nth(turn.checked_rem(nodes.len() as u64)? as usize)
        };
        let (top_tier, last) = (&self.setup.view.top_tier, self.chain.head().anchor);
        let mut alive = NodeSet::new();
        for round in last.minus(LIVENESS_ROUNDS).through(last) {
            alive.insert_all(self.dag.committed(round));
        }
        let nominal = pick(top_tier)?;
        if last.0 <= LIVENESS_ROUNDS || alive.contains(nominal) {
            Some(nominal)
        } else {
            pick(&alive.intersection(top_tier)).or(Some(nominal))
        }
    }
}
