//! What the peers say about their own progress.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::Chain;
use super::allowance::Allowance;
use crate::ordering::Progress;
use crate::trust::View;
use crate::{CommitIndex, Digest, NodeId, NodeSet, Round};

/// A peer that has sent nothing for this many ticks of ordering is not slowed down for.
const LIVE_TICKS: u32 = 20;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Peer {
    pub(crate) round: Round,
    pub(crate) anchor: Round,
    pub(crate) next: CommitIndex,
    pub(crate) stable: CommitIndex,
    /// Before this index its commits are known to equal this node's.
    pub(crate) agreed: CommitIndex,
    /// The claim to check next. It is not replaced, or a peer that stays ahead would never agree.
    oldest_unchecked: Option<(CommitIndex, Digest)>,
    latest_unchecked: Option<(CommitIndex, Digest)>,
    /// The round of the last new vertex that it sent during this tick. A repeat does not count, or
    /// it could put off for ever the fetching of one that it withholds.
    pub(crate) flowing: Option<Round>,
    /// Its certified vertices before this round are fetched from others at once.
    pub(crate) unreliable_until: Round,
    /// The ticks since it was last heard from. Those of a resting network do not count.
    pub(crate) silent_ticks: u32,
    pub(crate) ration: Allowance,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Peers {
    peers: Vec<Peer>,
    /// Whether a commit has been made or reported since this was last cleared.
    pub(crate) changed: bool,
}

impl Peers {
    pub(crate) fn new(size: usize) -> Self {
        Self {
            peers: alloc::vec![Peer::default(); size],
            changed: true,
        }
    }

    pub(crate) fn get(&self, node: NodeId) -> &Peer {
        &self.peers[node.index()]
    }

    pub(crate) fn get_mut(&mut self, node: NodeId) -> &mut Peer {
        &mut self.peers[node.index()]
    }

    pub(crate) fn select(&self, test: impl Fn(&Peer) -> bool) -> NodeSet {
        (0..)
            .map(NodeId)
            .zip(&self.peers)
            .filter(|(_, peer)| test(peer))
            .map(|(id, _)| id)
            .collect()
    }

    pub(crate) fn report(&mut self, from: NodeId, progress: &Progress, chain: &Chain) {
        let peer = &mut self.peers[from.index()];
        peer.round = peer.round.max(progress.round);
        if progress.stable > peer.stable {
            peer.stable = progress.stable;
            self.changed = true;
        }
        if progress.next > peer.next {
            (peer.next, peer.anchor) = (progress.next, progress.anchor);
            peer.latest_unchecked = Some((progress.next, progress.digest));
            peer.check(chain);
            self.changed = true;
        }
    }

    /// Checks the claims that this node's own commits have now reached.
    pub(crate) fn check_claims(&mut self, chain: &Chain) {
        self.changed = true;
        for peer in &mut self.peers {
            peer.check(chain);
        }
    }

    /// The earliest round that a peer which is heard from has reported.
    pub(crate) fn slowest_live(&self, me: NodeId) -> Option<Round> {
        let peers = (0..).map(NodeId).zip(&self.peers);
        let live = peers.filter(|&(id, peer)| id != me && peer.silent_ticks < LIVE_TICKS);
        live.map(|(_, peer)| peer.round).min()
    }

    /// The most commits that all nodes of some kernel have reported.
    pub(crate) fn kernel_next(&self, view: &View) -> CommitIndex {
        let mut named: Vec<_> = view.named.iter().map(|n| (self.get(n).next, n)).collect();
        named.sort_unstable();
        let mut ahead = NodeSet::new();
        let completes_kernel = |&&(_, node): &&_| ahead.insert(node) && view.is_kernel(&ahead);
        let last = named.iter().rev().find(completes_kernel);
        last.map(|&(next, _)| next).unwrap_or_default()
    }

    /// `ordering` tells whether this node has made a vertex since the last tick.
    pub(crate) fn start_tick(&mut self, ordering: bool) {
        for peer in &mut self.peers {
            peer.flowing = None;
            peer.silent_ticks = peer.silent_ticks.saturating_add(ordering.into());
            peer.ration.start_tick();
        }
    }
}

impl Peer {
    fn check(&mut self, chain: &Chain) {
        for claim in [&mut self.oldest_unchecked, &mut self.latest_unchecked] {
            if let Some((next, digest)) = claim.take_if(|(next, _)| *next <= chain.head().next)
                && chain.unstable_digest(next) == Some(digest)
            {
                self.agreed = self.agreed.max(next);
            }
        }
        self.oldest_unchecked = self.oldest_unchecked.or(self.latest_unchecked);
    }
}
