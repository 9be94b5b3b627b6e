//! Answers truthfully, just inside a timeout, and with as little as it may.

use kith_core::epochs::{self, Action, Event};
use kith_core::ordering::{Commit, Message, Request};
use kith_core::{CommitIndex, NodeId, NodeSet};

use super::{Held, Liar, Tactic, pick};

/// A node that catches up tries another source after four ticks, and gives one up after ten.
const LATE_TICKS: [u64; 6] = [1, 2, 3, 3, 3, 9];
/// Few enough for one message.
const PUSHED_DIGESTS: usize = 64;

pub(super) struct SlowAnswers {
    commits: Vec<Commit>,
    held: Held,
    late_ticks: u64,
    /// It looks like a good source either by its digests, which then come even unasked, or by its
    /// summaries. Those come at once and in full, and it is slow with all else.
    lures_by_digests: bool,
    /// Whether it sends one summary unasked, to get in before a correct peer's many.
    is_pushy: bool,
    /// Whether the vertices of an answer come one by one, each in time to look like progress.
    is_trickling: bool,
    /// They get only every second vertex of its own, so that they fall behind and have to ask.
    starved: NodeSet,
    /// It falls silent at this tick, when the others may have come to need whom it has slowed.
    last_tick: Option<u64>,
    /// How many vertices it has answered with in this step.
    vertices: u64,
}

impl SlowAnswers {
    pub(super) fn new(liar: &mut Liar<'_>) -> Self {
        let (victim, rng) = (liar.any_peer(), &mut *liar.rng);
        Self {
            commits: Vec::new(),
            held: Held::default(),
            late_ticks: pick(rng, &LATE_TICKS),
            lures_by_digests: rng.u8(..4) > 0,
            is_pushy: rng.u8(..4) == 0,
            is_trickling: rng.u8(..4) == 0,
            starved: if rng.bool() { victim } else { NodeSet::new() },
            last_tick: (rng.u8(..4) == 0).then(|| rng.u64(20..120)),
            vertices: 0,
        }
    }

    fn answer_late(&mut self, position: u64, to: NodeSet, message: Message) {
        let turns = if self.is_trickling { position } else { 1 };
        self.held.hold(turns * self.late_ticks, to, message);
    }
}

impl Tactic for SlowAnswers {
    fn is_silent(&self) -> bool {
        self.last_tick.is_some_and(|last| self.held.ticks >= last)
    }

    fn tick(&mut self, liar: &mut Liar<'_>) {
        self.held.tick(liar);
    }

    /// Speaks unasked to a peer that is catching up, to be heard before the correct ones.
    fn hear(&mut self, liar: &mut Liar<'_>, from: NodeId, message: &mut Message) -> bool {
        self.vertices = 0;
        let next = match message {
            Message::AskDigests(next) | Message::AskSummaries(next) => *next,
            Message::Votes { progress, .. } | Message::Sync { progress, .. } => progress.next,
            _ => return true,
        };
        // A peer that is a commit or two behind is not catching up.
        let made = self.commits.partition_point(|commit| commit.index() < next);
        let missed @ [first, _, _, ..] = &self.commits[made..] else {
            return true;
        };
        let digests = missed.iter().take(PUSHED_DIGESTS).map(Commit::digest);
        let digests = self.lures_by_digests.then(|| Message::Digests {
            first_kept: CommitIndex(0),
            first: next,
            digests: digests.collect(),
        });
        let summary = (self.is_pushy).then(|| Message::Summaries(vec![first.summary().clone()]));
        for message in digests.into_iter().chain(summary) {
            liar.send(NodeSet::of(from), message);
        }
        true
    }

    fn send(&mut self, liar: &mut Liar<'_>, to: NodeSet, message: Message) {
        if let Event::Message { message: heard, .. } = liar.event
            && let epochs::Message::Ordering(_, Message::Fetch(_) | Message::Sync { .. }) = heard
        {
            self.vertices += u64::from(matches!(message, Message::Vertex(_)));
            self.answer_late(self.vertices.max(1), to, message);
        } else if matches!(&message, Message::Vertex(vertex) if vertex.slot().round.0 % 2 == 0) {
            liar.send(to.difference(&self.starved), message);
        } else {
            liar.send(to, message);
        }
    }

    fn serve(&mut self, liar: &mut Liar<'_>, request: &Request) -> bool {
        let Ok(answer) = request.answer(&self.commits[..]);
        let to = NodeSet::of(request.peer());
        for (position, mut message) in (1..).zip(answer) {
            match (&mut message, self.lures_by_digests) {
                (Message::Digests { .. }, true) | (Message::Summaries(_), false) => {
                    liar.send(to, message);
                    break;
                }
                (Message::Digests { digests, .. }, _) => digests.truncate(1),
                (Message::Summaries(summaries), _) => summaries.truncate(1),
                _ => {}
            }
            self.answer_late(position, to.clone(), message);
        }
        false
    }

    fn see(&mut self, _: &mut Liar<'_>, action: &Action) -> bool {
        if let Action::Commit(commit) = action {
            self.commits.push(commit.clone());
        }
        true
    }
}
