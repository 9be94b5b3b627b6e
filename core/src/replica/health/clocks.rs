//! Comparing clocks: this node's and each author's with the time of the commits.
//!
//! An old date need not mean a wrong clock. The vertex may have waited through a rest, or the commit
//! may have reached this node late. So only vertices made since the last rest count, and a
//! difference counts only once it has lasted.

use alloc::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::ordering::Vertex;
use crate::replica::millis;
use crate::{Micros, NodeId, Round};

/// Far more than a commit takes, since that time cannot be told from a clock that is ahead.
const FAR_MS: u64 = 30_000;
const CONFIRMATION: u64 = millis(2000);
/// A longer pause between two commits is a rest.
const REST: u64 = millis(5000);
/// A few commits in a row can share a time, even with right clocks.
const STILL_COMMITS: u32 = 8;

/// How the clocks compare with the time of the commits. An offset is positive for a clock that is
/// ahead. It is only as exact as a commit is quick.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClockStatus {
    /// That of this node's clock, once it has seen a fresh commit.
    pub offset_ms: Option<i64>,
    /// That of each node whose fresh vertices have been committed in this epoch.
    pub author_offsets_ms: BTreeMap<NodeId, i64>,
    /// Whether commits are made whose time does not move.
    pub stands_still: bool,
}

impl ClockStatus {
    /// Whether a clock with this offset is wrong.
    pub fn is_far(offset_ms: i64) -> bool {
        offset_ms.unsigned_abs() > FAR_MS
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Offset {
    confirmed_ms: Option<i64>,
    far_since: Option<Micros>,
}

impl Offset {
    fn note(&mut self, offset_ms: i64, now: Micros) {
        self.far_since = ClockStatus::is_far(offset_ms).then(|| self.far_since.unwrap_or(now));
        if self
            .far_since
            .is_none_or(|since| since.plus(CONFIRMATION) <= now)
        {
            self.confirmed_ms = Some(offset_ms);
        }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Clocks {
    /// When the last commit came.
    last_commit: Option<Micros>,
    /// The round of the transactions that have ended the last rest.
    awake_from: Option<Round>,
    own: Offset,
    authors: BTreeMap<NodeId, Offset>,
    /// The time of the last commit, when it first came, and how many commits have repeated it.
    standstill: Option<(u64, Micros, u32)>,
    stands_still: bool,
}

impl Clocks {
    /// Upon a commit with these vertices and this time, when this node's clock shows `date_ms`.
    pub(super) fn note(&mut self, vertices: &[Vertex], time_ms: u64, now: Micros, date_ms: u64) {
        let same = self.standstill.filter(|&(last_ms, ..)| last_ms == time_ms);
        let (since, repeats) = same.map_or((now, 0), |(_, since, n)| (since, n.saturating_add(1)));
        self.standstill = Some((time_ms, since, repeats));
        self.stands_still = repeats >= STILL_COMMITS && since.plus(CONFIRMATION) <= now;

        let last_commit = self.last_commit.replace(now);
        let has_rested = last_commit.is_none_or(|last| last.plus(REST) < now);
        if has_rested || self.awake_from.is_none() {
            let loaded = vertices.iter().filter(|v| v.transaction_count() > 0);
            self.awake_from = loaded.map(|vertex| vertex.slot().round).max();
        }
        let is_fresh = |v: &&Vertex| self.awake_from.is_some_and(|from| v.slot().round >= from);
        let fresh = vertices.iter().filter(is_fresh);
        let clocks = fresh.filter_map(|v| Some((v.slot().author, v.time_ms()?)));
        // A commit's time is some author's clock, and is as fresh as that author's vertex.
        if !clocks.clone().any(|(_, clock_ms)| clock_ms == time_ms) {
            return;
        }
        self.own.note(difference(date_ms, time_ms), now);
        for (author, clock_ms) in clocks {
            let offset = self.authors.entry(author).or_default();
            offset.note(difference(clock_ms, time_ms), now);
        }
    }

    /// Rounds and positions begin anew with each epoch.
    pub(super) fn end_epoch(&mut self) {
        (self.awake_from, self.authors) = (None, BTreeMap::new());
    }

    /// Call it while the commits may be old, so that they confirm nothing.
    pub(super) fn doubt(&mut self) {
        for offset in self.authors.values_mut().chain([&mut self.own]) {
            offset.far_since = None;
        }
        self.standstill = self.standstill.filter(|_| self.stands_still);
    }

    pub(super) fn status(&self) -> ClockStatus {
        let confirmed = |(&author, offset): (_, &Offset)| Some((author, offset.confirmed_ms?));
        ClockStatus {
            offset_ms: self.own.confirmed_ms,
            author_offsets_ms: self.authors.iter().filter_map(confirmed).collect(),
            stands_still: self.stands_still,
        }
    }
}

fn difference(a_ms: u64, b_ms: u64) -> i64 {
    let beyond = if a_ms > b_ms { i64::MAX } else { i64::MIN };
    a_ms.checked_signed_diff(b_ms).unwrap_or(beyond)
}

#[cfg(test)]
mod tests;
