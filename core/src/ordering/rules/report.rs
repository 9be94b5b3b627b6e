//! Telling the operator whom a node is waiting for.

use crate::broadcast::instance::Phase;
use crate::gather::gate::Signal;
use crate::ordering::{Need, Orderer, PeerStatus, Status, Waiting};
use crate::{NodeId, NodeSet, Round, Slot};

impl Orderer {
    /// The node's state, for its operator. It looks at every node, so ask about once a tick.
    pub fn status(&self) -> Status {
        let peer_status = |node| PeerStatus {
            node,
            round: self.peers.get(node).round,
            next_commit: self.peers.get(node).next,
            held_bytes: self.dag.held_bytes(node),
        };
        Status {
            round: self.round,
            next_commit: self.chain.head().next,
            first_unstable: self.chain.stable.next,
            horizon: self.chain.horizon(),
            open_rounds: self.dag.layers().len(),
            queued_transactions: self.queue.len(),
            queued_bytes: self.queue.bytes(),
            catching_up: self.catch_up.is_some(),
            falling_behind: self.is_falling_behind(),
            roster: self.roster().cloned(),
            fallen_back: self.schedule.is_fast_lane()
                && self.schedule.round_of(self.first_open_wave(), 1) <= self.round,
            waiting: self.waiting(),
            alarm: self.alarm,
            peers: self.setup.view.peers.iter().map(peer_status).collect(),
        }
    }

    fn is_falling_behind(&self) -> bool {
        let (horizon, anchor) = (self.chain.horizon(), self.chain.head().anchor);
        let left_out = |round| !self.dag.committed(round).contains(self.me());
        self.is_under_peers_horizon()
            || (horizon > Round(0) && self.has_work() && horizon.through(anchor).all(left_out))
    }

    fn waiting(&self) -> Option<Waiting> {
        let stability = || {
            let index = self.chain.stable.next;
            self.chain.unstable.front()?;
            self.lacks(Need::Commit(index), &self.agreeing(index.next()))
        };
        if self.has_work() {
            self.waiting_in_round()
                .or_else(|| self.waiting_at_gate())
                .or_else(|| self.waiting_for_coin())
                .or_else(stability)
        } else {
            stability().filter(|_| self.queue.len() > 0)
        }
    }

    /// Names the first step of the round that lacks a quorum, since that is where the silent are.
    fn waiting_in_round(&self) -> Option<Waiting> {
        let round = self.round;
        let in_dag = self
            .lacks(Need::Vertices(round), self.dag.inserted(round))
            .filter(|_| round > Round(0))?;
        let has_arrived = |&author: &NodeId| self.dag.vertex(Slot::new(round, author)).is_some();
        let arrived: NodeSet = self.trust().nodes().iter().filter(has_arrived).collect();
        let votes = |phase| {
            let own = self.dag.instance(Slot::new(round, self.me()))?;
            let vertex = own.value().filter(|_| own.certified().is_none())?;
            self.lacks(Need::Votes(round), &own.voters(phase, vertex.digest()))
        };
        self.lacks(Need::Vertices(round), &arrived.union(&in_dag.heard))
            .or_else(|| votes(Phase::Echo))
            .or_else(|| votes(Phase::Ready))
            .or(Some(in_dag))
    }

    fn waiting_at_gate(&self) -> Option<Waiting> {
        let wave = self.closed_gate(self.round)?;
        let (gate, waivers) = (&self.waves.get(wave)?.gate, self.waivers(wave));
        let steps = [
            &gate.acks,
            gate.senders(Signal::Ready),
            gate.senders(Signal::Confirm),
        ];
        steps
            .into_iter()
            .find_map(|heard| self.lacks(Need::Confirmations(wave), &heard.union(&waivers)))
    }

    fn waiting_for_coin(&self) -> Option<Waiting> {
        let first = self.first_open_wave();
        let mut released = self
            .waves
            .iter()
            .filter(|(wave, _)| (first..self.next_release).contains(wave));
        let (wave, state) = released.find(|(_, state)| state.toss.leader().is_none())?;
        let holders = self.setup.config.coin().holders_for(self.me());
        let heard = state
            .toss
            .senders()
            .union(&self.setup.view.named.difference(holders));
        self.lacks(Need::Coin(wave), &heard)
    }

    fn lacks(&self, need: Need, heard: &NodeSet) -> Option<Waiting> {
        let view = &self.setup.view;
        let missing = view.named.difference(heard);
        let completion = view
            .formula
            .completion(heard, &missing)
            .filter(|nodes| !nodes.is_empty())?;
        Some(Waiting {
            need,
            heard: heard.clone(),
            missing,
            completion,
        })
    }
}
