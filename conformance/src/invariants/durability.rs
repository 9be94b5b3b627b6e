//! A promise is on disk before it leaves.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::ordering::{Message, Record, Vote};
use kith_core::{CommitIndex, NodeId, Round};

use super::{Act, Cast, Invariant, Roles, Seen, Verdict, require};

#[derive(Default)]
pub(super) struct StoredBeforeSent {
    disks: BTreeMap<NodeId, Stored>,
}

#[derive(Default)]
struct Stored {
    votes: BTreeSet<Vote>,
    next_commit: CommitIndex,
    anchor: Round,
}

impl Stored {
    fn add(&mut self, record: &Record) {
        match record {
            Record::Proposed(vertex) | Record::Echoed(vertex) => {
                self.votes
                    .insert(Vote::Echo(vertex.slot(), vertex.digest()));
            }
            &Record::Vote(vote) => _ = self.votes.insert(vote),
            // A commit stands for a READY on each of its vertices.
            Record::Commit(summary) => {
                let ready = summary
                    .entries
                    .iter()
                    .map(|e| Vote::Ready(e.slot, e.digest));
                self.votes.extend(ready);
                self.next_commit = summary.index.next();
                self.anchor = summary.anchor().map_or(self.anchor, |anchor| anchor.round);
            }
            _ => {}
        }
    }

    fn covers(&self, roles: &Roles, vote: Vote) -> bool {
        let waived = |wave| wave < roles.config.schedule().first_open_wave(self.anchor);
        self.votes.contains(&vote) || matches!(vote, Vote::Confirm(wave) if waived(wave))
    }
}

impl Invariant for StoredBeforeSent {
    fn observe(&mut self, _: &Cast, _: NodeId, seen: Seen<'_>) -> Verdict {
        let Seen::InEpoch(roles, node, act) = seen else {
            return Ok(());
        };
        match act {
            Act::Stored(record) => self.disks.entry(node).or_default().add(record),
            Act::Sent(message) => {
                let (stored, name) = (self.disks.entry(node).or_default(), roles.name(node));
                match message {
                    Message::Vertex(vertex) if vertex.slot().author == node => {
                        let echo = Vote::Echo(vertex.slot(), vertex.digest());
                        require!(stored.covers(roles, echo), "{name} sent {vertex:?} first");
                    }
                    Message::Votes { progress, votes } => {
                        require!(
                            progress.next <= stored.next_commit.max(roles.config.start().0),
                            "{name} announced a commit first"
                        );
                        for &vote in votes {
                            require!(stored.covers(roles, vote), "{name} sent {vote:?} first");
                        }
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        Ok(())
    }
}
