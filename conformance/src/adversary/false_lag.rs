//! Poses as a distant node: its vertices and its word on its progress are always some rounds old.

use std::collections::VecDeque;

use kith_core::epochs::Action;
use kith_core::ordering::{Message, Progress, Record, Vertex, Vote};
use kith_core::{NodeSet, Round};

use super::{Liar, Tactic, round_of_own};

#[derive(Default)]
pub(super) struct FalseLag {
    lag_rounds: u64,
    /// The round of its machine's latest vertex.
    round: Round,
    vertices: VecDeque<Vertex>,
    /// What its machine has reported, from what it now reports in place of that.
    reports: VecDeque<Progress>,
}

impl FalseLag {
    /// The round that it claims to be in.
    fn claimed(&self) -> Round {
        self.round.minus(self.lag_rounds)
    }

    fn backdate(&mut self, progress: &mut Progress) {
        if self.reports.back() != Some(progress) {
            self.reports.push_back(*progress);
        }
        while (self.reports.get(1)).is_some_and(|next| next.round <= self.claimed()) {
            self.reports.pop_front();
        }
        *progress = self.reports[0];
    }
}

impl Tactic for FalseLag {
    /// It tries each distance up to the horizon, since one of them slows the others most.
    fn tick(&mut self, liar: &mut Liar<'_>) {
        if self.lag_rounds == 0 || liar.rng.u8(..32) == 0 {
            let horizon = liar.config().params().horizon_rounds;
            self.lag_rounds = liar.rng.u64(1..=horizon.into());
        }
    }

    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, mut message: Message) {
        match &mut message {
            Message::Vertex(vertex) if self.vertices.back() == Some(vertex) => return,
            Message::Votes { progress, votes } => {
                self.backdate(progress);
                let is_due = |round| round <= self.claimed();
                votes.retain(|vote| round_of_own(vote, liar.me).is_none_or(is_due));
            }
            Message::Sync { progress, .. } => self.backdate(progress),
            _ => {}
        }
        liar.send(to, message);
    }

    fn see(&mut self, _: &mut Liar<'_>, action: &Action) -> bool {
        if let Action::Store(Record::Proposed(vertex)) = action {
            self.round = vertex.slot().round;
            self.vertices.push_back(vertex.clone());
        }
        true
    }

    fn finish(&mut self, liar: &mut Liar<'_>) {
        let claimed = self.claimed();
        while let Some(vertex) = self.vertices.pop_front_if(|v| v.slot().round <= claimed) {
            let votes = vec![Vote::Echo(vertex.slot(), vertex.digest())];
            liar.send(liar.peers(), Message::Vertex(vertex));
            if let Some(&progress) = self.reports.front() {
                liar.send(liar.peers(), Message::Votes { progress, votes });
            }
        }
    }
}
