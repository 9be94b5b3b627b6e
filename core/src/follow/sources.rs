//! Which source to follow. All that a source can do wrong unseen is to be slow.
//!
//! A claim moves nobody. A source that has claimed for a whole period what the follower lacks gets a
//! *trial*: it is asked for commits while the present one still is, and takes its place by bringing more.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::{Head, SourceId};
use crate::CommitIndex;

/// Sources are compared once in this many ticks.
pub(super) const PERIOD_TICKS: u32 = 10;
/// How long an answer may take, with the time that the source may hold the question.
const PATIENCE_TICKS: u32 = 60;
const MAX_STRIKES: u32 = 6;
/// A source that has lied gets no trial for this many periods.
const LIAR_REST_PERIODS: u32 = 64;
/// Trials share the follower's link, so slow ones are spaced out, by up to this many periods.
const MAX_PAUSE_PERIODS: u32 = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Source {
    head: Option<Head>,
    /// The most commits that it has claimed by now, and by the end of the last period.
    claimed: CommitIndex,
    due: CommitIndex,
    /// The age of its open question.
    waited_ticks: Option<u32>,
    trial: Option<Trial>,
    strikes: u32,
    /// Whether its last question has brought no sound answer.
    has_failed: bool,
    resting_periods: u32,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct Trial {
    periods: u32,
    /// What the follower has had from the source that it follows meanwhile.
    bytes_to_beat: u64,
}

impl Source {
    fn deserves_trial(&self, next: CommitIndex) -> bool {
        self.due > next
            && self.head.is_some_and(|head| head.first_kept <= next)
            && !self.has_failed
            && self.resting_periods == 0
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sources {
    all: Vec<Source>,
    current: usize,
    /// Whether the present source has brought anything in this period.
    has_gained: bool,
    last_tried: usize,
    /// Until the next trial.
    pause_periods: u32,
}

impl Sources {
    pub(super) fn new(count: u16) -> Self {
        Self {
            all: alloc::vec![Source::default(); count.into()],
            current: 0,
            has_gained: false,
            last_tried: 0,
            pause_periods: 0,
        }
    }

    pub(super) fn current(&self) -> Option<SourceId> {
        (!self.all.is_empty()).then_some(SourceId(self.current as u16))
    }

    fn ids(&self) -> impl Iterator<Item = SourceId> + use<> {
        (0..self.all.len() as u16).map(SourceId)
    }

    /// Each position once, ending with `last`.
    fn in_turn(&self, last: usize) -> impl Iterator<Item = usize> + use<> {
        let count = self.all.len();
        (1..=count).map(move |step| (last + step) % count)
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
        let position = usize::from(id.0);
        let Some(source) = self.all.get_mut(position) else {
            return;
        };
        source.head = Some(head);
        source.claimed = source.claimed.max(head.next);
        source.has_failed = false;
        if let Some(trial) = source.trial.take() {
            self.pause_periods = trial.periods.min(MAX_PAUSE_PERIODS);
            if gained > trial.bytes_to_beat && position != self.current {
                // A trickle can win against a large answer that is under way, which then wins back.
                let loser = &mut self.all[self.current];
                loser.trial = loser.waited_ticks.map(|_| Trial::default());
                self.current = position;
            }
        }
        if position == self.current {
            self.has_gained |= gained > 0;
            for trial in self.all.iter_mut().filter_map(|s| s.trial.as_mut()) {
                trial.bytes_to_beat = trial.bytes_to_beat.saturating_add(gained);
            }
        }
    }

    /// Upon a lie or a failure. The follower moves on to whoever has let it down least.
    pub(super) fn distrust(&mut self, id: SourceId, has_lied: bool) {
        let Some(source) = self.all.get_mut(usize::from(id.0)) else {
            return;
        };
        if has_lied {
            (source.strikes, source.resting_periods) = (MAX_STRIKES, LIAR_REST_PERIODS);
        }
        source.strikes = (source.strikes + 1).min(MAX_STRIKES);
        (source.has_failed, source.trial) = (true, None);
        if usize::from(id.0) == self.current {
            let others = self.in_turn(self.current).filter(|&o| o != self.current);
            self.current = others
                .min_by_key(|&other| (self.all[other].has_failed, self.all[other].strikes))
                .unwrap_or(self.current);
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

    /// Opens the questions that end a period. Returns the source whose trial begins, if any, and
    /// those to ask for their heads.
    pub(super) fn end_period(&mut self, next: CommitIndex) -> (Option<SourceId>, Vec<SourceId>) {
        if core::mem::take(&mut self.has_gained)
            && let Some(current) = self.all.get_mut(self.current)
            && current.due <= next
        {
            current.strikes = current.strikes.saturating_sub(1);
        }
        self.pause_periods = self.pause_periods.saturating_sub(1);
        for trial in self.all.iter_mut().filter_map(|s| s.trial.as_mut()) {
            trial.periods += 1;
        }
        let tried = self.begin_trial(next);
        for source in &mut self.all {
            source.due = source.claimed;
            source.resting_periods = source.resting_periods.saturating_sub(1);
        }
        // One that awaits its trial is left free for it.
        let polled = self.ids().filter(|&id| {
            let position = usize::from(id.0);
            position != self.current && !self.all[position].deserves_trial(next) && self.open(id)
        });
        (tried, polled.collect())
    }

    fn begin_trial(&mut self, next: CommitIndex) -> Option<SourceId> {
        self.last_tried = self.in_turn(self.last_tried).find(|&other| {
            let source = &self.all[other];
            self.pause_periods == 0
                && other != self.current
                && source.waited_ticks.is_none()
                && source.deserves_trial(next)
        })?;
        let source = &mut self.all[self.last_tried];
        (source.waited_ticks, source.trial) = (Some(0), Some(Trial::default()));
        let open = self.all.iter().filter(|s| s.trial.is_some()).count();
        self.pause_periods = (2 * open as u32).min(MAX_PAUSE_PERIODS);
        Some(SourceId(self.last_tried as u16))
    }

    pub(super) fn offering(&self, next: CommitIndex) -> impl Iterator<Item = SourceId> {
        let fits = move |head: Head| (head.first_kept..=head.next).contains(&next);
        let offers = move |source: &Source| !source.has_failed && source.head.is_some_and(fits);
        let all = self.ids().zip(&self.all);
        all.filter_map(move |(id, source)| offers(source).then_some(id))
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
