//! Poses as a distant node: its vertices and its word on its progress are always some rounds old.

use std::collections::VecDeque;

use fastrand::Rng;
use kith_core::Round;
use kith_core::ordering::{Action, Event, Message, Progress, Record, Vertex, Vote};

use super::{Honest, Tactic, peers_of, round_of_own};

pub(super) struct FalseLag {
    rng: Rng,
    lag_rounds: u64,
    /// The round of its machine's latest vertex.
    round: Round,
    vertices: VecDeque<Vertex>,
    /// What its machine has reported, from what it now reports in place of that.
    reports: VecDeque<Progress>,
}

impl FalseLag {
    pub(super) fn new(rng: Rng) -> Self {
        Self {
            rng,
            lag_rounds: 0,
            round: Round(0),
            vertices: VecDeque::new(),
            reports: VecDeque::new(),
        }
    }

    /// The round that it claims to be in.
    fn claimed(&self) -> Round {
        self.round.minus(self.lag_rounds)
    }

    fn backdate(&mut self, progress: &mut Progress) {
        if self.reports.back() != Some(progress) {
            self.reports.push_back(*progress);
        }
        while self
            .reports
            .get(1)
            .is_some_and(|next| next.round <= self.claimed())
        {
            self.reports.pop_front();
        }
        *progress = self.reports[0];
    }

    fn release(&mut self, honest: &dyn Honest, out: &mut Vec<Action>) {
        let claimed = self.claimed();
        while let Some(vertex) = self.vertices.pop_front_if(|v| v.slot().round <= claimed) {
            let votes = vec![Vote::Echo(vertex.slot(), vertex.digest())];
            let echo = self
                .reports
                .front()
                .map(|&progress| Message::Votes { progress, votes });
            let messages = [Message::Vertex(vertex)].into_iter().chain(echo);
            out.extend(messages.map(|message| Action::Send {
                to: peers_of(honest.setup()),
                message,
            }));
        }
    }
}

impl Tactic for FalseLag {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        // It tries each distance up to the horizon, since one of them slows the others most.
        if self.lag_rounds == 0 || (event == Event::Tick && self.rng.u8(..32) == 0) {
            let horizon = honest.setup().config().params().horizon_rounds;
            self.lag_rounds = self.rng.u64(1..=horizon.into());
        }
        let me = honest.setup().node();
        for mut action in honest.step(event) {
            match &mut action {
                Action::Store(Record::Proposed(vertex)) => {
                    self.round = vertex.slot().round;
                    self.vertices.push_back(vertex.clone());
                }
                Action::Send {
                    message: Message::Vertex(vertex),
                    ..
                } if self.vertices.back() == Some(vertex) => continue,
                Action::Send {
                    message: Message::Votes { progress, votes },
                    ..
                } => {
                    self.backdate(progress);
                    votes.retain(|vote| round_of_own(vote, me).is_none_or(|r| r <= self.claimed()));
                }
                Action::Send {
                    message: Message::Sync { progress, .. },
                    ..
                } => self.backdate(progress),
                _ => {}
            }
            out.push(action);
        }
        self.release(honest, out);
    }
}
