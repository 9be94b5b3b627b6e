//! Taking transactions, and making this node's vertices.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::ordering::orderer::{Actions, send};
use crate::ordering::{Action, Barrier, Message, Note, Orderer, Record, Refusal, Vertex};
use crate::{Round, Slot};

impl Orderer {
    /// Why [`Event::Submit`](crate::ordering::Event::Submit) would refuse `transaction` now, if at all.
    pub fn check(&self, transaction: &[u8]) -> Result<(), Refusal> {
        if transaction.is_empty() {
            Err(Refusal::Empty)
        } else if transaction.len() > self.setup.config.params().max_transaction_bytes as usize {
            Err(Refusal::TooLarge)
        } else if !self.setup.has_judged_submissions && !self.setup.accepts(&[transaction]) {
            Err(Refusal::Rule)
        } else if !self.has_room(transaction) {
            Err(Refusal::QueueFull)
        } else {
            Ok(())
        }
    }

    /// Whether the queue would take `transaction` now. It does not ask the application's rule.
    pub(crate) fn has_room(&self, transaction: &[u8]) -> bool {
        self.queue.has_room(transaction, self.setup.queue_bytes())
    }

    pub(crate) fn upon_submit(&mut self, transaction: Bytes, out: &mut Actions) {
        match self.check(&transaction) {
            Ok(()) => {
                self.queue.push(transaction.clone());
                out.push(Action::Store(Record::Transaction(transaction)));
            }
            Err(reason) => out.push(Action::Refuse {
                transaction,
                reason,
            }),
        }
    }

    pub(crate) fn propose(&mut self, out: &mut Actions) {
        if self.has_forgotten() || self.is_under_peers_horizon() {
            return;
        }
        self.rejoin(out);
        loop {
            self.review_gate(out);
            if !self.may_leave(self.round) || self.waits_for_anchor() {
                return;
            }
            self.pace.is_busy &= self.is_needed();
            if !self.has_work() {
                return;
            }
            let round = self.round.next();
            let paced = self.paces_payload();
            if (paced && !self.is_needed())
                || self.paces_round(round)
                || self.pauses_after_failed_waves(round)
            {
                return;
            }
            self.make_vertex(round, !paced && !self.would_backdate(round), out);
        }
    }

    /// A node that is hurrying through old rounds keeps its transactions for the last.
    fn is_worth_loading(&self, round: Round) -> bool {
        let hurrying = round < self.dag.highest() && self.may_leave(round);
        !hurrying && round >= self.chain.horizon()
    }

    /// Whether there is a reason to make another vertex. Without one a node rests.
    pub(crate) fn has_work(&self) -> bool {
        let room = self.room_bytes();
        self.is_needed()
            || self.queue.front(room).next().is_some()
            || self.board.has_one_within(self.room_for_notices(room))
    }

    /// Whether anything is left to order, or a peer is ahead. One peer's word, which is all that an
    /// uncertified vertex is, buys one round.
    fn is_needed(&self) -> bool {
        self.dag.has_unordered()
            || self.dag.highest() > self.round
            || !self.dag.held(self.round.next()).is_empty()
    }

    /// Whether this node may follow its vertex of `round` with the next.
    fn may_leave(&self, round: Round) -> bool {
        // Round 1 needs no quorum, but it may have been forgotten before this node ever proposed.
        let may_start = round == Round(0) && self.dag.floor() <= Round(1);
        let has_quorum = may_start || self.setup.view.is_quorum(self.dag.inserted(round));
        has_quorum && round < self.last_round_allowed() && self.closed_gate(round).is_none()
    }

    /// Neither proposals nor commits go past this, so that unstable rounds cannot pile up.
    pub(crate) fn last_round_allowed(&self) -> Round {
        self.chain
            .stable
            .anchor
            .plus(self.setup.config.max_undecided_rounds())
    }

    fn room_bytes(&self) -> usize {
        if self.board.barrier == Barrier::Closed {
            return 0;
        }
        let config = &self.setup.config;
        let unused = config
            .in_flight_bytes()
            .saturating_sub(self.dag.held_bytes(self.me()));
        unused.min(config.max_payload_bytes())
    }

    fn room_for_notices(&self, room: usize) -> usize {
        let is_allowed = self.board.rate.allows(self.me(), &self.setup.config);
        if is_allowed { room } else { 0 }
    }

    /// From under the horizon, moves up to the last committed anchor on the quorums of others.
    ///
    /// Those rounds are decided, so the edges need only be valid. Each gets a vertex, since a slower
    /// node that still works through them may need this one for its quorum. Only the last may carry
    /// transactions: a node whose quorum needs its own vertex makes the next a round trip too late.
    ///
    /// The shortcut needs each member's vertex two rounds after a front to reach it, which another
    /// node's quorum does not ensure. So in the fast lane it stops a round short of the anchor. A
    /// front two rounds before one of its vertices is then three before the anchor, whose committed
    /// history holds a member's vertex that reaches it, through parents that this one has too.
    fn rejoin(&mut self, out: &mut Actions) {
        let (floor, anchor) = (self.dag.floor(), self.chain.head().anchor);
        let target = anchor.minus(self.schedule.is_fast_lane().into());
        let pruned = floor > Round(0) && self.round <= floor;
        if !(core::mem::take(&mut self.fell_behind) || pruned) || self.round >= target {
            return;
        }
        let before = self.round;
        for round in before.max(floor).next().through(target) {
            let parents = self.dag.inserted(round.minus(1));
            if self.trust().is_any_quorum(parents) {
                let may_load = round == target && !self.paces_payload();
                self.make_vertex(round, may_load, out);
            }
        }
        if self.round > before {
            out.push(Action::Note(Note::Rejoined(self.round)));
        }
    }

    fn make_vertex(&mut self, round: Round, may_load: bool, out: &mut Actions) {
        let is_loaded = may_load && self.is_worth_loading(round);
        let payload_bytes = if is_loaded { self.room_bytes() } else { 0 };
        // All of the round before, which covers every vertex that this node has acknowledged.
        let strong = self.dag.inserted(round.minus(1)).clone();
        let oldest = self.oldest_weak_edge(round).max(self.chain.horizon());
        let weak = self.dag.tips(oldest, round);
        let slot = Slot::new(round, self.me());
        let (notices, payload_bytes) = match self.room_for_notices(payload_bytes) {
            0 => (Vec::new(), payload_bytes),
            room => self.board.take(room),
        };
        let transactions = self.queue.front(payload_bytes);
        let vertex = Vertex::with_notices(slot, strong, weak, self.date_ms, notices, transactions);
        let vertex = self.setup.as_recorded(vertex);
        self.apply_proposal(&vertex);
        out.push(Action::Store(Record::Proposed(vertex.clone())));
        let message = Message::Vertex(vertex.clone());
        send(self.setup.view.peers.clone(), message, out);
        self.sync_timer.note_progress();
        self.pay_for(&vertex);
        self.ticks_in_round = 0;
        self.patience.start_round(self.clock.now());
        self.echo(vertex, out);
    }

    pub(crate) fn apply_proposal(&mut self, vertex: &Vertex) {
        self.round = vertex.slot().round;
        self.queue.remove_front(vertex.transaction_count());
        self.dag.expect_commit(vertex, self.chain.horizon());
    }
}
