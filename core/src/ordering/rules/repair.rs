//! Asking again for the votes, shares and vertices that a link, a cap or a restart has lost.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use super::wave::vote_for;
use crate::broadcast::instance::Phase;
use crate::gather::gate::Signal;
use crate::ordering::limits::{LOOKAHEAD_ROUNDS, MAX_ASKED, MAX_SYNC_ROUNDS, MAX_VOTES};
use crate::ordering::orderer::{Actions, send};
use crate::ordering::state::is_due;
use crate::ordering::{Message, Orderer, Progress, Vote};
use crate::{Digest, Fault, NodeId, NodeSet, Round, Slot, Wave};

/// An answer costs a pass over the open rounds, so a peer gets only so many.
const MAX_SYNCS_EACH_TICK: u8 = 4;

impl Orderer {
    pub(crate) fn ask_for_missed(&self, peers: NodeSet, out: &mut Actions) {
        let delivered = self
            .dag
            .layers()
            .take(MAX_SYNC_ROUNDS)
            .map(|(_, layer)| layer.delivered.clone())
            .collect();
        send(
            peers,
            Message::Sync {
                progress: self.progress(),
                first: self.dag.floor(),
                delivered,
            },
            out,
        );
    }

    pub(crate) fn upon_sync(
        &mut self,
        from: NodeId,
        theirs: &Progress,
        first: Round,
        delivered: &[NodeSet],
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if delivered.len() > MAX_SYNC_ROUNDS {
            return Err(Fault::Malformed);
        }
        self.peers.report(from, theirs, &self.chain);
        let answered = &mut self.peers.get_mut(from).syncs_this_tick;
        if *answered >= MAX_SYNCS_EACH_TICK {
            return Ok(());
        }
        *answered += 1;

        let last = theirs.round.max(theirs.anchor).plus(LOOKAHEAD_ROUNDS);
        let mut votes = self.broadcast_votes(first, last, delivered);
        let first_wave = self
            .first_undecided_wave(theirs.anchor)
            .max(self.schedule.wave_of(self.dag.floor()));
        for wave in first_wave.through(self.schedule.wave_of(last.min(self.window_end()))) {
            self.wave_votes(wave, from, &mut votes);
            if wave < self.next_release {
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
        Ok(())
    }

    /// This node's votes on what a peer has not delivered in the rounds from `first` to `last`.
    fn broadcast_votes(&self, first: Round, last: Round, delivered: &[NodeSet]) -> Vec<Vote> {
        let (me, nodes) = (self.me(), self.setup.config.trust().nodes());
        let mut votes = Vec::new();
        for (round, _) in self
            .dag
            .layers()
            .filter(|(round, _)| (first..=last).contains(round))
        {
            let known = usize::try_from(round.0 - first.0)
                .ok()
                .and_then(|offset| delivered.get(offset));
            for author in known
                .map_or_else(|| nodes.clone(), |known| nodes.difference(known))
                .iter()
            {
                let slot = Slot::new(round, author);
                let vote = |phase| self.dag.instance(slot)?.vote_of(phase, me);
                votes.extend(vote(Phase::Echo).map(|digest| Vote::Echo(slot, digest)));
                votes.extend(vote(Phase::Ready).map(|digest| Vote::Ready(slot, digest)));
            }
        }
        votes
    }

    fn wave_votes(&self, wave: Wave, peer: NodeId, votes: &mut Vec<Vote>) {
        let state = self.waves.get(wave);
        if state.is_some_and(|state| state.acked.contains(peer)) {
            votes.push(Vote::Ack(Slot::new(self.schedule.round_of(wave, 2), peer)));
        }
        for signal in [Signal::Ready, Signal::Confirm] {
            let sent = state.is_some_and(|state| state.gate.senders(signal).contains(self.me()));
            // A node that caught up past the wave never voted in it, but knows that it was confirmed.
            if sent || (signal == Signal::Confirm && self.is_decided(wave)) {
                votes.push(vote_for(signal, wave));
            }
        }
    }

    pub(crate) fn upon_fetch(
        &mut self,
        from: NodeId,
        wanted: &[(Slot, Digest)],
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if wanted.len() > MAX_ASKED {
            return Err(Fault::Malformed);
        }
        let answered = &mut self.peers.get_mut(from).fetched_bytes_this_tick;
        for &(slot, digest) in wanted {
            if *answered < 2 * self.setup.config.answer_bytes()
                && let Some(vertex) = self.dag.instance(slot).and_then(|i| i.value_with(digest))
            {
                *answered += vertex.as_bytes().len();
                send(NodeSet::of(from), Message::Vertex(vertex.clone()), out);
            }
        }
        Ok(())
    }

    /// The vertex that `slot` is known to lack, and whom to ask for it at this attempt.
    fn request_for(&self, slot: Slot, attempt: usize) -> Option<(Digest, Option<NodeId>)> {
        let instance = self.dag.instance(slot)?;
        if self.dag.layer(slot.round)?.delivered.contains(slot.author) || slot.author == self.me() {
            None
        } else if let Some(digest) = instance.certified() {
            Some((
                digest,
                instance.source(&self.setup.view, slot.author, attempt),
            ))
        } else if instance.vote_of(Phase::Echo, self.me()).is_none() {
            // The author may need this node's echo, and only a vertex from the author earns one.
            Some((
                instance.vote_of(Phase::Echo, slot.author)?,
                Some(slot.author),
            ))
        } else {
            None
        }
    }

    pub(crate) fn track_lacking(&mut self, slot: Slot, out: &mut Actions) {
        let Some((digest, source)) = self.request_for(slot, 0) else {
            self.lacking.remove(&slot);
            return;
        };
        self.lacking.entry(slot).or_insert(0);
        if let Some(source) =
            source.filter(|&s| s != slot.author && self.withholding.contains(slot.author))
        {
            send(
                NodeSet::of(source),
                Message::Fetch(alloc::vec![(slot, digest)]),
                out,
            );
        }
    }

    pub(crate) fn fetch_overdue(&mut self, out: &mut Actions) {
        let mut requests = BTreeMap::<NodeId, Vec<_>>::new();
        let mut lacking = core::mem::take(&mut self.lacking);
        for (&slot, waited) in &mut lacking {
            // Votes overtake vertices. While earlier ones are arriving, this one is on its way.
            if self
                .peers
                .get(slot.author)
                .flowing
                .is_some_and(|round| round < slot.round)
            {
                continue;
            }
            *waited = waited.wrapping_add(1);
            // A certified vertex holds the DAG up, so its sources take turns without backing off.
            let due = is_due(*waited)
                || (*waited > 2 && waited.is_multiple_of(4) && self.is_certified(slot));
            if due
                && let Some((digest, Some(source))) = self.request_for(slot, *waited as usize / 4)
            {
                requests.entry(source).or_default().push((slot, digest));
                if source != slot.author {
                    self.withholding.insert(slot.author);
                }
            }
        }
        self.lacking = lacking;
        for (source, wanted) in requests {
            for wanted in wanted.chunks(MAX_ASKED) {
                send(NodeSet::of(source), Message::Fetch(wanted.to_vec()), out);
            }
        }
    }

    fn is_certified(&self, slot: Slot) -> bool {
        self.dag
            .instance(slot)
            .is_some_and(|instance| instance.certified().is_some())
    }
}
