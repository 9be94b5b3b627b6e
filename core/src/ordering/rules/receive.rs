//! From a vertex's arrival, through its broadcast, to its place in the DAG.

use alloc::vec::Vec;

use crate::broadcast::instance::{Outcome, Phase, Verdict};
use crate::gather::gate::Signal;
use crate::ordering::limits::{LOOKAHEAD_ROUNDS, MAX_VOTES};
use crate::ordering::orderer::Actions;
use crate::ordering::{Action, Alarm, Note, Orderer, Progress, Record, Refusal, Vertex, Vote};
use crate::{Digest, Fault, NodeId, NodeSet, Round, Slot};

impl Orderer {
    /// The last round that this node listens to. What lies beyond is dropped, and asked for later.
    pub(crate) fn window_end(&self) -> Round {
        self.round
            .max(self.chain.head().anchor)
            .plus(LOOKAHEAD_ROUNDS)
    }

    #[inline]
    pub(crate) fn in_window(&self, round: Round) -> bool {
        self.dag.floor() <= round && round <= self.window_end()
    }

    pub(crate) fn is_slot(&self, slot: Slot) -> bool {
        slot.round > Round(0) && slot.author.index() < self.setup.config.trust().size()
    }

    pub(crate) fn upon_vertex(
        &mut self,
        from: NodeId,
        vertex: Vertex,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        let (slot, digest) = (vertex.slot(), vertex.digest());
        if let Err(fault) = self.validate(&vertex) {
            if self.transfer.as_ref().is_some_and(|t| t.wants(&vertex)) {
                self.raise(Alarm::RefusedVertex(slot), out);
            }
            return Err(fault);
        }
        if self
            .transfer
            .as_mut()
            .is_some_and(|transfer| transfer.accept(&vertex))
        {
            return Ok(());
        }
        let from_author = from == slot.author;

        let settled = self.dag.committed(slot.round).contains(slot.author);
        if !self.in_window(slot.round) || slot.author == self.me() || settled {
            return Ok(());
        }
        let instance = self.dag.instance_mut(slot);
        let verdict = instance.judge(&self.setup.view, digest, from_author)?;
        let config = &self.setup.config;
        let cap = if instance.certified() == Some(digest) {
            config.peer_payload_cap_bytes()
        } else {
            config.peer_buffer_bytes()
        };
        let held = self.dag.held_bytes(slot.author) + vertex.payload_bytes();
        // An empty vertex always fits, so that a full buffer never stops the rounds that empty it.
        if verdict == Verdict::Ignore || (vertex.payload_bytes() > 0 && held > cap) {
            return Ok(());
        }
        self.sync_timer.note_news();
        if verdict == Verdict::Echo {
            self.peers.get_mut(from).flowing = Some(slot.round);
            out.push(Action::Store(Record::Echoed(vertex.clone())));
            self.echo(vertex, out);
        } else {
            out.push(Action::Store(Record::Held(vertex.clone())));
            out.push(Action::Note(Note::Fetched(slot)));
            self.dag.hold(vertex);
            self.review(slot, out);
        }
        Ok(())
    }

    /// Holds and echoes a vertex that has just been stored.
    pub(crate) fn echo(&mut self, vertex: Vertex, out: &mut Actions) {
        let (slot, digest) = (vertex.slot(), vertex.digest());
        self.dag.hold(vertex);
        self.send_later(Vote::Echo(slot, digest), out);
        let view = &self.setup.view;
        let outcome = self
            .dag
            .instance_mut(slot)
            .upon_vote(view, Phase::Echo, view.me, digest);
        self.act_on(
            outcome.ok().flatten().unwrap_or_default(),
            slot,
            digest,
            out,
        );
        self.review(slot, out);
    }

    /// The checks that need nothing but the vertex, and so have one result on every node.
    pub(crate) fn validate(&self, vertex: &Vertex) -> Result<(), Fault> {
        let config = &self.setup.config;
        if !self.is_slot(vertex.slot()) {
            return Err(Fault::Malformed);
        }
        if !self.has_valid_edges(vertex) {
            return Err(Fault::InvalidEdges);
        }
        let header_bytes = vertex.as_bytes().len() - vertex.payload_bytes();
        if vertex.payload_bytes() > config.max_payload_bytes()
            || header_bytes > config.max_header_bytes()
        {
            return Err(Fault::Oversized);
        }
        let max_bytes = config.params().max_transaction_bytes as usize;
        if self.setup.rule.is_none() && vertex.has_sizes_within(max_bytes) {
            return Ok(());
        }
        vertex
            .transactions()
            .try_for_each(|transaction| self.vet(transaction).map_err(fault_of))
    }

    pub(crate) fn has_valid_edges(&self, vertex: &Vertex) -> bool {
        let (trust, round) = (self.setup.config.trust(), vertex.slot().round);
        let (strong, weak) = (vertex.strong_edges(), vertex.weak_edges());
        let strong_ok = if round == Round(1) {
            strong.is_empty()
        } else {
            // Nearly always the author's own formula holds, which saves trying the others.
            trust.formula(vertex.slot().author).is_quorum(strong) || trust.is_any_quorum(strong)
        };
        let reach = self.oldest_weak_edge(round)..=round.minus(2);
        let weak_ok = |(to, authors): &(Round, NodeSet)| reach.contains(to) && !authors.is_empty();
        strong_ok
            && weak.iter().all(weak_ok)
            && weak.is_sorted_by(|a, b| a.0 < b.0)
            && vertex
                .edges()
                .all(|(_, authors)| authors.is_subset(trust.nodes()))
    }

    pub(crate) fn oldest_weak_edge(&self, round: Round) -> Round {
        round
            .minus(self.setup.config.horizon_rounds())
            .max(Round(1))
    }

    pub(crate) fn upon_votes(
        &mut self,
        from: NodeId,
        progress: &Progress,
        votes: Vec<Vote>,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if votes.len() > MAX_VOTES {
            return Err(Fault::Malformed);
        }
        self.peers.report(from, progress, &self.chain);
        let mut result = Ok(());
        for vote in votes {
            // One bad vote does not void the rest of the batch.
            result = result.and(match vote {
                Vote::Echo(slot, digest) => self.upon_vote(Phase::Echo, from, slot, digest, out),
                Vote::Ready(slot, digest) => self.upon_vote(Phase::Ready, from, slot, digest, out),
                Vote::Ack(slot) => self.upon_ack(from, slot, out),
                Vote::WaveReady(wave) => self.upon_signal(Signal::Ready, from, wave, out),
                Vote::Confirm(wave) => self.upon_signal(Signal::Confirm, from, wave, out),
            });
        }
        result
    }

    #[inline]
    fn upon_vote(
        &mut self,
        phase: Phase,
        from: NodeId,
        slot: Slot,
        digest: Digest,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if !self.is_slot(slot) {
            return Err(Fault::Malformed);
        }
        if !self.in_window(slot.round) {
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

/// The fault of a peer whose vertex carries such a transaction.
fn fault_of(refusal: Refusal) -> Fault {
    match refusal {
        Refusal::TooLarge => Fault::Oversized,
        Refusal::Rule => Fault::RefusedTransaction,
        Refusal::Empty | Refusal::QueueFull => Fault::Malformed,
    }
}
