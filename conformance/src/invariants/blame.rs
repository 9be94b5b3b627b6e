//! No correct node is ever blamed, and no member raises an alarm.

use kith_core::NodeId;
use kith_core::ordering::Action;

use super::{Invariant, Roles, Seen, Verdict, require};

pub(super) struct NoFalseBlame;

impl Invariant for NoFalseBlame {
    fn name(&self) -> &'static str {
        "no false blame"
    }

    fn observe(&mut self, roles: &Roles, node: NodeId, seen: Seen<'_>) -> Verdict {
        match seen {
            Seen::Action(&Action::Blame { peer, fault }) => {
                require!(
                    !roles.correct.contains(peer),
                    "{} says that {} {fault}",
                    roles.name(node),
                    roles.name(peer)
                );
            }
            Seen::Action(Action::Alarm(alarm)) => {
                require!(
                    !roles.members.contains(node),
                    "{} raised an alarm: {alarm}",
                    roles.name(node)
                );
            }
            _ => {}
        }
        Ok(())
    }
}
