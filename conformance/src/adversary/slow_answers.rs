//! Answers truthfully, just inside a timeout, and with as little as it may.

use fastrand::Rng;
use kith_core::ordering::{Action, Commit, Event, Message, Request, Setup};
use kith_core::{CommitIndex, NodeId, NodeSet};

use super::{Held, Honest, Tactic, peers_of, pick};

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
    last_tick: u64,
}

impl SlowAnswers {
    pub(super) fn new(setup: &Setup, rng: &mut Rng) -> Self {
        let peers: Vec<_> = peers_of(setup).iter().collect();
        Self {
            commits: Vec::new(),
            held: Held::default(),
            late_ticks: pick(rng, &LATE_TICKS),
            lures_by_digests: rng.u8(..4) > 0,
            is_pushy: rng.u8(..4) == 0,
            is_trickling: rng.u8(..4) == 0,
            starved: rng
                .choice(peers)
                .filter(|_| rng.bool())
                .into_iter()
                .collect(),
            last_tick: if rng.u8(..4) == 0 {
                rng.u64(20..120)
            } else {
                u64::MAX
            },
        }
    }

    fn serve(&mut self, request: &Request, out: &mut Vec<Action>) {
        let Ok(answer) = request.answer(&self.commits[..]);
        let to = NodeSet::of(request.peer());
        for (position, mut message) in (1..).zip(answer) {
            match &mut message {
                Message::Digests { .. } if self.lures_by_digests => {
                    return out.push(Action::Send { to, message });
                }
                Message::Summaries(_) if !self.lures_by_digests => {
                    return out.push(Action::Send { to, message });
                }
                Message::Digests { digests, .. } => digests.truncate(1),
                Message::Summaries(summaries) => summaries.truncate(1),
                _ => {}
            }
            self.answer_late(position, to.clone(), message);
        }
    }

    fn answer_late(&mut self, position: u64, to: NodeSet, message: Message) {
        let turns = if self.is_trickling { position } else { 1 };
        self.held.hold(turns * self.late_ticks, to, message);
    }

    /// Speaks unasked to a peer that is catching up, to be heard before the correct ones.
    fn push(&self, to: NodeId, message: &Message, out: &mut Vec<Action>) {
        let next = match message {
            Message::AskDigests(next) | Message::AskSummaries(next) => *next,
            Message::Votes { progress, .. } | Message::Sync { progress, .. } => progress.next,
            _ => return,
        };
        // A peer that is a commit or two behind is not catching up.
        let made = self.commits.partition_point(|commit| commit.index() < next);
        let missed @ [first, _, _, ..] = &self.commits[made..] else {
            return;
        };
        let digests = self.lures_by_digests.then(|| Message::Digests {
            first_kept: CommitIndex(0),
            first: next,
            digests: missed
                .iter()
                .take(PUSHED_DIGESTS)
                .map(Commit::digest)
                .collect(),
        });
        let summary = (self.is_pushy).then(|| Message::Summaries(vec![first.summary().clone()]));
        out.extend(
            digests
                .into_iter()
                .chain(summary)
                .map(|message| Action::Send {
                    to: NodeSet::of(to),
                    message,
                }),
        );
    }
}

impl Tactic for SlowAnswers {
    fn step(&mut self, honest: &mut dyn Honest, event: Event, out: &mut Vec<Action>) {
        if self.held.ticks >= self.last_tick {
            return;
        }
        let mut is_request = false;
        match &event {
            Event::Tick => self.held.tick(out),
            Event::Message { from, message } => {
                is_request = matches!(message, Message::Fetch(_) | Message::Sync { .. });
                self.push(*from, message, out);
            }
            _ => {}
        }
        let mut vertices = 0;
        for action in honest.step(event) {
            match action {
                Action::Serve(request) => self.serve(&request, out),
                Action::Commit(commit) => self.commits.push(commit),
                Action::Send { to, message } if is_request => {
                    vertices += u64::from(matches!(message, Message::Vertex(_)));
                    self.answer_late(vertices.max(1), to, message);
                }
                Action::Send {
                    to,
                    message: Message::Vertex(vertex),
                } if vertex.slot().round.0 % 2 == 0 => {
                    out.push(Action::Send {
                        to: to.difference(&self.starved),
                        message: Message::Vertex(vertex),
                    });
                }
                other => out.push(other),
            }
        }
    }
}
