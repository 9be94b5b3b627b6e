//! No correct node is ever blamed or called a liar, and none that is promised anything raises an alarm.

use kith_core::NodeId;
use kith_core::epochs::{Action, Note};

use super::{Cast, Invariant, Seen, Verdict, require};

pub(super) struct NoFalseBlame;

impl Invariant for NoFalseBlame {
    fn name(&self) -> &'static str {
        "no false blame"
    }

    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let name = cast.name(host);
        match seen {
            Seen::Action(Action::Blame { peer, fault }) => {
                let peer = cast.owner(*peer);
                require!(cast.is_faulty(peer), "{name} says that {peer} {fault}");
            }
            // A naive source may believe a false history, and so may a naive follower.
            Seen::Action(Action::Note(Note::Lied(source, lie))) if cast.is_promised(name) => {
                let source = cast.owner(*source);
                require!(!cast.is_promised(source), "{name} says that {source} {lie}");
            }
            Seen::Action(Action::Alarm(alarm)) => {
                require!(!cast.is_promised(name), "{name} raised an alarm: {alarm}");
            }
            _ => {}
        }
        Ok(())
    }
}
