//! Adopting commits on the word of a kernel, which holds a member of the guild.
//!
//! All peers that are ahead vouch for digests. One of them then sends the summaries, and all share
//! in sending the vertices. Each step is checked against the one before, so no source can lie.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use crate::ordering::limits::{LOOKAHEAD_ROUNDS, MAX_ASKED, MAX_COMMITS_ANSWERED};
use crate::ordering::orderer::{Actions, send};
use crate::ordering::state::{Asked, Transfer};
use crate::ordering::{
    Action, Alarm, Commit, Decision, Entry, Message, Orderer, Record, Summary, Vertex,
};
use crate::{CommitIndex, Digest, Fault, NodeId, NodeSet};

/// A node that is this far behind catches up at once, before it has to drop messages.
const FAR_ROUNDS: u64 = LOOKAHEAD_ROUNDS / 2;
/// One that is less far behind first gives the DAG this long to bring the next commit.
const STALL_TICKS: u32 = 4;

impl Orderer {
    fn peers_ahead(&self) -> NodeSet {
        self.peers.select(|peer| peer.next > self.chain.head().next)
    }

    pub(crate) fn tick_catch_up(&mut self) {
        if let Some(transfer) = &mut self.transfer {
            transfer.tick();
        } else if self.ticks_since_commit >= STALL_TICKS
            && self.setup.view.is_kernel(&self.peers_ahead())
        {
            self.transfer = Some(Transfer::default());
        }
    }

    fn is_far_behind(&self) -> bool {
        let head = self.chain.head();
        let far = self
            .peers
            .select(|p| p.next > head.next && p.anchor > head.anchor.plus(FAR_ROUNDS));
        self.setup.view.is_kernel(&far)
    }

    /// Whether a kernel is a whole horizon ahead with stable commits, which are sure to come without
    /// this node's help. Its vertices would be too old to matter, or only fill its own memory.
    pub(crate) fn is_under_peers_horizon(&self) -> bool {
        let head = self.chain.head();
        let reach = head.anchor.plus(self.setup.config.horizon_rounds());
        let beyond = || {
            self.peers
                .select(|peer| peer.stable > head.next && peer.anchor > reach)
        };
        self.transfer.is_some() && self.setup.view.is_kernel(&beyond())
    }

    pub(crate) fn catch_up(&mut self, out: &mut Actions) {
        let start = || (self.peers.changed && self.is_far_behind()).then(Transfer::default);
        let Some(mut transfer) = (if self.transfer.is_some() {
            self.transfer.take()
        } else {
            start()
        }) else {
            return;
        };
        // Commits that the DAG has brought meanwhile show that it works again.
        let overtaken = transfer
            .expected
            .is_some_and(|next| next < self.chain.head().next);
        self.adopt_planned(&mut transfer, out);
        let finished = transfer.plan.is_empty() && !self.setup.view.is_kernel(&self.peers_ahead());
        if finished || (overtaken && !self.is_far_behind()) {
            // Whatever was dropped beyond the window is within it now.
            return self.ask_for_missed(self.setup.view.peers.clone(), out);
        }
        transfer.expected = Some(self.chain.head().next);
        if transfer.plan.is_empty() {
            self.ask_for_plan(&mut transfer, out);
        } else if transfer.asked != Asked::Vertices {
            self.ask_for_vertices(&mut transfer, out);
        }
        self.transfer = Some(transfer);
    }

    /// The digest that a kernel vouches for at `index`, with all who do.
    fn vouched(&self, transfer: &Transfer, index: CommitIndex) -> Option<(Digest, NodeSet)> {
        transfer
            .claims(index)
            .into_iter()
            .find(|(_, peers)| self.setup.view.is_kernel(peers))
    }

    fn ask_for_plan(&mut self, transfer: &mut Transfer, out: &mut Actions) {
        let next = self.chain.head().next;
        if matches!(transfer.asked, Asked::Summaries(_)) {
            return;
        }
        if let Some((_, vouchers)) = self.vouched(transfer, next) {
            let sources = transfer.sources(&vouchers);
            if let Some(source) = sources.iter().nth(self.me().index() % sources.len().max(1)) {
                transfer.ask(Asked::Summaries(source));
                send(NodeSet::of(source), Message::AskSummaries(next), out);
            }
            return;
        }
        let ahead = self.peers_ahead();
        let pruned = transfer
            .pruned
            .iter()
            .filter(|&(_, &first_kept)| first_kept > next);
        let gone: NodeSet = pruned.clone().map(|(&peer, _)| peer).collect();
        if let Some(first_kept) = pruned.map(|(_, &first_kept)| first_kept).min()
            && self.setup.view.is_kernel(&gone)
            && !self.setup.view.is_kernel(&ahead.difference(&gone))
        {
            self.raise(
                Alarm::BehindRetention {
                    needed: next,
                    first_kept,
                },
                out,
            );
        }
        if transfer.asked != Asked::Digests(next) {
            transfer.ask(Asked::Digests(next));
            send(ahead, Message::AskDigests(next), out);
        }
    }

    pub(crate) fn upon_digests(
        &mut self,
        from: NodeId,
        first_kept: CommitIndex,
        first: CommitIndex,
        digests: Vec<Digest>,
    ) -> Result<(), Fault> {
        if digests.len() > MAX_COMMITS_ANSWERED {
            return Err(Fault::Malformed);
        }
        if let Some(transfer) = &mut self.transfer {
            transfer.pruned.insert(from, first_kept);
            transfer.vouch(from, first, digests);
        }
        Ok(())
    }

    pub(crate) fn upon_summaries(&mut self, summaries: Vec<Summary>) -> Result<(), Fault> {
        if summaries.len() > MAX_COMMITS_ANSWERED {
            return Err(Fault::Malformed);
        }
        let Some(mut transfer) = self.transfer.take_if(|transfer| transfer.plan.is_empty()) else {
            return Ok(());
        };
        let mut next = self.chain.head().next;
        for summary in summaries {
            if summary.index == next
                && let Some((digest, vouchers)) = self.vouched(&transfer, next)
                && summary.digest() == digest
            {
                transfer.plan.push_back((summary, vouchers));
                transfer.ask(Asked::Nothing);
                next = next.next();
            }
        }
        self.transfer = Some(transfer);
        Ok(())
    }

    fn available<'a>(&'a self, transfer: &'a Transfer, entry: &Entry) -> Option<&'a Vertex> {
        let held = self
            .dag
            .vertex(entry.slot)
            .filter(|&vertex| Entry::of(vertex) == *entry);
        held.or_else(|| transfer.fetched(entry))
    }

    /// Spreads the lacking vertices of the next few commits over those who vouched for them.
    fn ask_for_vertices(&self, transfer: &mut Transfer, out: &mut Actions) {
        let config = &self.setup.config;
        let mut requests = BTreeMap::<NodeId, (usize, Vec<_>)>::new();
        let plan = core::mem::take(&mut transfer.plan);
        let mut planned_bytes = 0;
        for (summary, vouchers) in &plan {
            if planned_bytes >= config.catch_up_bytes() {
                break;
            }
            let sources = transfer.sources(vouchers);
            for (position, entry) in (0..).zip(&summary.entries) {
                planned_bytes = planned_bytes.saturating_add(entry.bytes as usize);
                let load = |source| {
                    requests
                        .get(&source)
                        .map_or((0, 0), |(b, places)| (*b, places.len()))
                };
                let has_room = |&source: &NodeId| {
                    load(source).0 < config.answer_bytes() && load(source).1 < MAX_ASKED
                };
                if self.available(transfer, entry).is_none()
                    && let Some(source) = sources.iter().filter(has_room).min_by_key(|&s| load(s))
                {
                    let (bytes, places) = requests.entry(source).or_default();
                    *bytes += entry.bytes as usize;
                    places.push((summary.index, position));
                    transfer.want(*entry, source);
                }
            }
        }
        transfer.plan = plan;
        transfer.ask(Asked::Vertices);
        for (source, (_, places)) in requests {
            send(NodeSet::of(source), Message::AskCommitted(places), out);
        }
    }

    fn adopt_planned(&mut self, transfer: &mut Transfer, out: &mut Actions) {
        loop {
            transfer.forget_before(self.chain.head().next);
            let Some((summary, _)) = transfer.plan.front() else {
                return;
            };
            if let Some(alarm) = self.objection(summary) {
                transfer.give_up_plan();
                if let Alarm::ForgottenVertex(round) = alarm
                    && !self.has_forgotten()
                {
                    out.push(Action::Store(Record::Forgotten(round)));
                }
                return self.raise(alarm, out);
            }
            let vertices = summary
                .entries
                .iter()
                .map(|entry| self.available(transfer, entry).cloned());
            let commit = vertices
                .collect::<Option<_>>()
                .and_then(|vertices| Commit::new(summary.index, summary.previous, vertices));
            match commit.filter(|commit| commit.anchor().round <= self.last_round_allowed()) {
                Some(commit) => self.adopt(commit, out),
                None => return,
            }
        }
    }

    fn objection(&self, summary: &Summary) -> Option<Alarm> {
        if !self.is_plausible(summary) {
            return Some(Alarm::Diverged(summary.index));
        }
        let mut own = summary
            .entries
            .iter()
            .filter(|entry| entry.slot.author == self.me());
        let unknown =
            own.find(|entry| self.dag.vertex(entry.slot).map(Vertex::digest) != Some(entry.digest));
        unknown.map(|entry| Alarm::ForgottenVertex(entry.slot.round))
    }

    fn adopt(&mut self, commit: Commit, out: &mut Actions) {
        for vertex in commit.vertices() {
            if self.dag.vertex(vertex.slot()) != Some(vertex) {
                out.push(Action::Store(Record::Held(vertex.clone())));
                self.dag.hold(vertex.clone());
            }
        }
        self.commit(commit, Decision::CaughtUp, out);
        self.stabilise(out);
    }
}
