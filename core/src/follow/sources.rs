//! Which source to follow. All that a source can do wrong unseen is to be slow.

use alloc::vec::Vec;

use super::{Head, SourceId};
use crate::CommitIndex;

/// Sources are compared once in this many ticks.
pub(super) const PERIOD_TICKS: u32 = 10;
/// How long an answer may take, with the time that the source may hold the question.
const PATIENCE_TICKS: u32 = 60;
/// A source that has let the follower down rests for up to two to the power of this many periods.
const MAX_STRIKES: u32 = 6;

#[derive(Clone, Default)]
struct Source {
    head: Option<Head>,
    /// The most commits that it has claimed by now, and by the end of the last period.
    claimed: CommitIndex,
    due: CommitIndex,
    /// The age of its open question.
    waited_ticks: Option<u32>,
    /// What it has brought in this period, and in the last in which it was followed.
    gained: u64,
    rate: u64,
    strikes: u32,
    resting_periods: u32,
}

impl Source {
    fn strike(&mut self) {
        self.strikes = (self.strikes + 1).min(MAX_STRIKES);
        self.resting_periods = 1 << self.strikes;
    }

    fn keeps(&self, next: CommitIndex) -> bool {
        self.head.is_none_or(|head| head.first_kept <= next)
    }
}

#[derive(Clone)]
pub(super) struct Sources {
    all: Vec<Source>,
    current: usize,
}

impl Sources {
    pub(super) fn new(count: u16) -> Self {
        Self {
            all: alloc::vec![Source::default(); count.into()],
            current: 0,
        }
    }

    pub(super) fn current(&self) -> Option<SourceId> {
        (!self.all.is_empty()).then_some(SourceId(self.current as u16))
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = SourceId> + use<> {
        (0..self.all.len() as u16).map(SourceId)
    }

    /// Opens a question with `id`, unless one is open.
    pub(super) fn open(&mut self, id: SourceId) -> bool {
        let waited = self
            .all
            .get_mut(usize::from(id.0))
            .map(|s| &mut s.waited_ticks);
        waited.is_some_and(|waited| waited.is_none() && waited.replace(0).is_none())
    }

    /// Closes the question with `id`, and tells whether there was one.
    pub(super) fn close(&mut self, id: SourceId) -> bool {
        let source = self.all.get_mut(usize::from(id.0));
        source.is_some_and(|source| source.waited_ticks.take().is_some())
    }

    pub(super) fn note_answer(&mut self, id: SourceId, head: Head, gained: u64) {
        if let Some(source) = self.all.get_mut(usize::from(id.0)) {
            source.head = Some(head);
            source.claimed = source.claimed.max(head.next);
            source.gained = source.gained.saturating_add(gained);
        }
    }

    /// Upon a lie or a failure. The follower moves on to whoever has let it down least.
    pub(super) fn distrust(&mut self, id: SourceId, has_lied: bool) {
        let Some(source) = self.all.get_mut(usize::from(id.0)) else {
            return;
        };
        if has_lied {
            source.strikes = MAX_STRIKES;
        }
        source.strike();
        (source.gained, source.rate) = (0, 0);
        if usize::from(id.0) == self.current {
            self.switch(|_| true);
        }
    }

    /// Returns the sources whose question has timed out.
    pub(super) fn tick(&mut self) -> Vec<SourceId> {
        let is_late = |(id, source): (SourceId, &mut Source)| {
            let waited = source.waited_ticks.as_mut()?;
            *waited += 1;
            (*waited > PATIENCE_TICKS << source.strikes.min(4)).then_some(id)
        };
        self.ids().zip(&mut self.all).filter_map(is_late).collect()
    }

    /// Tries another source if that has claimed for a whole period what the follower still lacks.
    /// One that was tried lately must also have been twice as fast as the present one.
    pub(super) fn end_period(&mut self, next: CommitIndex) {
        let before = self.current;
        let Some(current) = self.all.get_mut(before) else {
            return;
        };
        current.rate = current.gained;
        let (rate, has_kept_its_word) = (current.rate, current.due <= next);
        self.switch(|other| {
            other.due > next
                && other.keeps(next)
                && (other.resting_periods == 0 || other.rate / 2 > rate)
        });
        if self.current != before && !has_kept_its_word {
            self.all[before].strike();
        } else if has_kept_its_word && rate > 0 {
            self.all[before].strikes = self.all[before].strikes.saturating_sub(1);
        }
        for source in &mut self.all {
            (source.due, source.gained) = (source.claimed, 0);
            source.resting_periods = source.resting_periods.saturating_sub(1);
        }
    }

    fn switch(&mut self, is_fit: impl Fn(&Source) -> bool) {
        let in_turn = (1..self.all.len()).map(|step| (self.current + step) % self.all.len());
        let fit = in_turn.filter(|&other| is_fit(&self.all[other]));
        self.current = fit
            .min_by_key(|&other| self.all[other].strikes)
            .unwrap_or(self.current);
    }

    pub(super) fn is_ahead_of(&self, next: CommitIndex) -> bool {
        self.all
            .get(self.current)
            .is_some_and(|source| source.due > next)
    }

    /// The oldest commit that any source keeps, if all that have answered have deleted `next`.
    pub(super) fn first_kept_after(&self, next: CommitIndex) -> Option<CommitIndex> {
        let heads = self.all.iter().filter_map(|source| source.head);
        heads
            .map(|head| head.first_kept)
            .min()
            .filter(|&first| first > next)
    }
}
