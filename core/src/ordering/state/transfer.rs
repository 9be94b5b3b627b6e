//! The state of fetching commits from peers.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

use hashbrown::HashTable;

use crate::ordering::{Entry, Summary, Vertex};
use crate::{CommitIndex, Digest, NodeId, NodeSet};

/// The question that is out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Asked {
    #[default]
    Nothing,
    Digests(CommitIndex),
    Summaries(NodeId),
    Vertices,
}

struct Wanted {
    entry: Entry,
    /// Who owes it, while it is outstanding.
    source: Option<NodeId>,
    vertex: Option<Vertex>,
}

#[derive(Default)]
pub(crate) struct Transfer {
    /// Each peer's latest run of digests.
    vouched: BTreeMap<NodeId, (CommitIndex, Vec<Digest>)>,
    /// The oldest commit that each peer keeps.
    pub(crate) pruned: BTreeMap<NodeId, CommitIndex>,
    /// The next commits with the kernel that vouches for each.
    pub(crate) plan: VecDeque<(Summary, NodeSet)>,
    /// The node's next commit when the transfer last moved.
    pub(crate) expected: Option<CommitIndex>,
    /// Only looked up or changed as a whole, so its order never shows.
    wanted: HashTable<Wanted>,
    outstanding: usize,
    pub(crate) asked: Asked,
    waited_ticks: u32,
    /// The peers that have let a question time out.
    slow: NodeSet,
    /// How often all sources have been slow.
    setbacks: u32,
}

impl Transfer {
    pub(crate) fn vouch(&mut self, peer: NodeId, first: CommitIndex, digests: Vec<Digest>) {
        self.vouched.insert(peer, (first, digests));
    }

    /// Each digest claimed for a commit, with the peers that claim it.
    pub(crate) fn claims(&self, index: CommitIndex) -> BTreeMap<Digest, NodeSet> {
        let mut claims = BTreeMap::<_, NodeSet>::new();
        for (&peer, (first, digests)) in &self.vouched {
            let position = index
                .0
                .checked_sub(first.0)
                .and_then(|p| usize::try_from(p).ok());
            if let Some(&digest) = position.and_then(|position| digests.get(position)) {
                claims.entry(digest).or_default().insert(peer);
            }
        }
        claims
    }

    /// Those of `vouchers` that are worth asking.
    pub(crate) fn sources(&mut self, vouchers: &NodeSet) -> NodeSet {
        if vouchers.is_subset(&self.slow) {
            self.slow = self.slow.difference(vouchers);
            self.setbacks += 1;
        }
        vouchers.difference(&self.slow)
    }

    pub(crate) fn ask(&mut self, asked: Asked) {
        (self.asked, self.waited_ticks) = (asked, 0);
    }

    /// Counts a tick, and drops the question if it has been out for too long.
    pub(crate) fn tick(&mut self) {
        self.waited_ticks += 1;
        // If everyone is slow the links are, and asking sooner would only repeat the answers.
        if self.waited_ticks < 4 << self.setbacks.min(5) {
            return;
        }
        match self.asked {
            Asked::Summaries(source) => _ = self.slow.insert(source),
            Asked::Digests(_) => self.setbacks += 1,
            Asked::Nothing | Asked::Vertices => {}
        }
        for source in self
            .wanted
            .iter_mut()
            .filter_map(|wanted| wanted.source.take())
        {
            self.slow.insert(source);
        }
        self.outstanding = 0;
        self.ask(Asked::Nothing);
    }

    pub(crate) fn want(&mut self, entry: Entry, source: NodeId) {
        let same = |wanted: &Wanted| wanted.entry.digest == entry.digest;
        let place = self
            .wanted
            .entry(entry.digest.prefix(), same, |w| w.entry.digest.prefix());
        let wanted = place
            .or_insert(Wanted {
                entry,
                source: None,
                vertex: None,
            })
            .into_mut();
        self.outstanding += usize::from(wanted.source.replace(source).is_none());
    }

    pub(crate) fn wants(&self, vertex: &Vertex) -> bool {
        self.find(&Entry::of(vertex)).is_some()
    }

    /// Keeps `vertex` if it was asked for, and tells whether it was.
    pub(crate) fn accept(&mut self, vertex: &Vertex) -> bool {
        let entry = Entry::of(vertex);
        let Some(wanted) = self
            .wanted
            .find_mut(entry.digest.prefix(), |w| w.entry == entry)
        else {
            return false;
        };
        wanted.vertex = Some(vertex.clone());
        let was_outstanding = wanted.source.take().is_some();
        self.settle(was_outstanding);
        true
    }

    pub(crate) fn fetched(&self, entry: &Entry) -> Option<&Vertex> {
        self.find(entry)?.vertex.as_ref()
    }

    fn find(&self, entry: &Entry) -> Option<&Wanted> {
        self.wanted
            .find(entry.digest.prefix(), |w| w.entry == *entry)
    }

    /// Drops the planned commits before `next`, and what was fetched for them.
    pub(crate) fn forget_before(&mut self, next: CommitIndex) {
        while let Some((summary, _)) = self.plan.pop_front_if(|(summary, _)| summary.index < next) {
            for Entry { digest, .. } in summary.entries {
                if let Ok(place) = self
                    .wanted
                    .find_entry(digest.prefix(), |w| w.entry.digest == digest)
                {
                    let was_outstanding = place.remove().0.source.is_some();
                    self.settle(was_outstanding);
                }
            }
        }
    }

    /// Drops a plan that cannot be followed, and pauses before starting over.
    pub(crate) fn give_up_plan(&mut self) {
        let needed = self
            .plan
            .front()
            .map(|(summary, _)| summary.index)
            .unwrap_or_default();
        *self = Self {
            asked: Asked::Digests(needed),
            setbacks: self.setbacks + 1,
            ..Self::default()
        };
    }

    fn settle(&mut self, was_outstanding: bool) {
        self.outstanding -= usize::from(was_outstanding);
        if self.asked == Asked::Vertices && self.outstanding == 0 {
            self.ask(Asked::Nothing);
        }
    }
}
