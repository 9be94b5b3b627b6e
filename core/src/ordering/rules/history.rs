//! What follows from a commit: a new horizon, transactions to propose again, and pruning.

use crate::ordering::api::Link;
use crate::ordering::orderer::Actions;
use crate::ordering::{Action, Barrier, Commit, Decision, Note, Orderer, Record, Summary};
use crate::{CommitIndex, NodeId, NodeSet, Round, Slot};

impl Orderer {
    pub(crate) fn commit(&mut self, commit: Commit, how: Decision, out: &mut Actions) {
        out.push(Action::Store(Record::Commit(commit.summary().clone())));
        let last = self.chain.head().anchor;
        let passed = last.next().through(commit.anchor().round.minus(1));
        let skipped = passed.filter(|&round| self.schedule.anchor_after(last, round).is_some());
        out.extend(skipped.map(|round| Action::Note(Note::Skipped(round))));
        out.push(Action::Note(Note::Decided(commit.anchor(), how)));
        let has_lost_notices = self.apply_commit(&commit, out);
        if !self.has_forgotten() {
            self.alarm = None;
        }
        self.lag.note_commit();
        self.sync_timer.note_progress();
        // Vertices that came with the commit may be the parents of others.
        self.may_grow = true;
        self.reconsider_anchors(Round(0));
        self.peers.check_claims(&self.chain);
        if has_lost_notices || commit.vertices().iter().any(|v| !v.notices().is_empty()) {
            self.board.barrier = Barrier::Reading;
        }
        out.push(Action::Commit(commit));
    }

    /// Whether `summary` could be this node's next commit. A lying kernel or a damaged log can
    /// offer one that is not.
    pub(crate) fn is_plausible(&self, summary: &Summary) -> bool {
        let head = self.chain.head();
        let Some(anchor) = summary.anchor() else {
            return false;
        };
        let open = |slot: Slot| {
            slot.round >= self.chain.horizon()
                && !self.dag.committed(slot.round).contains(slot.author)
        };
        (summary.index, summary.previous) == (head.next, head.digest)
            && anchor.round <= head.anchor.plus(self.setup.config.max_undecided_rounds())
            && self
                .schedule
                .anchor_after(head.anchor, anchor.round)
                .is_some()
            && summary.entries.iter().all(|entry| open(entry.slot))
            && self.setup.config.could_commit(summary)
    }

    /// The change of state that a commit makes, in a run and in recovery alike. Tells whether notices
    /// of this node have fallen under the horizon.
    pub(crate) fn apply_commit(&mut self, commit: &Commit, out: &mut Actions) -> bool {
        let (summary, anchor) = (commit.summary(), commit.anchor());
        for entry in &summary.entries {
            let instance = self.dag.instance_mut(entry.slot);
            instance.certify(&self.setup.view, entry.digest);
            self.dag.commit(entry.slot);
            self.lacking.remove(&entry.slot);
        }
        let old_horizon = self.chain.horizon();
        self.chain.unstable.push_back(Link {
            next: summary.index.next(),
            digest: commit.digest(),
            anchor: anchor.round,
            slots: summary.entries.iter().map(|entry| entry.slot).collect(),
        });
        let trust = self.setup.config.trust();
        self.dates.advance(commit, trust);
        if self.schedule.is_fast_lane() {
            let committed = |round| self.dag.committed(round);
            for (node, until) in self.roster.advance(commit, committed, trust) {
                out.push(Action::Note(Note::SitsOut(node, until)));
            }
        }
        let mut has_lost_notices = false;
        // Latest first, so that the oldest transactions end up at the front of the queue.
        for round in (old_horizon.0..self.chain.horizon().0).rev().map(Round) {
            if self.dag.abandon(round).contains(self.me())
                && let Some(vertex) = self.dag.vertex(Slot::new(round, self.me()))
            {
                self.queue.restore(vertex);
                self.fell_behind = true;
                has_lost_notices |= !vertex.notices().is_empty();
                out.push(Action::Note(Note::Requeued(round)));
            }
        }
        has_lost_notices
    }

    /// The nodes known to share this node's commits before `next`.
    ///
    /// A peer that is ahead reports a digest that this node cannot check, perhaps for ever. So its
    /// word that those commits are stable counts too. The foremost can check all others.
    pub(crate) fn agreeing(&self, next: CommitIndex) -> NodeSet {
        let mut agreeing = self
            .peers
            .select(|peer| peer.agreed.max(peer.stable) >= next);
        agreeing.insert(self.me());
        agreeing
    }

    /// A commit is stable when a quorum has it, or when a kernel, and so a member, says that it is.
    pub(crate) fn stabilise(&mut self, out: &mut Actions) {
        if !core::mem::take(&mut self.peers.changed) {
            return;
        }
        let view = &self.setup.view;
        let is_stable = |&next: &CommitIndex| {
            view.is_quorum(&self.agreeing(next))
                || view.is_kernel(&self.peers.select(|peer| peer.stable >= next))
        };
        let first = self.chain.stable.next.next();
        let candidates = first.through(self.chain.head().next);
        if let Some(stable) = candidates.take_while(is_stable).last() {
            out.push(Action::Store(Record::Stable(stable)));
            self.apply_stable(stable);
            self.may_grow = true;
            self.reconsider_anchors(Round(0));
        }
    }

    pub(crate) fn apply_stable(&mut self, stable: CommitIndex) {
        while self.chain.stable.next < stable
            && let Some(slots) = self.chain.stabilise_one()
        {
            for slot in slots {
                self.dag.release(slot);
            }
        }
        let floor = self.chain.floor();
        self.dag.prune(floor);
        self.waves.prune(self.schedule.wave_of(floor));
        let forgotten = ..Slot::new(floor, NodeId(0));
        self.lacking.extract_if(forgotten, |_, _| true).count();
    }
}
