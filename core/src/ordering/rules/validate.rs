//! The checks that need nothing but the vertex, and so have one result on every node.

use crate::broadcast::instance::Verdict;
use crate::ordering::{Orderer, Vertex};
use crate::{Fault, NodeId, NodeSet, Round};

impl Orderer {
    /// The cheap checks: all but the application's rule.
    pub(crate) fn check_form(&self, vertex: &Vertex) -> Result<(), Fault> {
        let config = &self.setup.config;
        if !self.is_slot(vertex.slot()) || (vertex.time_ms().is_some() && !config.keeps_time()) {
            return Err(Fault::Malformed);
        }
        if !self.board.takes_notices && !vertex.notices().is_empty() {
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
        if vertex.has_sizes_within(max_bytes) {
            Ok(())
        } else if vertex.transactions().any(<[u8]>::is_empty) {
            Err(Fault::Malformed)
        } else {
            Err(Fault::Oversized)
        }
    }

    /// Whether its notices keep this node from echoing it for now. One that others certify still counts.
    pub(crate) fn declines(&self, vertex: &Vertex) -> bool {
        let (board, author) = (&self.board, vertex.slot().author);
        let is_barred =
            || board.muted.contains(author) || !board.rate.allows(author, &self.setup.config);
        !vertex.notices().is_empty() && is_barred()
    }

    /// Whether stepping in `vertex` from this peer now would be likely to run the application's rule.
    /// If so, a driver can [`judge`](crate::ordering::Setup::judge) it elsewhere first. It should
    /// have at most one vertex under way for each peer and slot.
    pub fn would_judge(&self, from: NodeId, vertex: &Vertex) -> bool {
        let (slot, digest) = (vertex.slot(), vertex.digest());
        if !self.setup.lacks_verdict(vertex) || self.check_form(vertex).is_err() {
            return false;
        }
        let instance = self.dag.instance(slot);
        let certified = instance.and_then(|i| i.certified()) == Some(digest);
        let is_new = instance.map_or(from == slot.author, |instance| {
            let verdict = instance.judge(&self.setup.view, digest, from == slot.author);
            verdict.is_ok_and(|verdict| verdict != Verdict::Ignore)
        });
        let is_kept = is_new
            && (self.dag.floor()..=self.window_end()).contains(&slot.round)
            && (certified || (vertex.is_canonical() && !self.declines(vertex)))
            && self.has_room_for(vertex, certified)
            && !self.dag.committed(slot.round).contains(slot.author)
            && !self.dag.has_refused(slot, certified);
        is_kept || self.catch_up.as_ref().is_some_and(|c| c.lacks(vertex))
    }

    pub(crate) fn has_valid_edges(&self, vertex: &Vertex) -> bool {
        let (trust, round) = (self.trust(), vertex.slot().round);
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
}
