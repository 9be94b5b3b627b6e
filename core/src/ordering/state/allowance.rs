//! How much work one peer's questions may cause in a tick.

use alloc::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::ordering::api::Question;
use crate::ordering::limits::{
    MAX_ASKED, MAX_OPEN_QUESTIONS, MAX_SYNCS_EACH_TICK, SERVINGS_EACH_TICK,
};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Allowance {
    syncs: u8,
    fetched_vertices: usize,
    fetched_bytes: usize,
    /// Each tick pays off its share, and a peer may be two ticks' shares ahead.
    servings: u32,
    /// A correct peer has no more questions open than wait here, so it loses none.
    deferred: VecDeque<Question>,
}

impl Allowance {
    pub(crate) fn start_tick(&mut self) {
        (self.syncs, self.fetched_vertices, self.fetched_bytes) = (0, 0, 0);
        self.servings = self.servings.saturating_sub(SERVINGS_EACH_TICK);
    }

    pub(crate) fn allows_sync(&mut self) -> bool {
        self.syncs = self.syncs.saturating_add(1);
        self.syncs <= MAX_SYNCS_EACH_TICK
    }

    pub(crate) fn allows_fetch(&mut self, bytes: usize, cap_bytes: usize) -> bool {
        let allowed = self.fetched_bytes < cap_bytes && self.fetched_vertices < 2 * MAX_ASKED;
        if allowed {
            self.fetched_bytes += bytes;
            self.fetched_vertices += 1;
        }
        allowed
    }

    /// Puts a question about past commits in line, or drops it if the line is full.
    pub(crate) fn defer(&mut self, question: Question) {
        // One more than a peer keeps open, for its question about what is kept.
        if self.deferred.len() <= MAX_OPEN_QUESTIONS {
            self.deferred.push_back(question);
        }
    }

    /// The next question in line, if the peer can afford it.
    pub(crate) fn next_question(&mut self) -> Option<Question> {
        let cost = match self.deferred.front()? {
            Question::Digests(_) | Question::Summaries(_) => 1,
            Question::Vertices { .. } => 2,
        };
        (self.servings + cost <= 2 * SERVINGS_EACH_TICK).then_some(())?;
        self.servings += cost;
        self.deferred.pop_front()
    }
}
