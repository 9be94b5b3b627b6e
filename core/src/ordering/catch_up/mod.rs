//! Fetching commits on the word of a kernel, which holds a member of the guild.
//!
//! Every trusted peer that is ahead sends summaries, and one is believed once a kernel has sent the
//! same. All of them share in sending the vertices, which the summaries pin down. So no source can
//! lie, and what a slow one owes is asked of another.
//!
//! The machine knows nothing of the DAG or the log. Its host says which vertices it already holds,
//! judges each commit, and tells it how far the history has come.

mod deal;
mod plan;
mod source;
#[cfg(test)]
mod tests;

use alloc::collections::BTreeMap;
use alloc::vec::Vec;

use self::plan::Plan;
use self::source::Source;
use super::limits::MAX_PLANNED_COMMITS;
use super::{Alarm, Commit, Config, Entry, Message, Summary, Vertex};
use crate::trust::View;
use crate::{CommitIndex, NodeId, NodeSet};

/// After this long without progress, the peers are asked what they still keep.
const PROBE_TICKS: u32 = 4;
/// They are asked again this often.
const REPROBE_TICKS: u32 = 16;
/// After this long, peers that claim to keep the commits and do not send them no longer count.
const HOPELESS_TICKS: u32 = 100;
/// The pause after the host has refused a commit.
const REFUSED_PAUSE_TICKS: u32 = 128;

/// A message for one peer.
pub(super) type Outgoing = (NodeId, Message);

pub(super) struct CatchUp {
    config: Config,
    view: View,
    plan: Plan,
    /// The peers that this node's formula names. No other can be part of a kernel.
    sources: BTreeMap<NodeId, Source>,
    ticks: u64,
    stalled_ticks: u32,
    /// For how long the commits that it needs have been gone from a kernel, and kept by none. What
    /// arrives meanwhile does not count, or one peer could put the alarm off with a trickle.
    forsaken_ticks: u32,
    paused_ticks: u32,
    /// Whether anything has happened that could leave something to ask for.
    changed: bool,
    probe_due: bool,
    /// The tick at which to ask out of turn what the peers keep, if it is still stalled then.
    extra_probe_at: Option<u64>,
}

impl CatchUp {
    /// Starts to fetch the commits from `next` on.
    pub(super) fn new(config: &Config, view: &View, next: CommitIndex) -> Self {
        let named = view.named.intersection(&view.peers);
        Self {
            config: config.clone(),
            view: view.clone(),
            plan: Plan::new(next),
            sources: named.iter().map(|peer| (peer, Source::default())).collect(),
            ticks: 0,
            stalled_ticks: 0,
            forsaken_ticks: 0,
            paused_ticks: 0,
            changed: true,
            probe_due: false,
            extra_probe_at: None,
        }
    }

    /// The commit that it is fetching first.
    pub(super) fn next(&self) -> CommitIndex {
        self.plan.next()
    }

    /// The summary of that commit, once a kernel has vouched for it.
    pub(super) fn vouched(&self) -> Option<&Summary> {
        self.plan.front()
    }

    /// That commit, once all its vertices are here or `held` by the host.
    pub(super) fn complete(&mut self, held: impl Fn(&Entry) -> Option<Vertex>) -> Option<Commit> {
        self.changed |= self.plan.open(self.config.catch_up_bytes(), held);
        self.plan.complete()
    }

    /// The host has made the commits before `next`, from here or otherwise.
    pub(super) fn advance(&mut self, next: CommitIndex) {
        if next > self.next() {
            self.plan.advance(next);
            self.sources.values_mut().for_each(|s| s.advance(next));
            (self.stalled_ticks, self.changed) = (0, true);
        }
    }

    /// The host refuses the vouched commit. Asking again soon would bring the same.
    pub(super) fn refuse(&mut self) {
        *self = Self::new(&self.config, &self.view, self.next());
        self.paused_ticks = REFUSED_PAUSE_TICKS;
    }

    /// Upon any message from a peer, or a new link to it.
    pub(super) fn upon_contact(&mut self, peer: NodeId, new_link: bool) {
        let source = self.sources.get_mut(&peer);
        if source.is_some_and(|source| source.heard(new_link)) {
            self.expect_progress();
        }
    }

    /// Upon what should end a stall. If it does not, then the last probe was lost in an outage, or
    /// the peers have deleted the commit since. Neither may wait for the next one in turn.
    fn expect_progress(&mut self) {
        self.changed = true;
        if self.stalled_ticks >= PROBE_TICKS {
            let at = self.ticks + u64::from(PROBE_TICKS);
            self.extra_probe_at.get_or_insert(at);
        }
    }

    pub(super) fn upon_summaries(&mut self, from: NodeId, summaries: Vec<Summary>) {
        let Some(source) = self.sources.get_mut(&from) else {
            return;
        };
        self.changed |= source.answered_summaries(summaries.first().map(|summary| summary.index));
        for summary in summaries {
            let index = summary.index;
            if self.paused_ticks > 0
                || !self.plan.has_place_for(index)
                || self.sources[&from].claim(index).is_some()
            {
                continue;
            }
            let digest = summary.digest();
            let agrees = |source: &Source| source.claim(index) == Some(digest);
            let mut vouchers = self.select(agrees);
            vouchers.insert(from);
            if self.view.is_kernel(&vouchers) {
                self.plan.insert(summary);
                self.expect_progress();
            } else if let Some(source) = self.sources.get_mut(&from) {
                source.note_claim(index, digest);
            }
        }
    }

    /// Questions follow at the next tick, since a peer can say this as often as it likes.
    pub(super) fn upon_first_kept(&mut self, from: NodeId, first_kept: CommitIndex) {
        if let Some(source) = self.sources.get_mut(&from) {
            source.first_kept = Some(first_kept);
        }
    }

    pub(super) fn lacks(&self, vertex: &Vertex) -> bool {
        self.plan.lacks(vertex)
    }

    /// Keeps `vertex` if a vouched commit lacks it, and tells whether one did.
    pub(super) fn upon_vertex(&mut self, from: NodeId, vertex: &Vertex) -> bool {
        if let Some(source) = self.sources.get_mut(&from) {
            self.changed |= source.answered_vertex(vertex);
        }
        let wanted = self.plan.accept(vertex);
        if wanted {
            self.stalled_ticks = 0;
        }
        wanted
    }

    pub(super) fn tick(&mut self) {
        self.ticks += 1;
        self.changed = true;
        if self.paused_ticks > 0 {
            self.paused_ticks -= 1;
            return;
        }
        self.stalled_ticks = self.stalled_ticks.saturating_add(1);
        self.forsaken_ticks = if self.is_forsaken() {
            self.forsaken_ticks.saturating_add(1)
        } else {
            0
        };
        let is_trickling = self.stalled_ticks < REPROBE_TICKS
            && self.ticks.is_multiple_of(REPROBE_TICKS.into())
            && self.view.is_kernel(&self.select(Source::is_failing));
        let is_extra = self
            .extra_probe_at
            .take_if(|at| *at <= self.ticks)
            .is_some();
        self.probe_due = is_trickling
            || self.stalled_ticks % REPROBE_TICKS == PROBE_TICKS
            || (is_extra && self.stalled_ticks >= PROBE_TICKS);
        self.sources.values_mut().for_each(Source::tick);
    }

    /// The questions that are due. `reported` gives the number of commits that a peer says it has.
    pub(super) fn ask(&mut self, reported: impl Fn(NodeId) -> CommitIndex) -> Vec<Outgoing> {
        let mut questions = Vec::new();
        if !core::mem::take(&mut self.changed) || self.paused_ticks > 0 {
            return questions;
        }
        for (&peer, source) in &mut self.sources {
            source.next = reported(peer);
        }
        if core::mem::take(&mut self.probe_due) {
            // Asked from its own end, a peer reads next to nothing and still says what it keeps.
            let ahead = self.sources.iter().filter(|(_, s)| s.next > self.next());
            questions.extend(ahead.map(|(&peer, s)| (peer, Message::AskDigests(s.next))));
        }
        self.ask_for_vertices(&mut questions);
        self.ask_for_summaries(&mut questions);
        questions
    }

    fn ask_for_summaries(&mut self, questions: &mut Vec<Outgoing>) {
        let page = self.plan.commits_in_an_answer(self.view.size());
        let end = self.next().plus(MAX_PLANNED_COMMITS);
        for (&peer, source) in &mut self.sources {
            let mut index = self.plan.first_gap();
            while source.has_room() && index < end.min(source.next) && self.plan.wants(index) {
                if let Some(until) = source.asked_until(index) {
                    index = until;
                } else if self.plan.contains(index) || source.claim(index).is_some() {
                    index = index.next();
                } else {
                    source.ask_for_summaries(index..index.plus(page));
                    questions.push((peer, Message::AskSummaries(index)));
                }
            }
        }
    }

    /// The alarm, if the next commit cannot be had because too many peers have deleted it.
    pub(super) fn behind_retention(&self) -> Option<Alarm> {
        let is_strung_along = self.forsaken_ticks >= HOPELESS_TICKS && self.is_forsaken();
        if self.stalled_ticks < PROBE_TICKS && !is_strung_along {
            return None;
        }
        let needed = self.next();
        let kept_from = self.sources.values().filter_map(|source| source.first_kept);
        let first_kept = kept_from.filter(|&first| first > needed).min()?;
        let may_come = self.vouched().is_some() && self.sources.values().any(|s| s.has(needed));
        let certain = self.is_forsaken() && !may_come;
        // Peers that cannot be reached explain the wait better than one peer's word does.
        let answering = self.select(|source| {
            source.first_kept.is_some() && source.is_heard_within(2 * REPROBE_TICKS)
        });
        let hopeless = self.stalled_ticks >= HOPELESS_TICKS && self.view.is_kernel(&answering);
        (certain || hopeless || is_strung_along)
            .then_some(Alarm::BehindRetention { needed, first_kept })
    }

    /// Whether a kernel has deleted the next commit, and no kernel keeps it.
    fn is_forsaken(&self) -> bool {
        let needed = self.next();
        let gone = self.select(|source| source.first_kept.is_some_and(|first| first > needed));
        self.view.is_kernel(&gone) && !self.view.is_kernel(&self.select(|s| s.has(needed)))
    }

    fn select(&self, test: impl Fn(&Source) -> bool) -> NodeSet {
        let passing = self.sources.iter().filter(|(_, source)| test(source));
        passing.map(|(&peer, _)| peer).collect()
    }
}
