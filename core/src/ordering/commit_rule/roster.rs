//! Who is expected in the fast lane's next front, and who sits out. It follows from the commits alone.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::lists::in_turn;
use super::parents_of_all;
use crate::ordering::schedule::LEADER_OFFSET;
use crate::ordering::{Commit, Vertex};
use crate::trust::Trust;
use crate::{NodeId, NodeSet, Round, Slot};

/// A node's first strike keeps it out for this many rounds, and each further one for twice as many.
const FIRST_BENCH_ROUNDS: u64 = 16;
const MAX_STRIKES: u8 = 7;
/// A strike is forgiven after this many rounds back in play.
const FORGIVING_ROUNDS: u64 = 256;

/// The fast lane's next front and leader, and what each node has spoiled lately.
///
/// All nodes with the same commits have the same roster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Roster {
    /// The round of the last commit.
    last: Round,
    front: NodeSet,
    leader: NodeId,
    /// The authors of the last commit's anchor, if that was a front.
    last_front: NodeSet,
    /// Those of them whose vertex left out some of the front before.
    last_omitters: NodeSet,
    /// Sorted by node.
    offenders: Vec<Offender>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Offender {
    node: NodeId,
    strikes: u8,
    /// It sits out until a commit reaches this round. Forgiveness counts from here too.
    back_at: Round,
}

impl Roster {
    /// Before the first commit, these nodes of the top tier are expected.
    pub(crate) fn new(front: &NodeSet) -> Self {
        Self {
            last: Round(0),
            front: front.clone(),
            leader: in_turn(front, 0).unwrap_or(NodeId(0)),
            last_front: NodeSet::new(),
            last_omitters: NodeSet::new(),
            offenders: Vec::new(),
        }
    }

    /// The round of the next front: the one after the last commit's.
    pub fn round(&self) -> Round {
        self.last.next()
    }

    /// The authors who are expected in it. There is always one.
    pub fn front(&self) -> &NodeSet {
        &self.front
    }

    /// The author of the anchor three rounds later, which serves if the front fails.
    pub fn leader(&self) -> NodeId {
        self.leader
    }

    /// The nodes that have spoiled a front, and are left out for now. Their transactions still
    /// commit, a round later.
    pub fn sitting_out(&self) -> NodeSet {
        let benched = self.offenders.iter().filter(|o| o.back_at > self.last);
        let benched: NodeSet = benched.map(|offender| offender.node).collect();
        benched.difference(&self.front)
    }

    /// Whether a log could hold this roster after a commit in round `last`.
    pub(crate) fn fits(&self, trust: &Trust, last: Round) -> bool {
        let sound = |o: &Offender| {
            (1..=MAX_STRIKES).contains(&o.strikes) && trust.top_tier().contains(o.node)
        };
        self.last == last
            && self.front.contains(self.leader)
            && self
                .front
                .union(&self.last_front)
                .is_subset(trust.top_tier())
            && self.last_omitters.is_subset(&self.last_front)
            && self.offenders.is_sorted_by(|a, b| a.node < b.node)
            && self.offenders.iter().all(sound)
    }

    /// Moves past `commit`. `committed` gives the authors with a committed vertex in a round.
    ///
    /// Returns who has earned a strike, each with the round that it sits out until.
    pub(crate) fn advance<'a>(
        &mut self,
        commit: &Commit,
        committed: impl Fn(Round) -> &'a NodeSet,
        trust: &Trust,
    ) -> Vec<(NodeId, Round)> {
        let is_front = commit.anchor().round == self.round();
        let culprits = if is_front {
            let omitters =
                authors_without(commit, self.round(), &self.last_front).intersection(&self.front);
            let late = self.latecomers(commit, &omitters, trust);
            self.last_omitters = omitters;
            late
        } else {
            self.last_omitters = NodeSet::new();
            self.spoilers(commit)
        };
        self.last = commit.anchor().round;
        self.last_front = if is_front {
            self.front.clone()
        } else {
            NodeSet::new()
        };
        self.forgive();
        let struck = culprits.iter().map(|node| (node, self.strike(node)));
        let struck = struck.collect();
        let alive = committed(self.last).union(committed(self.last.minus(1)));
        self.line_up(
            &alive.intersection(trust.top_tier()),
            commit.index().0,
            trust,
        );
        struck
    }

    /// The authors of the front that a later anchor does not reach, and the leader if it was passed.
    fn spoilers(&self, commit: &Commit) -> NodeSet {
        let anchor = commit.anchor();
        let mut reached = NodeSet::of(anchor.author);
        for round in self.round().next().through(anchor.round).rev() {
            let vertex = |author| find(commit, Slot::new(round, author));
            reached = parents_of_all(&reached, |author| vertex(author).map(Vertex::strong_edges));
        }
        let mut spoilers = self.front.difference(&reached);
        if anchor.round > self.last.plus(LEADER_OFFSET) {
            spoilers.insert(self.leader);
        }
        spoilers
    }

    /// The authors who have kept a quorum from pointing at a front that they were part of. It was
    /// then committed a round late, and nobody could take the shortcut.
    ///
    /// One that leaves another out counts against itself too, or it could come late to one node
    /// fewer than it takes and do the rest with its own vertex.
    fn latecomers(&self, commit: &Commit, omitters: &NodeSet, trust: &Trust) -> NodeSet {
        let is_late = |author, round, others: &NodeSet| {
            let without = authors_without(commit, round, &NodeSet::of(author));
            !without.is_empty()
                && !trust.is_any_quorum(&trust.nodes().difference(&without.union(others)))
        };
        let mut late = NodeSet::new();
        if !omitters.is_empty() {
            let is_plain = |&author: &NodeId| is_late(author, self.round(), &NodeSet::new());
            late = self.last_front.iter().filter(is_plain).collect();
        }
        if late.is_empty() {
            let suspects = omitters.intersection(&self.last_front);
            let now = |&author: &NodeId| is_late(author, self.round(), &NodeSet::of(author));
            // What those outside a front have seen is committed a round later.
            let earlier = self.last_omitters.intersection(&self.front);
            let before = |&author: &NodeId| is_late(author, self.last, &self.last_omitters);
            let (now, before) = (suspects.iter().filter(now), earlier.iter().filter(before));
            late = now.chain(before).collect();
        }
        late
    }

    fn forgive(&mut self) {
        self.offenders.retain_mut(|offender| {
            if offender.back_at.plus(FORGIVING_ROUNDS) <= self.last {
                (offender.strikes, offender.back_at) = (offender.strikes - 1, self.last);
            }
            offender.strikes > 0
        });
    }

    fn strike(&mut self, node: NodeId) -> Round {
        let found = self.offenders.binary_search_by_key(&node, |o| o.node);
        let position = found.unwrap_or_else(|position| {
            let (strikes, back_at) = (0, Round(0));
            self.offenders.insert(
                position,
                Offender {
                    node,
                    strikes,
                    back_at,
                },
            );
            position
        });
        let offender = &mut self.offenders[position];
        offender.strikes = (offender.strikes + 1).min(MAX_STRIKES);
        offender.back_at = self.last.plus(FIRST_BENCH_ROUNDS << (offender.strikes - 1));
        offender.back_at
    }

    /// A front always holds a quorum of some node if it can, and so a member. One of liars alone
    /// could leave out whomever it liked.
    fn line_up(&mut self, alive: &NodeSet, turn: u64, trust: &Trust) {
        self.front = if alive.is_empty() {
            trust.top_tier()
        } else {
            alive
        }
        .clone();
        let mut benched = self.offenders.clone();
        benched.retain(|o| o.back_at > self.last && self.front.remove(o.node));
        benched.sort_unstable_by_key(|o| core::cmp::Reverse((o.back_at, o.node)));
        while let Some(soonest) = benched.pop_if(|_| !trust.is_any_quorum(&self.front)) {
            self.front.insert(soonest.node);
        }
        let mut clean = self.front.clone();
        for offender in &self.offenders {
            clean.remove(offender.node);
        }
        let leader = in_turn(&clean, turn).or_else(|| in_turn(&self.front, turn));
        self.leader = leader.unwrap_or(self.leader);
    }
}

/// The authors whose vertex of `round` is in `commit`, and lacks an edge to some of `parents`.
fn authors_without(commit: &Commit, round: Round, parents: &NodeSet) -> NodeSet {
    let lacks = |v: &&Vertex| v.slot().round == round && !parents.is_subset(v.strong_edges());
    let lacking = commit.vertices().iter().filter(lacks);
    lacking.map(|vertex| vertex.slot().author).collect()
}

fn find(commit: &Commit, slot: Slot) -> Option<&Vertex> {
    let vertices = commit.vertices();
    vertices.get(vertices.binary_search_by_key(&slot, Vertex::slot).ok()?)
}
