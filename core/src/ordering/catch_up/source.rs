//! One peer as a source of commits: what it has been asked, what it has said, and how fast.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::ops::Range;

use crate::ordering::Vertex;
use crate::ordering::limits::MAX_OPEN_QUESTIONS;
use crate::{CommitIndex, Digest, Slot};

/// The wait for a peer whose round trip is not known yet.
const FIRST_PATIENCE_TICKS: u32 = 10;
const MAX_PATIENCE_TICKS: u32 = 128;
/// A peer that has lost a question earns back each further open one with this many answers. A node
/// of the first release drops whatever it is asked while it is answering.
const ANSWERS_FOR_A_QUESTION: usize = 4;
/// An unused source looks a tick faster after this many, so that it gets another chance.
const FORGIVING_TICKS: u32 = 4;

enum Subject {
    Summaries(Range<CommitIndex>),
    /// Those that have yet to come.
    Vertices(BTreeMap<Slot, Digest>),
}

struct Question {
    subject: Subject,
    age_ticks: u32,
}

#[derive(Default)]
pub(super) struct Source {
    /// The number of commits that it has reported.
    pub(super) next: CommitIndex,
    /// The oldest commit that it keeps, if it has said.
    pub(super) first_kept: Option<CommitIndex>,
    /// The digests of its summaries that no kernel has matched yet.
    claims: BTreeMap<CommitIndex, Digest>,
    /// Oldest first.
    open: Vec<Question>,
    /// How long its last answer took.
    answer_ticks: Option<u32>,
    /// Whether that was one of vertices. Quick summaries then no longer make it look fast.
    timed_on_vertices: bool,
    /// Since it last answered, or since it last had a question.
    silent_ticks: u32,
    /// The questions that it has lost or answered with nothing, since its last useful answer.
    setbacks: u32,
    paused_ticks: u32,
    /// Since any message of its own.
    unheard_ticks: u32,
    answers_owed: usize,
}

impl Source {
    pub(super) fn has(&self, index: CommitIndex) -> bool {
        (self.first_kept.unwrap_or_default()..self.next).contains(&index)
    }

    pub(super) fn claim(&self, index: CommitIndex) -> Option<Digest> {
        self.claims.get(&index).copied()
    }

    pub(super) fn note_claim(&mut self, index: CommitIndex, digest: Digest) {
        self.claims.insert(index, digest);
    }

    pub(super) fn advance(&mut self, next: CommitIndex) {
        self.claims.extract_if(..next, |_, _| true).count();
    }

    /// How many ticks an answer takes, as far as is known. An overdue one counts at once.
    pub(super) fn slowness(&self) -> u32 {
        let oldest = self.open.first().map_or(0, |question| question.age_ticks);
        oldest.max(self.answer_ticks.unwrap_or(0))
    }

    pub(super) fn is_paused(&self) -> bool {
        self.paused_ticks > 0
    }

    /// Whether its last question was lost, or answered with nothing.
    pub(super) fn is_failing(&self) -> bool {
        self.setbacks > 0
    }

    pub(super) fn is_heard_within(&self, ticks: u32) -> bool {
        self.unheard_ticks <= ticks
    }

    /// How many more questions it can take.
    pub(super) fn room(&self) -> usize {
        let depth = MAX_OPEN_QUESTIONS - self.answers_owed.div_ceil(ANSWERS_FOR_A_QUESTION);
        let depth = if self.is_paused() { 0 } else { depth };
        depth.saturating_sub(self.open.len())
    }

    pub(super) fn has_room(&self) -> bool {
        self.room() > 0
    }

    /// The end of the open question that covers the summary at `index`, if one does.
    pub(super) fn asked_until(&self, index: CommitIndex) -> Option<CommitIndex> {
        self.open.iter().find_map(|q| match &q.subject {
            Subject::Summaries(page) if page.contains(&index) => Some(page.end),
            _ => None,
        })
    }

    pub(super) fn owes(&self, slot: Slot) -> bool {
        let names =
            |q: &Question| matches!(&q.subject, Subject::Vertices(v) if v.contains_key(&slot));
        self.open.iter().any(names)
    }

    pub(super) fn ask_for_summaries(&mut self, page: Range<CommitIndex>) {
        self.ask(Subject::Summaries(page));
    }

    pub(super) fn ask_for_vertices(&mut self, vertices: BTreeMap<Slot, Digest>) {
        self.ask(Subject::Vertices(vertices));
    }

    fn ask(&mut self, subject: Subject) {
        if self.open.is_empty() {
            self.silent_ticks = 0;
        }
        self.open.push(Question {
            subject,
            age_ticks: 0,
        });
    }

    /// Upon summaries that start at `first`, or upon none. Tells whether they close a question.
    pub(super) fn answered_summaries(&mut self, first: Option<CommitIndex>) -> bool {
        let asked = self.open.iter().position(|q| match &q.subject {
            Subject::Summaries(page) => first.is_none_or(|first| first == page.start),
            Subject::Vertices(_) => false,
        });
        let Some(position) = asked else {
            return false;
        };
        let question = self.open.remove(position);
        if !self.timed_on_vertices {
            self.answer_ticks = Some(question.age_ticks);
        }
        if first.is_some() {
            self.note_answer();
        } else {
            // It has deleted them, or they are not yet on its disk.
            self.paused_ticks = 1 << self.setbacks.min(4);
            self.setbacks = self.setbacks.saturating_add(1);
        }
        true
    }

    /// Upon any vertex from it. Tells whether that closes a question.
    pub(super) fn answered_vertex(&mut self, vertex: &Vertex) -> bool {
        for position in 0..self.open.len() {
            if let Subject::Vertices(owed) = &mut self.open[position].subject
                && owed.get(&vertex.slot()) == Some(&vertex.digest())
            {
                owed.remove(&vertex.slot());
                self.silent_ticks = 0;
                if !owed.is_empty() {
                    return false;
                }
                self.answer_ticks = Some(self.open.remove(position).age_ticks);
                self.timed_on_vertices = true;
                self.note_answer();
                return true;
            }
        }
        false
    }

    fn note_answer(&mut self) {
        (self.silent_ticks, self.setbacks) = (0, 0);
        self.answers_owed = self.answers_owed.saturating_sub(1);
    }

    /// Upon any message from it. Tells whether that ends an outage, which its delays were due to.
    pub(super) fn heard(&mut self, new_link: bool) -> bool {
        let is_back = core::mem::take(&mut self.unheard_ticks) > FIRST_PATIENCE_TICKS || new_link;
        if is_back {
            *self = Self {
                claims: core::mem::take(&mut self.claims),
                first_kept: self.first_kept,
                next: self.next,
                ..Self::default()
            };
        }
        is_back
    }

    pub(super) fn tick(&mut self) {
        self.unheard_ticks = self.unheard_ticks.saturating_add(1);
        self.paused_ticks = self.paused_ticks.saturating_sub(1);
        self.silent_ticks = self.silent_ticks.wrapping_add(1);
        for question in &mut self.open {
            question.age_ticks = question.age_ticks.saturating_add(1);
        }
        let owes_vertices = |q: &Question| matches!(q.subject, Subject::Vertices(_));
        if !self.open.is_empty() && self.silent_ticks >= self.patience() {
            if self.open.iter().any(owes_vertices) && self.unheard_ticks < self.silent_ticks {
                self.answer_ticks = Some(self.slowness());
                self.timed_on_vertices = true;
            }
            self.open.clear();
            self.setbacks = self.setbacks.saturating_add(1);
            self.answers_owed = (MAX_OPEN_QUESTIONS - 1) * ANSWERS_FOR_A_QUESTION;
        } else if self.open.is_empty() && self.silent_ticks.is_multiple_of(FORGIVING_TICKS) {
            self.answer_ticks = self.answer_ticks.map(|ticks| ticks.saturating_sub(1));
        }
    }

    /// How long it may be silent before its questions count as lost.
    fn patience(&self) -> u32 {
        let usual = self.answer_ticks.map_or(FIRST_PATIENCE_TICKS, |ticks| {
            ticks.saturating_mul(2).saturating_add(4)
        });
        // Asking a peer that cannot be reached costs nothing, so that is no reason to back off.
        let reached = self.unheard_ticks < self.silent_ticks;
        let extra = if reached { 4 * self.setbacks.min(8) } else { 0 };
        usual.saturating_add(extra).min(MAX_PATIENCE_TICKS)
    }
}
