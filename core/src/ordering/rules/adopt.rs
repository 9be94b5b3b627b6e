//! When to catch up, and adopting the commits that [`CatchUp`] has fetched.

use alloc::vec::Vec;

use crate::coin::Toss;
use crate::ordering::catch_up::CatchUp;
use crate::ordering::limits::LOOKAHEAD_ROUNDS;
use crate::ordering::orderer::{Actions, send};
use crate::ordering::{
    Action, Alarm, Barrier, Commit, Decision, Entry, Orderer, Record, Summary, Vertex,
};
use crate::{NodeSet, Round};

/// A node that is this far behind catches up at once, before it has to put messages aside.
const FAR_ROUNDS: u64 = LOOKAHEAD_ROUNDS / 2;

impl Orderer {
    fn is_behind(&self) -> bool {
        let ahead = self.peers.select(|peer| peer.next > self.chain.head().next);
        self.setup.view.is_kernel(&ahead)
    }

    fn is_far_behind(&self) -> bool {
        let head = self.chain.head();
        let far = self
            .peers
            .select(|p| p.next > head.next && p.anchor > head.anchor.plus(FAR_ROUNDS));
        self.setup.view.is_kernel(&far) || self.lacks_own_share()
    }

    /// Whether a kernel has committed past a wave whose coin stays shut here without this node's own
    /// share. That comes only with its third vertex, and each round up to there takes a round trip.
    fn lacks_own_share(&self) -> bool {
        let view = &self.setup.view;
        let wave = self.next_release.max(self.first_open_wave());
        let is_shut = |toss: &Toss| toss.leader().is_none() && !toss.senders().is_empty();
        self.waves.get(wave).is_some_and(|w| is_shut(&w.toss))
            && !view.is_quorum(&view.peers)
            && view.is_kernel(&self.waivers(wave))
            // A liar's anchor counts above. Catching up would end in the step that began it.
            && self.is_behind()
    }

    /// Whether a kernel is a whole horizon ahead with stable commits, which are sure to come without
    /// this node's help. Its vertices would be too old to matter, or only fill its own memory.
    pub(crate) fn is_under_peers_horizon(&self) -> bool {
        let head = self.chain.head();
        let reach = head.anchor.plus(self.setup.config.horizon_rounds());
        let beyond = || {
            self.peers
                .select(|peer| peer.stable > head.next && peer.anchor > reach)
        };
        self.catch_up.is_some() && self.setup.view.is_kernel(&beyond())
    }

    pub(crate) fn tick_catch_up(&mut self) {
        self.lag.tick(|| self.peers.kernel_next(&self.setup.view));
        let next = self.chain.head().next;
        if let Some(catch_up) = &mut self.catch_up {
            catch_up.tick();
        } else if self.lag.is_overdue(next)
            || (self.lag.is_stalled() && self.is_behind())
            || self.lacks_own_share()
        {
            self.start_catching_up();
        }
    }

    fn start_catching_up(&mut self) {
        let (setup, next) = (&self.setup, self.chain.head().next);
        self.catch_up = Some(CatchUp::new(&setup.config, &setup.view, next).into());
    }

    pub(crate) fn catch_up(&mut self, out: &mut Actions) {
        if self.catch_up.is_none() && self.peers.changed && self.is_far_behind() {
            self.start_catching_up();
        }
        let Some(mut catch_up) = self.catch_up.take() else {
            return;
        };
        // Commits that the DAG has brought meanwhile show that it works again.
        let overtaken = catch_up.next() < self.chain.head().next;
        let raised = self.alarm;
        self.adopt_fetched(&mut catch_up, out);
        let finished = catch_up.vouched().is_none() && !self.is_behind();
        let is_close = !self.is_far_behind() && !self.lag.is_overdue(self.chain.head().next);
        if finished || (overtaken && is_close) {
            // Whatever was dropped beyond the window is within it now.
            return self.ask_for_missed(self.setup.view.peers.clone(), out);
        }
        for (peer, question) in catch_up.ask(|peer| self.peers.get(peer).next) {
            send(NodeSet::of(peer), question, out);
        }
        if let Some(alarm) = catch_up.behind_retention() {
            // A commit clears the alarm, but one that still holds is no news.
            self.alarm = self.alarm.or(raised);
            self.raise(alarm, out);
        }
        self.catch_up = Some(catch_up);
    }

    fn adopt_fetched(&mut self, catch_up: &mut CatchUp, out: &mut Actions) {
        loop {
            catch_up.advance(self.chain.head().next);
            let is_free = self.board.barrier == Barrier::Lifted;
            let Some(summary) = catch_up.vouched().filter(|_| is_free) else {
                return;
            };
            let verdict = if !self.is_plausible(summary) {
                Err(Alarm::Diverged(summary.index))
            } else if let Some(round) = self.forgotten_in(summary) {
                Err(Alarm::ForgottenVertex(round))
            } else if let Some(commit) = catch_up.complete(|entry| self.find_vertex(entry))
                && commit.anchor().round <= self.last_round_allowed()
            {
                self.adopt(commit, out)
            } else {
                return;
            };
            if let Err(alarm) = verdict {
                catch_up.refuse();
                return self.object(alarm, out);
            }
        }
    }

    /// Takes the next commit on the word of a quorum's signatures, which also make it stable.
    /// Tells whether it has, and raises an alarm if not. The caller looks for [forgotten](Self::forgotten_in) vertices.
    pub(crate) fn adopt_proven(&mut self, commit: Commit, out: &mut Actions) -> bool {
        let is_past_the_end = self.board.barrier != Barrier::Lifted;
        let verdict = if is_past_the_end || !self.is_plausible(commit.summary()) {
            Err(Alarm::Diverged(commit.index()))
        } else {
            self.stabilise_all(out);
            self.adopt(commit, out)
        };
        match verdict {
            Ok(()) => self.stabilise_all(out),
            Err(alarm) => self.object(alarm, out),
        }
        verdict.is_ok()
    }

    fn stabilise_all(&mut self, out: &mut Actions) {
        let next = self.chain.head().next;
        if self.chain.stable.next < next {
            out.push(Action::Store(Record::Stable(next)));
            self.apply_stable(next);
        }
    }

    fn object(&mut self, alarm: Alarm, out: &mut Actions) {
        if let Alarm::ForgottenVertex(round) = alarm
            && !self.has_forgotten()
        {
            out.push(Action::Store(Record::Forgotten(round)));
        }
        self.raise(alarm, out);
    }

    fn find_vertex(&self, entry: &Entry) -> Option<Vertex> {
        let held = self.dag.vertex(entry.slot);
        let held = held.filter(|vertex| vertex.digest() == entry.digest);
        held.or_else(|| self.parked.vertex(entry.slot)).cloned()
    }

    /// The round of a vertex of this node that the commit has and the log lacks.
    pub(crate) fn forgotten_in(&self, summary: &Summary) -> Option<Round> {
        let is_unknown = |entry: &&Entry| {
            let held = || self.dag.vertex(entry.slot).map(Vertex::digest);
            entry.slot.author == self.me() && held() != Some(entry.digest)
        };
        Some(summary.entries.iter().find(is_unknown)?.slot.round)
    }

    /// Holds a vertex that the peers have certified or committed. One of this node comes from a later
    /// copy of its log, and what that has proposed must not be proposed again.
    pub(crate) fn hold_fetched(&mut self, vertex: Vertex) {
        let slot = vertex.slot();
        if slot.author == self.me() {
            let is_replaced = |own: &&Vertex| own.slot() == slot;
            if let Some(own) = self.dag.unordered_of(slot.author).find(is_replaced) {
                self.queue.restore(own);
            }
            self.queue.remove_those_of(&vertex);
            self.dag.expect_commit(&vertex, self.chain.horizon());
        }
        self.dag.hold(vertex);
    }

    fn adopt(&mut self, commit: Commit, out: &mut Actions) -> Result<(), Alarm> {
        let vertices = commit.vertices().iter();
        let new: Vec<_> = vertices
            .filter(|&vertex| self.dag.vertex(vertex.slot()) != Some(vertex))
            .collect();
        for vertex in &new {
            if self.check_form(vertex).is_err() || !self.setup.accepts_vertex(vertex) {
                return Err(Alarm::RefusedVertex(vertex.slot()));
            }
        }
        for vertex in new {
            out.push(Action::Store(Record::Held(vertex.clone())));
            self.hold_fetched(vertex.clone());
        }
        self.commit(commit, Decision::CaughtUp, out);
        self.stabilise(out);
        Ok(())
    }
}
