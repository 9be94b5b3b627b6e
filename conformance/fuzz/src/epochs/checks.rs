//! What must hold among the correct nodes from one epoch to the next.

use std::collections::BTreeMap;

use kith_core::epochs::{Action, Event, Message, Note, Standing};
use kith_core::ordering::{self, Commit};
use kith_core::proof::PublicKey;
use kith_core::trust::Trust;
use kith_core::{Fault, NodeId};
use kith_memory::Time;
use kith_memory::epochs::Observer;

use super::mischief::Seen;
use crate::{FAULTY, cluster, reached};

#[derive(Default)]
pub(super) struct Checks {
    pub(super) ordering: cluster::checks::Checks,
    /// The host of each key.
    pub(super) owners: BTreeMap<PublicKey, NodeId>,
    pub(super) seen: Seen,
}

impl Observer for Checks {
    fn event(&mut self, _: NodeId, event: &Event) {
        self.seen.add(event);
    }

    fn action(&mut self, host: NodeId, action: &Action) {
        match action {
            _ if host == FAULTY => {}
            Action::Blame { peer, fault } => {
                assert_eq!(self.owners[peer], FAULTY, "{host:?}: {fault}");
                if *fault == Fault::FalseDealing {
                    reached("a false dealing");
                }
            }
            Action::Note(Note::Lied(source, lie)) => {
                assert_eq!(self.owners[source], FAULTY, "{host:?}: {lie}");
            }
            Action::Alarm(alarm) => panic!("{host:?}: {alarm}"),
            Action::Send {
                message: Message::Ordering(epoch, ordering::Message::Votes { votes, .. }),
                ..
            } => self.ordering.voted(host, *epoch, votes),
            Action::Enter(epoch) => {
                Trust::clone(epoch.trust()).admit().unwrap();
                if epoch.number() == 3 {
                    reached("a third change");
                }
                if epoch
                    .joint_key()
                    .is_some_and(|key| !key.published().is_empty())
                {
                    reached("a published share");
                }
            }
            Action::Note(Note::Standing(Standing::Renewing)) => reached("a renewal"),
            Action::Note(Note::Standing(Standing::Behind)) => reached("a node that is behind"),
            Action::Note(Note::Refused(..)) => reached("a refused wish"),
            _ => {}
        }
    }

    fn committed(&mut self, host: NodeId, commit: &Commit) {
        kith_memory::Observer::committed(&mut self.ordering, Time(0), host, commit);
    }
}
