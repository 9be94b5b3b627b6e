//! What [`Epochs`](crate::epochs::Epochs) needs of the `Orderer` of one epoch.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::coin::CoinSecret;
use crate::ordering::orderer::Stage;
use crate::ordering::{Barrier, Orderer, Setup};
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round};

impl Orderer {
    /// The start of an epoch, with the transactions that the one before has left. It stores
    /// nothing, since a log shows all that by the closing commit.
    pub(crate) fn succeeding(setup: Setup, transactions: Vec<Bytes>) -> Self {
        let mut orderer = Self::new(setup);
        orderer.stage = Stage::Recovered;
        for transaction in transactions {
            orderer.queue.push(transaction);
        }
        orderer
    }

    /// The index of the next commit, and the digest of the one before.
    pub(crate) fn head(&self) -> (CommitIndex, Digest) {
        (self.chain.head().next, self.chain.head().digest)
    }

    /// The latest round in which `author` is known to have made a vertex.
    pub(crate) fn round_of(&self, author: NodeId) -> Round {
        if author == self.me() {
            return self.round;
        }
        let rounds = self.dag.layers().map(|(round, _)| round);
        let held = rounds.filter(|&round| self.dag.held(round).contains(author));
        held.fold(self.peers.get(author).round, Round::max)
    }

    /// Tells whether a commit has shown that the log is old. `Epochs` keeps that fact from now on.
    pub(crate) fn take_forgotten(&mut self) -> bool {
        let is_forgotten = self.has_forgotten();
        self.alarm.take_if(|_| is_forgotten).is_some()
    }

    /// The transactions that this node has taken and that no commit holds, oldest first.
    pub(crate) fn into_unordered(self) -> Vec<Bytes> {
        let proposed = self.dag.unordered_of(self.me()).flat_map(|vertex| {
            let transactions = vertex.transactions();
            transactions.map(|transaction| vertex.as_bytes().slice_ref(transaction))
        });
        proposed.chain(self.queue.iter().cloned()).collect()
    }

    /// This node's notices that may yet be committed, each with its round, oldest first.
    pub(crate) fn notices_under_way(&self) -> impl Iterator<Item = (Round, &Bytes)> {
        self.dag.unordered_of(self.me()).flat_map(|vertex| {
            let notices = vertex.notices().iter();
            notices.map(|notice| (vertex.slot().round, notice))
        })
    }

    /// Replaces the notices that wait for a vertex. One that falls under the horizon is not
    /// proposed again unless it is posted again.
    pub(crate) fn post(&mut self, notices: Vec<Bytes>) {
        self.board.waiting = notices;
    }

    pub(crate) fn take_notices(&mut self) {
        self.board.takes_notices = true;
    }

    pub(crate) fn mute(&mut self, authors: &NodeSet) {
        self.board.muted.clone_from(authors);
    }

    pub(crate) fn barrier(&self) -> Barrier {
        self.board.barrier
    }

    pub(crate) fn set_barrier(&mut self, barrier: Barrier) {
        self.board.barrier = barrier;
        self.clock.forget_request();
        self.reconsider_anchors(Round(0));
    }

    /// Holds this node's coin shares back until [`supply_secret`](Self::supply_secret).
    pub(crate) fn await_secret(&mut self) {
        self.awaits_secret = true;
    }

    pub(crate) fn awaits_secret(&self) -> bool {
        self.awaits_secret
    }

    /// A replay has none, and supplies the shares themselves.
    pub(crate) fn supply_secret(&mut self, secret: Option<CoinSecret>) {
        (self.setup.secret, self.awaits_secret) = (secret, false);
    }
}
