//! Which anchor to commit next: a pure function of the DAG and of the commits so far.
//!
//! The commits give a list of the [`Anchors`] that may come next. One of them is *supported* when,
//! in a round before the next one's, the vertices that reach it hold a quorum of some node. Every
//! vertex of a later round then reaches it too. So whoever walks back from a later anchor passes
//! it, and all nodes with the same commits pick the same first one. The list is made anew after that.

mod lists;
mod roster;
#[cfg(test)]
mod tests;

use alloc::collections::BTreeMap;

pub(super) use lists::List;
pub use roster::Roster;

use super::Decision;
use crate::trust::{Formula, Trust};
use crate::{NodeId, NodeSet, Round, Slot};

/// Support comes from at most this many rounds after an anchor.
const SUPPORT_ROUNDS: u64 = 3;

/// What the rule reads of the DAG.
pub(super) trait Graph {
    /// The authors whose vertex of `round` is certified, and here with all its history.
    fn inserted(&self, round: Round) -> &NodeSet;
    /// Those, and the authors who have sent a vertex that is not certified yet.
    fn received(&self, round: Round) -> &NodeSet;
    /// The strong edges of such a vertex.
    fn parents(&self, slot: Slot) -> Option<&NodeSet>;
}

/// The anchors that may follow the last commit.
pub(super) trait Anchors {
    /// The round of the last commit.
    fn last(&self) -> Round;
    fn has_anchor(&self, round: Round) -> bool;
    /// The authors of the anchor in `round`, or `None` while its coin is unknown.
    fn authors(&self, round: Round) -> Option<NodeSet>;
}

/// An anchor: the vertices of these authors in this round, all together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Choice {
    pub(super) round: Round,
    pub(super) authors: NodeSet,
    pub(super) decision: Decision,
}

/// The next anchor to commit, if the DAG has settled it. The caller may promise that nothing
/// before round `changed` is new since the last call with this list.
pub(super) fn next_commit(
    graph: &impl Graph,
    anchors: &impl Anchors,
    trust: &Trust,
    changed: Round,
) -> Option<Choice> {
    let mut round = anchors.last().max(changed.minus(SUPPORT_ROUNDS + 1)).next();
    while !graph.inserted(round.next()).is_empty() {
        if anchors.has_anchor(round) {
            // No later anchor can be committed before this one's coin is known.
            let authors = anchors.authors(round)?;
            if is_supported(graph, anchors, trust, round, &authors) {
                return walk_back(graph, anchors, round, authors);
            }
        }
        round = round.next();
    }
    None
}

/// The `front` in the round after `last`, if the vertices that this node has received for the
/// round after that point at all of it, and hold a quorum of this node's `own` formula.
///
/// That quorum shares a correct node with each member's, and a correct node's vertex is the one that
/// gets certified. So each member's next vertex reaches the front, and so does every valid vertex a
/// round later, where the next anchor lies.
pub(super) fn shortcut(
    graph: &impl Graph,
    last: Round,
    front: &NodeSet,
    own: &Formula,
) -> Option<Choice> {
    let (round, after) = (last.next(), last.plus(2));
    front.is_subset(graph.inserted(round)).then_some(())?;
    let points_at_front = |&author: &NodeId| {
        let parents = graph.parents(Slot::new(after, author));
        parents.is_some_and(|parents| front.is_subset(parents))
    };
    let supporters = graph.received(after).iter().filter(points_at_front);
    own.is_quorum(&supporters.collect()).then(|| Choice {
        round,
        authors: front.clone(),
        decision: Decision::Shortcut,
    })
}

fn is_supported(
    graph: &impl Graph,
    anchors: &impl Anchors,
    trust: &Trust,
    round: Round,
    authors: &NodeSet,
) -> bool {
    if !authors.is_subset(graph.inserted(round)) {
        return false;
    }
    let later = round.next().through(round.plus(SUPPORT_ROUNDS));
    // For each vertex of the round before, the part of the anchor that it has strong paths to.
    let mut reached = BTreeMap::<NodeId, NodeSet>::new();
    for at in later.take_while(|&at| !anchors.has_anchor(at) && !graph.inserted(at).is_empty()) {
        let reach = |author| {
            let parents = graph.parents(Slot::new(at, author))?;
            if at == round.next() {
                return Some((author, authors.intersection(parents)));
            }
            let mut part = NodeSet::new();
            for earlier in parents.iter().filter_map(|parent| reached.get(&parent)) {
                part.insert_all(earlier);
            }
            Some((author, part))
        };
        reached = graph.inserted(at).iter().filter_map(reach).collect();
        let whole = reached.iter().filter(|(_, part)| *part == authors);
        if trust.is_any_quorum(&whole.map(|(&author, _)| author).collect()) {
            return true;
        }
    }
    false
}

/// Follows strong paths back from anchor to anchor, and returns the earliest. `None` while the coin
/// of a wave on the way is unknown.
fn walk_back(
    graph: &impl Graph,
    anchors: &impl Anchors,
    round: Round,
    authors: NodeSet,
) -> Option<Choice> {
    let mut reached = authors.clone();
    let mut choice = Choice {
        round,
        authors,
        decision: Decision::Direct,
    };
    for round in anchors.last().next().through(round.minus(1)).rev() {
        reached = parents_of_all(&reached, |author| {
            graph.parents(Slot::new(round.next(), author))
        });
        if anchors.has_anchor(round) {
            let authors = anchors.authors(round)?;
            if authors.is_subset(&reached) {
                reached = authors.clone();
                choice = Choice {
                    round,
                    authors,
                    decision: Decision::Indirect,
                };
            }
        }
    }
    Some(choice)
}

fn parents_of_all<'a>(
    authors: &NodeSet,
    parents_of: impl Fn(NodeId) -> Option<&'a NodeSet>,
) -> NodeSet {
    let mut all = NodeSet::new();
    for parents in authors.iter().filter_map(parents_of) {
        all.insert_all(parents);
    }
    all
}
