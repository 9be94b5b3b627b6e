//! Proving commits without signatures, backwards from a digest that is known.
//!
//! Summaries come a page at a time, latest first. Only the digest before each page is kept, as a
//! waypoint. Once a page joins what is proven, the waypoints lead forwards again.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::Lie;
use crate::ordering::Summary;
use crate::{CommitIndex, Digest};

/// With more, every second one is dropped, and found again when it is needed.
const MAX_WAYPOINTS: usize = 4096;

/// Commits whose digests are certain, latest first.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Trail(Vec<(CommitIndex, Digest)>);

/// What a page of summaries has brought.
pub(super) enum Page<'a> {
    /// It does not hold the nearest waypoint.
    Stale,
    /// These summaries lead to a new one.
    Waypoint(&'a [Summary]),
    /// These reach back to what is proven.
    Proven(&'a [Summary]),
}

impl Trail {
    pub(super) fn ending_at(index: CommitIndex, digest: Digest) -> Self {
        Self(alloc::vec![(index, digest)])
    }

    /// The commit to ask about, if any from `proven_until` on is left.
    pub(super) fn nearest(&self, proven_until: CommitIndex) -> Option<CommitIndex> {
        let mut indices = self.0.iter().rev().map(|&(index, _)| index);
        indices.find(|&index| index >= proven_until)
    }

    /// A page counts from the nearest waypoint back. A source that trickles has moved that since the
    /// question, and would otherwise void each answer of a better one.
    pub(super) fn take<'a>(
        &mut self,
        page: &'a [Summary],
        proven_until: CommitIndex,
    ) -> Result<Page<'a>, Lie> {
        self.0.retain(|&(index, _)| index >= proven_until);
        let Some(&(index, mut digest)) = self.0.last() else {
            return Ok(Page::Stale);
        };
        let Some(last) = page.iter().position(|summary| summary.index == index) else {
            return Ok(Page::Stale);
        };
        let (first, page) = (&page[0], &page[..=last]);
        for summary in page.iter().rev() {
            if core::mem::replace(&mut digest, summary.previous) != summary.digest() {
                return Err(Lie::FalseProof);
            }
        }
        if first.index <= proven_until {
            return Ok(Page::Proven(page));
        }
        if self.0.len() >= MAX_WAYPOINTS {
            self.0 = self.0.iter().copied().step_by(2).collect();
        }
        self.0.push((first.index.minus(1), digest));
        Ok(Page::Waypoint(page))
    }
}
