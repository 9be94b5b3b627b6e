//! A node that comes back from a long outage catches up in time if a kernel still keeps the commit
//! that it needs, and raises the alarm in time if none does.

use std::collections::BTreeMap;

use kith_core::ordering::Alarm;
use kith_core::{CommitIndex, NodeId, NodeSet};
use kith_memory::Moment;

use super::{Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct AlarmOrRecovery {
    now: Moment,
    first_kept: BTreeMap<NodeId, CommitIndex>,
    /// The most commits that a member had made when the last outage ended.
    target: CommitIndex,
    /// The exposed nodes that have since done one or the other.
    resolved: NodeSet,
}

impl AlarmOrRecovery {
    fn keepers(&self, roles: &Roles, index: CommitIndex) -> NodeSet {
        let keeps = |peer: &NodeId| {
            self.first_kept
                .get(peer)
                .is_none_or(|&first| first <= index)
        };
        roles.members.iter().filter(keeps).collect()
    }
}

impl Invariant for AlarmOrRecovery {
    fn name(&self) -> &'static str {
        "alarm or recovery"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        let Some(bound) = &roles.bound else {
            return Ok(());
        };
        match seen {
            Seen::Pruned(first_kept) => _ = self.first_kept.insert(node, first_kept),
            Seen::Committed(commit) if self.now <= bound.healed && roles.members.contains(node) => {
                self.target = self.target.max(commit.index().next());
            }
            Seen::Ticked(orderer) if self.now > bound.healed && roles.exposed.contains(node) => {
                let (status, name) = (orderer.status(), roles.name(node));
                let next = status.next_commit;
                let can_recover = roles
                    .config
                    .trust()
                    .formula(node)
                    .is_kernel(&self.keepers(roles, next));
                let has_alarm = matches!(status.alarm, Some(Alarm::BehindRetention { .. }));
                if next >= self.target || (has_alarm && !can_recover) {
                    self.resolved.insert(node);
                }
                require!(
                    self.resolved.contains(node) || self.now <= bound.settled + bound.commit,
                    "{:.3?} after its outage, {name} has {next} of the {} commits made by then, and {}",
                    self.now - bound.healed,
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

    fn advance(&mut self, _roles: &Roles, now: Moment) -> Verdict {
        self.now = now;
        Ok(())
    }

    fn at_rest(&self, roles: &Roles) -> Verdict {
        let open = roles.exposed.difference(&self.resolved);
        require!(
            roles.bound.is_none() || open.is_empty(),
            "{} has neither caught up nor raised the alarm",
            roles.config.trust().names(&open).join(", ")
        );
        Ok(())
    }
}
