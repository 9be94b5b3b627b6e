//! No correct node is ever blamed or called a liar, and none that is promised anything raises an alarm.
//!
//! One alarm is due: a follower that can reach only a node that started late says that it is behind
//! what its sources keep. It must still have every commit in the end.

use std::collections::BTreeMap;

use kith_core::epochs::{Alarm, Standing};
use kith_core::replica::{Action, Note};
use kith_core::{CommitIndex, NodeId, ordering};

use super::{Cast, Invariant, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct NoFalseBlame {
    /// Where each host's log begins.
    firsts: BTreeMap<NodeId, CommitIndex>,
}

impl Invariant for NoFalseBlame {
    fn observe(&mut self, cast: &Cast, host: NodeId, seen: Seen<'_>) -> Verdict {
        let name = cast.name(host);
        if let Seen::Started(machine) = seen {
            self.firsts.entry(host).or_insert(machine.next_commit());
        }
        let Seen::Action(Action::Note(note)) = seen else {
            return Ok(());
        };
        match note {
            Note::Fault(peer, fault, _) => {
                let peer = cast.owner(*peer);
                require!(cast.is_faulty(peer), "{name} says that {peer} {fault}");
            }
            // A naive source may believe a false history, and so may a naive follower.
            Note::Lied(source, lie, _) if cast.is_promised(name) => {
                let source = cast.owner(*source);
                require!(!cast.is_promised(source), "{name} says that {source} {lie}");
            }
            Note::FalseSignature(signer, index) if cast.is_promised(name) => {
                let signer = cast.owner(*signer);
                require!(
                    !cast.is_promised(signer),
                    "{name} says that {signer} has forged a signature of commit {index}"
                );
            }
            Note::SignerFailed => return Err(format!("{name} says that its signer has failed")),
            Note::Alarm(Alarm::Ordering(ordering::Alarm::BehindRetention {
                first_kept, ..
            })) if cast.host(host).standing != Some(Standing::Voter)
                && self.firsts.values().any(|first| first == first_kept) => {}
            Note::Alarm(alarm) => {
                require!(!cast.is_promised(name), "{name} raised an alarm: {alarm}");
            }
            _ => {}
        }
        Ok(())
    }
}
