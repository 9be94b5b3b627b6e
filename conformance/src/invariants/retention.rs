//! A node that comes back from a long outage catches up in time if a kernel still keeps the commit
//! that it needs, and raises the alarm in time if none does.

use std::collections::BTreeMap;

use kith_core::ordering::Alarm;
use kith_core::{CommitIndex, NodeId, NodeSet};

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct AlarmOrRecovery {
    first_kept: BTreeMap<NodeId, CommitIndex>,
    /// The most commits that a member had made when the last outage ended.
    target: CommitIndex,
    /// The exposed nodes that have since done one or the other.
    resolved: NodeSet,
}

impl AlarmOrRecovery {
    fn keepers(&self, cast: &Cast, index: CommitIndex) -> NodeSet {
        let keeps = |peer: &NodeId| {
            self.first_kept
                .get(peer)
                .is_none_or(|&first| first <= index)
        };
        cast.roles(0).members.iter().filter(keeps).collect()
    }
}

impl Invariant for AlarmOrRecovery {
    fn observe(&mut self, cast: &Cast, node: NodeId, seen: Seen<'_>) -> Verdict {
        let Some(bound) = &cast.bound else {
            return Ok(());
        };
        let roles = cast.roles(0);
        match seen {
            Seen::Pruned(first_kept) => _ = self.first_kept.insert(node, first_kept),
            Seen::Committed(commit) if cast.now <= bound.healed && roles.members.contains(node) => {
                self.target = self.target.max(commit.index().next());
            }
            Seen::Ticked(machine) if cast.now > bound.healed && bound.exposed.contains(node) => {
                let (status, name) = (machine.status().ordering, cast.name(node));
                let next = status.next_commit;
                let formula = roles.config.trust().formula(node);
                let can_recover = formula.is_kernel(&self.keepers(cast, next));
                let has_alarm = matches!(status.alarm, Some(Alarm::BehindRetention { .. }));
                if next >= self.target || (has_alarm && !can_recover) {
                    self.resolved.insert(node);
                }
                require!(
                    self.resolved.contains(node) || cast.now <= bound.settled + bound.commit,
                    "{:.3?} after its outage, {name} has {next} of the {} commits made by then, and {}",
                    cast.now - bound.healed,
                    self.target,
                    if can_recover {
                        "a kernel keeps the next"
                    } else {
                        "has raised no alarm"
                    }
                );
            }
            _ => {}
        }
        Ok(())
    }

    fn at_rest(&self, cast: &Cast) -> Verdict {
        let exposed = cast.bound.iter().flat_map(|bound| bound.exposed.iter());
        for node in exposed {
            let name = cast.name(node);
            require!(
                self.resolved.contains(node),
                "{name} has neither caught up nor raised the alarm"
            );
        }
        Ok(())
    }
}
