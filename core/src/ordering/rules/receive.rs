//! From a vertex's arrival, through its broadcast, to its place in the DAG.

use alloc::vec::Vec;

use crate::broadcast::instance::{Outcome, Phase, Verdict};
use crate::gather::gate::Signal;
use crate::ordering::limits::LOOKAHEAD_ROUNDS;
use crate::ordering::orderer::Actions;
use crate::ordering::state::Early;
use crate::ordering::{Action, Note, Orderer, Progress, Record, Vertex, Vote};
use crate::{Digest, Fault, NodeId, Round, Slot};

impl Orderer {
    /// The last round that this node listens to. What lies beyond is parked while it catches up,
    /// and otherwise dropped and asked for later.
    pub(crate) fn window_end(&self) -> Round {
        self.round
            .max(self.chain.head().anchor)
            .plus(LOOKAHEAD_ROUNDS)
    }

    pub(crate) fn is_slot(&self, slot: Slot) -> bool {
        slot.round > Round(0) && slot.author.index() < self.trust().size()
    }

    pub(crate) fn upon_vertex(
        &mut self,
        from: NodeId,
        vertex: Vertex,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if let Some(early) = self.take_vertex(from, vertex, out)?
            && from == early.slot().author
        {
            self.park(from, early.slot().round, Early::Vertex(early));
        }
        Ok(())
    }

    /// Gives back a vertex for which there is no room yet.
    fn take_vertex(
        &mut self,
        from: NodeId,
        vertex: Vertex,
        out: &mut Actions,
    ) -> Result<Option<Vertex>, Fault> {
        let (slot, digest) = (vertex.slot(), vertex.digest());
        if let Some(catch_up) = &mut self.catch_up
            && catch_up.upon_vertex(from, &vertex)
        {
            return Ok(None);
        }
        self.check_form(&vertex)?;
        let certified = self.dag.certified(slot) == Some(digest);
        let from_author = from == slot.author;
        // Nodes of the first release accept other encodings too, and may have certified one. A
        // correct peer passes such a vertex on, so only its author is at fault.
        if !vertex.is_canonical() && !certified {
            return (!from_author).then_some(None).ok_or(Fault::Malformed);
        }
        if self.declines(&vertex) && !certified {
            return Ok(None);
        }
        if slot.round > self.window_end() {
            return Ok(Some(vertex));
        }
        let settled = self.dag.committed(slot.round).contains(slot.author);
        if slot.round < self.dag.floor() || slot.author == self.me() || settled {
            return Ok(None);
        }
        let instance = self.dag.instance_mut(slot);
        let verdict = instance.judge(&self.setup.view, digest, from_author)?;
        if verdict != Verdict::Ignore && !self.has_room_for(&vertex, certified) {
            return Ok(Some(vertex));
        }
        if verdict == Verdict::Ignore || !self.passes_rule(&vertex, certified)? {
            return Ok(None);
        }
        self.sync_timer.note_news();
        if verdict == Verdict::Echo {
            self.peers.get_mut(from).flowing = Some(slot.round);
            out.push(Action::Store(Record::Echoed(vertex.clone())));
            self.echo(vertex, out);
        } else {
            out.push(Action::Store(Record::Held(vertex.clone())));
            out.push(Action::Note(Note::Fetched(slot)));
            self.distrust_author(slot);
            self.hold_fetched(vertex);
            self.reconsider_anchors(slot.round);
            self.review(slot, out);
        }
        let before = Slot::new(slot.round.minus(1), slot.author);
        if self.lacking.contains_key(&before) {
            self.track_lacking(before, out);
        }
        Ok(None)
    }

    pub(super) fn has_room_for(&self, vertex: &Vertex, certified: bool) -> bool {
        let config = &self.setup.config;
        let cap = if certified {
            config.peer_payload_cap_bytes()
        } else {
            config.peer_buffer_bytes()
        };
        let held = self.dag.held_bytes(vertex.slot().author) + vertex.payload_bytes();
        // An empty vertex always fits, so that a full buffer never stops the rounds that empty it.
        vertex.payload_bytes() == 0 || held <= cap
    }

    /// Runs the application's rule at most twice for a slot: on the first vertex that its author
    /// sends, and on the certified one. After a refusal, others are dropped unseen.
    fn passes_rule(&mut self, vertex: &Vertex, certified: bool) -> Result<bool, Fault> {
        if self.dag.has_refused(vertex.slot(), certified) {
            return Ok(false);
        }
        if !self.setup.accepts_vertex(vertex) {
            self.dag.refuse(vertex.slot(), certified);
            return Err(Fault::RefusedTransaction);
        }
        Ok(true)
    }

    pub(crate) fn park(&mut self, from: NodeId, round: Round, message: Early) {
        self.parked.park(from, round, message, &self.setup.config);
    }

    /// Takes in one round of parked messages, and tells whether there were any. Going by rounds,
    /// and no faster than the DAG, lets commits empty the buffers on the way.
    pub(crate) fn unpark(&mut self, out: &mut Actions) -> bool {
        let last = match self.catch_up {
            Some(_) => self.window_end().min(self.dag.highest().plus(2)),
            None => self.window_end(),
        };
        let due = self.parked.take_round(last);
        let any = !due.is_empty();
        for (peer, message) in due {
            let taken = match message {
                Early::Vertex(vertex) => self.take_vertex(peer, vertex, out).map(drop),
                Early::Vote(vote) => self.upon_vote(peer, vote, out),
                Early::Share(wave, share) => self.upon_coin_share(peer, wave, &share, out),
            };
            out.extend(taken.err().map(|fault| Action::Blame { peer, fault }));
        }
        any
    }

    /// Holds and echoes a vertex that has just been stored.
    pub(crate) fn echo(&mut self, vertex: Vertex, out: &mut Actions) {
        let (slot, digest) = (vertex.slot(), vertex.digest());
        self.board.rate.spend(&vertex, self.setup.view.me);
        self.dag.hold(vertex);
        // The shortcut counts vertices as they arrive.
        if self.schedule.is_fast_lane() && slot.round == self.chain.head().anchor.plus(2) {
            self.reconsider_anchors(slot.round);
        }
        self.send_later(Vote::Echo(slot, digest), out);
        let (view, instance) = (&self.setup.view, self.dag.instance_mut(slot));
        if let Ok(Some(outcome)) = instance.upon_vote(view, Phase::Echo, view.me, digest) {
            self.act_on(outcome, slot, digest, out);
        }
        self.review(slot, out);
    }

    pub(crate) fn upon_votes(
        &mut self,
        from: NodeId,
        progress: &Progress,
        votes: Vec<Vote>,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        self.peers.report(from, progress, &self.chain);
        let mut result = Ok(());
        for vote in votes {
            // One bad vote does not void the rest of the batch.
            result = result.and(self.upon_vote(from, vote, out));
        }
        result
    }

    #[inline]
    fn upon_vote(&mut self, from: NodeId, vote: Vote, out: &mut Actions) -> Result<(), Fault> {
        let round = match vote {
            Vote::Echo(slot, _) | Vote::Ready(slot, _) if !self.is_slot(slot) => {
                return Err(Fault::Malformed);
            }
            Vote::Echo(slot, _) | Vote::Ready(slot, _) => slot.round,
            Vote::Ack(slot) => return self.upon_ack(from, slot, out),
            Vote::WaveReady(wave) | Vote::Confirm(wave) => self.schedule.round_of(wave, 1),
        };
        match vote {
            _ if round > self.window_end() => self.park(from, round, Early::Vote(vote)),
            Vote::Echo(slot, digest) => self.count_vote(Phase::Echo, from, slot, digest, out)?,
            Vote::Ready(slot, digest) => self.count_vote(Phase::Ready, from, slot, digest, out)?,
            Vote::WaveReady(wave) => self.upon_signal(Signal::Ready, from, wave, out),
            Vote::Confirm(wave) => self.upon_signal(Signal::Confirm, from, wave, out),
            Vote::Ack(_) => {}
        }
        Ok(())
    }

    #[inline]
    fn count_vote(
        &mut self,
        phase: Phase,
        from: NodeId,
        slot: Slot,
        digest: Digest,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if slot.round < self.dag.floor() {
            return Ok(());
        }
        let view = &self.setup.view;
        let instance = self.dag.instance_mut(slot);
        // Nobody knows better than this node what it has proposed.
        if slot.author == view.me && instance.vote_of(Phase::Echo, view.me) != Some(digest) {
            return Ok(());
        }
        if let Some(outcome) = instance.upon_vote(view, phase, from, digest)? {
            let announces = from == slot.author && instance.value().is_none();
            self.sync_timer.note_news();
            self.act_on(outcome, slot, digest, out);
            if outcome.certified || announces {
                self.review(slot, out);
            }
        }
        Ok(())
    }

    #[inline]
    pub(crate) fn act_on(
        &mut self,
        outcome: Outcome,
        slot: Slot,
        digest: Digest,
        out: &mut Actions,
    ) {
        if outcome.send_ready {
            self.cast(Vote::Ready(slot, digest), out);
        }
    }

    /// Delivers the vertex in `slot` if that is due, or notes that it is lacking.
    pub(crate) fn review(&mut self, slot: Slot, out: &mut Actions) {
        if let Some(instance) = self.dag.instance(slot)
            && let Some(vertex) = instance.delivered()
        {
            // Only a vertex that counts clears its author, or junk would renew the wait each time.
            if instance.vote_of(Phase::Echo, self.me()) == Some(vertex.digest()) {
                self.withholding.remove(slot.author);
            }
            self.dag.deliver(slot);
            self.may_grow = true;
        }
        self.track_lacking(slot, out);
    }

    pub(crate) fn grow_dag(&mut self, out: &mut Actions) {
        if !core::mem::take(&mut self.may_grow) {
            return;
        }
        // Parents come before their children, so one pass is enough.
        let (mut slot, horizon) = (Slot::new(Round(0), NodeId(0)), self.chain.horizon());
        while let Some(next) = self.dag.next_insertable(slot) {
            slot = next;
            self.dag.insert(slot, horizon);
            out.push(Action::Store(Record::Inserted(slot)));
            self.acknowledge(slot, out);
            self.reconsider_anchors(slot.round);
        }
    }
}
