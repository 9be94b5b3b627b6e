//! What must hold among the correct nodes at every step.

use std::collections::BTreeMap;

use kith_core::ordering::{Action, Commit, Decision, Message, Note, Vote};
use kith_core::{Digest, NodeId, NodeSet, Slot};
use kith_memory::{Observer, Time};

use crate::{FAULTY, reached};

#[derive(Default)]
pub(crate) struct Checks {
    history: Vec<Digest>,
    commits: BTreeMap<NodeId, usize>,
    /// The commit that holds each transaction of a correct node. The scripts' have four bytes.
    places: BTreeMap<Vec<u8>, usize>,
    /// What each node has voted for, by epoch and by whether the vote was an echo.
    promises: BTreeMap<(NodeId, u64, bool, Slot), Digest>,
}

impl Checks {
    pub(crate) fn voted(&mut self, node: NodeId, epoch: u64, votes: &[Vote]) {
        for vote in votes {
            if let Vote::Echo(slot, digest) | Vote::Ready(slot, digest) = *vote {
                let place = (node, epoch, matches!(vote, Vote::Echo(..)), slot);
                let first = *self.promises.entry(place).or_insert(digest);
                assert_eq!(first, digest, "{node:?} voted twice on {slot:?}");
            }
        }
    }

    pub(crate) fn all_have(&self, nodes: &NodeSet, transactions: &[u32]) -> bool {
        let commits = |node| self.commits.get(&node).copied().unwrap_or(0);
        let shared = nodes.iter().map(commits).min().unwrap_or(0);
        transactions.iter().all(|transaction| {
            let place = self.places.get(&transaction.to_le_bytes()[..]);
            place.is_some_and(|&place| place < shared)
        })
    }
}

impl Observer for Checks {
    fn action(&mut self, node: NodeId, action: &Action) {
        match action {
            _ if node == FAULTY => {}
            Action::Blame { peer, fault } => assert_eq!(*peer, FAULTY, "{node:?}: {fault}"),
            Action::Note(Note::Decided(_, Decision::Direct)) => reached("a direct commit"),
            Action::Note(Note::Decided(_, Decision::Indirect)) => reached("an indirect commit"),
            Action::Note(Note::Decided(_, Decision::CaughtUp)) => reached("a catch-up"),
            Action::Note(Note::Fetched(_)) => reached("a fetched vertex"),
            Action::Note(Note::Requeued(_)) => reached("a requeued vertex"),
            Action::Note(Note::Rejoined(_)) => reached("a rejoin"),
            Action::Send {
                message: Message::Sync { first, .. },
                ..
            } if first.0 > 1 => reached("pruning"),
            Action::Alarm(alarm) => panic!("{node:?}: {alarm}"),
            Action::Send {
                message: Message::Votes { votes, .. },
                ..
            } => self.voted(node, 0, votes),
            _ => {}
        }
    }

    fn committed(&mut self, _now: Time, node: NodeId, commit: &Commit) {
        if node == FAULTY {
            return;
        }
        let made = self.commits.entry(node).or_default();
        let index = std::mem::replace(made, *made + 1);
        assert_eq!(commit.index().0, index as u64, "{node:?} left a gap");
        if index == self.history.len() {
            self.history.push(commit.digest());
            for transaction in commit
                .transactions()
                .filter(|t| t.author != FAULTY && t.bytes.len() == 4)
            {
                let earlier = self.places.insert(transaction.bytes.to_vec(), index);
                assert_eq!(earlier, None, "a transaction was committed twice");
            }
        }
        assert_eq!(self.history[index], commit.digest(), "{node:?} forked");
    }
}
