//! Answering the peers' questions, each within that peer's ration.

use alloc::vec::Vec;

use super::wave::vote_for;
use crate::broadcast::instance::Phase;
use crate::gather::gate::Signal;
use crate::ordering::api::Question;
use crate::ordering::limits::{LOOKAHEAD_ROUNDS, MAX_VOTES};
use crate::ordering::orderer::{Actions, send};
use crate::ordering::{Action, Message, Orderer, Progress, Request, Vote};
use crate::{Digest, NodeId, NodeSet, Round, Slot, Wave};

impl Orderer {
    pub(crate) fn upon_question(&mut self, from: NodeId, question: Question, out: &mut Actions) {
        self.peers.get_mut(from).ration.defer(question);
        self.serve(from, out);
    }

    /// Hands the driver as many of a peer's questions about past commits as its ration allows.
    pub(crate) fn serve(&mut self, peer: NodeId, out: &mut Actions) {
        while let Some(question) = self.peers.get_mut(peer).ration.next_question() {
            out.push(Action::Serve(Request { peer, question }));
        }
    }

    pub(crate) fn upon_sync(
        &mut self,
        from: NodeId,
        theirs: &Progress,
        first: Round,
        delivered: &[NodeSet],
        out: &mut Actions,
    ) {
        self.peers.report(from, theirs, &self.chain);
        if !self.peers.get_mut(from).ration.allows_sync() {
            return;
        }

        let last = theirs.round.max(theirs.anchor).plus(LOOKAHEAD_ROUNDS);
        let mut votes = self.broadcast_votes(first, last, delivered);
        let first_wave = self
            .schedule
            .first_open_wave(theirs.anchor)
            .max(self.schedule.wave_of(self.dag.floor()));
        for wave in first_wave.through(self.schedule.wave_of(last.min(self.window_end()))) {
            self.wave_votes(wave, from, &mut votes);
            // A healthy peer in the fast lane asks too, but never from the third round of such a wave.
            let is_needed = self.votes_in(wave) || self.schedule.round_of(wave, 3) <= theirs.round;
            if wave < self.next_release && is_needed {
                self.send_coin_share(wave, NodeSet::of(from), out);
            }
        }
        // An empty answer still tells the peer how far this node is.
        for votes in votes
            .chunks(MAX_VOTES)
            .chain(votes.is_empty().then_some(&[][..]))
        {
            let message = Message::Votes {
                progress: self.progress(),
                votes: votes.to_vec(),
            };
            send(NodeSet::of(from), message, out);
        }
    }

    /// This node's votes on what a peer has not delivered in the rounds from `first` to `last`.
    fn broadcast_votes(&self, first: Round, last: Round, delivered: &[NodeSet]) -> Vec<Vote> {
        let (mut votes, no_one) = (Vec::new(), NodeSet::new());
        let rounds = self.dag.layers().map(|(round, _)| round);
        for round in rounds.filter(|round| (first..=last).contains(round)) {
            let offset = usize::try_from(round.0 - first.0).ok();
            let known = offset.and_then(|offset| delivered.get(offset));
            let lacking = self.trust().nodes().difference(known.unwrap_or(&no_one));
            for author in lacking.iter() {
                votes.extend(self.own_votes(Slot::new(round, author)));
            }
        }
        votes
    }

    /// This node's ECHO and READY for `slot`, as far as it has cast them.
    pub(super) fn own_votes(&self, slot: Slot) -> impl Iterator<Item = Vote> {
        let vote = |phase| self.dag.instance(slot)?.vote_of(phase, self.me());
        let echo = vote(Phase::Echo).map(|digest| Vote::Echo(slot, digest));
        let ready = vote(Phase::Ready).map(|digest| Vote::Ready(slot, digest));
        echo.into_iter().chain(ready)
    }

    fn wave_votes(&self, wave: Wave, peer: NodeId, votes: &mut Vec<Vote>) {
        let state = self.waves.get(wave);
        if state.is_some_and(|state| state.acked.contains(peer)) {
            votes.push(Vote::Ack(Slot::new(self.schedule.round_of(wave, 2), peer)));
        }
        for signal in [Signal::Ready, Signal::Confirm] {
            let sent = state.is_some_and(|state| state.gate.senders(signal).contains(self.me()));
            // A node that caught up past the wave never voted in it, but knows that it was confirmed.
            if sent || (signal == Signal::Confirm && self.has_waived(wave) && self.votes_in(wave)) {
                votes.push(vote_for(signal, wave));
            }
        }
    }

    pub(crate) fn upon_fetch(
        &mut self,
        from: NodeId,
        wanted: &[(Slot, Digest)],
        out: &mut Actions,
    ) {
        let ration = &mut self.peers.get_mut(from).ration;
        let cap_bytes = 2 * self.setup.config.answer_bytes();
        for &(slot, digest) in wanted {
            if let Some(vertex) = self.dag.instance(slot).and_then(|i| i.value_with(digest))
                && ration.allows_fetch(vertex.as_bytes().len(), cap_bytes)
            {
                send(NodeSet::of(from), Message::Vertex(vertex.clone()), out);
            }
        }
    }
}
