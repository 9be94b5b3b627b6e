//! Applying the commit rule to this node's DAG.

use crate::Round;
use crate::ordering::commit_rule::{self, Choice, List};
use crate::ordering::orderer::Actions;
use crate::ordering::{Barrier, Commit, Orderer};

impl Orderer {
    pub(crate) fn reconsider_anchors(&mut self, changed: Round) {
        self.undecided_change = Some(self.undecided_change.map_or(changed, |r| r.min(changed)));
    }

    /// Commits one anchor at a time, because each commit changes which may follow.
    pub(crate) fn decide(&mut self, out: &mut Actions) {
        while let Some(changed) = self.undecided_change.take()
            && self.board.barrier == Barrier::Lifted
            && let Some(choice) = self.settled_anchor(changed).or_else(|| self.shortcut())
            && choice.round <= self.last_round_allowed()
        {
            let (head, horizon) = (self.chain.head(), self.chain.horizon());
            let history = self.dag.new_history(choice.round, &choice.authors, horizon);
            let time_ms = self.dates.time_of(&history, self.trust());
            if let Some(commit) = Commit::dated(head.next, head.digest, time_ms, history) {
                self.commit(commit, choice.decision, out);
            }
        }
    }

    fn settled_anchor(&self, changed: Round) -> Option<Choice> {
        let anchors = List {
            schedule: self.schedule,
            last: self.chain.head().anchor,
            top_tier: &self.setup.view.top_tier,
            roster: &self.roster,
            committed: |round| self.dag.committed(round),
            coin: |wave| self.waves.leader(wave),
        };
        commit_rule::next_commit(&self.dag, &anchors, self.trust(), changed)
    }

    /// Only for a commit that delivers something: peers at rest would never follow an empty one.
    fn shortcut(&self) -> Option<Choice> {
        let roster = self.roster().filter(|_| self.dag.has_unordered())?;
        let (last, own) = (self.chain.head().anchor, &self.setup.view.formula);
        commit_rule::shortcut(&self.dag, last, roster.front(), own).filter(|front| {
            self.dag
                .delivers_transactions(front.round, &front.authors, self.chain.horizon())
        })
    }
}
