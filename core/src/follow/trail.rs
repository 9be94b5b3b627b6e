//! Proving commits without signatures, backwards from a digest that is known.
//!
//! Summaries come a page at a time, latest first. Only the digest before each page is kept, as a
//! waypoint. Once a page joins what is proven, the waypoints lead forwards again.

use alloc::vec::Vec;

use super::Lie;
use crate::ordering::Summary;
use crate::{CommitIndex, Digest};

/// With more, every second one is dropped, and found again when it is needed.
const MAX_WAYPOINTS: usize = 4096;

/// Commits whose digests are certain, latest first.
#[derive(Clone)]
pub(super) struct Trail(Vec<(CommitIndex, Digest)>);

/// What a page of summaries has brought.
pub(super) enum Page {
    /// It answers another question than the open one.
    Stale,
    Waypoint,
    /// It reaches back to what is proven.
    Proven,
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

    pub(super) fn take(
        &mut self,
        page: &[Summary],
        proven_until: CommitIndex,
    ) -> Result<Page, Lie> {
        self.0.retain(|&(index, _)| index >= proven_until);
        let (Some(&(index, mut digest)), Some(first), Some(last)) =
            (self.0.last(), page.first(), page.last())
        else {
            return Ok(Page::Stale);
        };
        if last.index != index {
            return Ok(Page::Stale);
        }
        for summary in page.iter().rev() {
            if core::mem::replace(&mut digest, summary.previous) != summary.digest() {
                return Err(Lie::FalseProof);
            }
        }
        if first.index <= proven_until {
            return Ok(Page::Proven);
        }
        if self.0.len() >= MAX_WAYPOINTS {
            self.0 = self.0.iter().copied().step_by(2).collect();
        }
        self.0.push((first.index.minus(1), digest));
        Ok(Page::Waypoint)
    }
}
