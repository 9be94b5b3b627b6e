//! What must hold among the correct nodes from one epoch to the next.

use std::collections::BTreeMap;

use kith_core::epochs::{self, Event, Message, Standing};
use kith_core::ordering::{self, Commit};
use kith_core::proof::PublicKey;
use kith_core::replica::{Action, Note};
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
        if let Action::Send(_, packet) = action {
            self.seen.add_packet(packet);
        }
        match action {
            _ if host == FAULTY => {}
            Action::Note(Note::Fault(peer, fault, _)) => {
                assert_eq!(self.owners[peer], FAULTY, "{host:?}: {fault}");
                if *fault == Fault::FalseDealing {
                    reached("a false dealing");
                }
            }
            Action::Note(Note::Lied(source, lie, _)) => {
                assert_eq!(self.owners[source], FAULTY, "{host:?}: {lie}");
            }
            Action::Note(Note::FalseSignature(signer, index)) => {
                assert_eq!(self.owners[signer], FAULTY, "{host:?}: commit {index}");
                reached("a false signature");
            }
            Action::Note(Note::Alarm(alarm)) => panic!("{host:?}: {alarm}"),
            Action::Send(_, packet) => {
                if let Some(Message::Ordering(epoch, ordering::Message::Votes { votes, .. })) =
                    packet.message()
                {
                    self.ordering.voted(host, *epoch, votes);
                }
            }
            Action::Note(Note::Entered(epoch)) => {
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
            Action::Note(Note::Epochs(note)) => match note {
                epochs::Note::Standing(Standing::Renewing) => reached("a renewal"),
                epochs::Note::Standing(Standing::Behind) => reached("a node that is behind"),
                epochs::Note::Refused(..) => reached("a refused wish"),
                _ => {}
            },
            _ => {}
        }
    }

    fn committed(&mut self, host: NodeId, commit: &Commit) {
        kith_memory::Observer::committed(&mut self.ordering, Time(0), host, commit);
    }
}
