//! A commit's time lies between the slowest right clock in the history and the present.
//!
//! A node with a wrong clock counts as faulty here, so the promise is to the members that are still
//! a closed set without it.

use std::collections::BTreeMap;

use kith_core::{CommitIndex, NodeId, Round};

use super::{Act, Cast, Invariant, Seen, Verdict, require};
use crate::run::START_DATE_MS;

#[derive(Default)]
pub(super) struct CommitTime {
    /// All members make the same commits, so each is checked when the first of them makes it.
    next: CommitIndex,
    /// Each timekeeper's clock in its latest committed vertex that has one.
    committed: BTreeMap<NodeId, (Round, u64)>,
}

impl Invariant for CommitTime {
    fn observe(&mut self, cast: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::InEpoch(roles, node, Act::Committed(commit)) = seen else {
            return Ok(());
        };
        let (index, time) = (commit.index(), commit.time_ms());
        if !roles.members.contains(node) || index != self.next.max(roles.config.start().0) {
            return Ok(());
        }
        self.next = index.next();
        for vertex in commit.vertices() {
            let (slot, time_ms) = (vertex.slot(), vertex.time_ms());
            if let Some(time_ms) = time_ms.filter(|_| roles.timekeepers.contains(slot.author)) {
                let latest = self.committed.entry(slot.author).or_default();
                *latest = (slot.round, time_ms).max(*latest);
            }
        }
        if roles.timekeepers.is_empty() {
            return Ok(());
        }
        let clock = |keeper| self.committed.get(&keeper).map(|&(_, time_ms)| time_ms);
        let slowest = roles.timekeepers.iter().map(clock).min().flatten();
        let now = Some(START_DATE_MS + cast.now.0 / 1000);
        require!(
            slowest <= time && time <= now,
            "commit {index} has the time {time:?}, and the right clocks are from {slowest:?} to {now:?}"
        );
        Ok(())
    }
}
