//! Waiting a little for the vertices of a front or a leader. No timeout enters the order.

use crate::NodeSet;
use crate::ordering::{Anchor, Orderer};

impl Orderer {
    /// Whether this node, which has a quorum in its round, should stay there for now.
    pub(crate) fn waits_for_anchor(&mut self) -> bool {
        let Some(now) = self.clock.now().filter(|_| self.schedule.is_fast_lane()) else {
            return false;
        };
        // A node that is behind has no say in these anchors, and its rounds take no time.
        let is_behind = self.round <= self.chain.head().anchor
            || self
                .setup
                .view
                .is_quorum(self.dag.inserted(self.round.next()));
        if is_behind {
            return false;
        }
        let deadline = self
            .patience
            .deadline(self.round, now, self.clock.is_coarse());
        !self.awaited().is_subset(self.dag.inserted(self.round)) && self.clock.holds_until(deadline)
    }

    fn awaited(&self) -> NodeSet {
        let anchor = self
            .schedule
            .anchor_after(self.chain.head().anchor, self.round);
        if anchor == Some(Anchor::Front) {
            return self.roster.front().clone();
        }
        // This round holds a front too if those before it turn out to be committed. Whoever missed
        // the last one is not waited for again.
        let mut awaited = self
            .dag
            .inserted(self.round.minus(1))
            .intersection(self.roster.front());
        if anchor == Some(Anchor::Leader) {
            awaited.insert(self.roster.leader());
        }
        awaited
    }
}
