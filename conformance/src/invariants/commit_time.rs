//! A commit's time never goes back, and lies among the clocks that are right.
//!
//! A node with a wrong clock counts as faulty here, so the promise is to the members that are still
//! a closed set without it.

use std::collections::BTreeMap;

use kith_core::ordering::Event;
use kith_core::{CommitIndex, NodeId, Round};

use super::{Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct CommitTime {
    /// The latest date that a timekeeper has been told.
    now_ms: Option<u64>,
    /// All members make the same commits, so each is checked when the first of them makes it.
    next: CommitIndex,
    last_ms: Option<u64>,
    /// Each timekeeper's clock in its latest committed vertex that has one.
    committed: BTreeMap<NodeId, (Round, u64)>,
}

impl Invariant for CommitTime {
    fn name(&self) -> &'static str {
        "commit time"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        let commit = match seen {
            Seen::Event(&Event::Date(date_ms)) if roles.timekeepers.contains(node) => {
                self.now_ms = self.now_ms.max(Some(date_ms));
                return Ok(());
            }
            Seen::Committed(commit)
                if roles.members.contains(node)
                    && commit.index() == self.next.max(roles.config.start().0) =>
            {
                commit
            }
            _ => return Ok(()),
        };
        for vertex in commit.vertices() {
            let (slot, time_ms) = (vertex.slot(), vertex.time_ms());
            if let Some(time_ms) = time_ms.filter(|_| roles.timekeepers.contains(slot.author)) {
                let latest = self.committed.entry(slot.author).or_default();
                *latest = (slot.round, time_ms).max(*latest);
            }
        }
        let (index, time, last) = (commit.index(), commit.time_ms(), self.last_ms);
        (self.next, self.last_ms) = (index.next(), time);
        require!(
            time >= last,
            "commit {index} goes back from {last:?} to {time:?}"
        );
        if roles.timekeepers.is_empty() {
            return Ok(());
        }
        let clock = |keeper| self.committed.get(&keeper).map(|&(_, time_ms)| time_ms);
        let (slowest, now) = (
            roles.timekeepers.iter().map(clock).min().flatten(),
            self.now_ms,
        );
        require!(
            slowest <= time && time <= now,
            "commit {index} has the time {time:?}, and the right clocks are from {slowest:?} to {now:?}"
        );
        Ok(())
    }
}
