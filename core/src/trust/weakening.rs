//! Whether one node's new formula lets fewer nodes split the network, or change it.

use super::search::{Search, TooHard, classes_of, split_by};
use super::{Formula, NodeId, NodeSet, Trust};

/// How a formula weakens a trust system.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize, thiserror::Error,
)]
#[non_exhaustive]
pub enum Weakening {
    /// Two quorums would share fewer nodes than any two do now.
    #[error("it would lower min_intersection, so that fewer liars could split the network")]
    Intersection,
    /// Some nodes would be self-sufficient that are not now.
    #[error("it would make a new self-sufficient set, which could change the network by itself")]
    SelfSufficientSet,
    /// It has new quorums, and the search could not rule out the others.
    #[error("it has new quorums, too many to show that none weakens the network")]
    Unknown,
}

impl Trust {
    /// How `next` is weaker than this system, from which it differs in the formula of `node` alone.
    pub(crate) fn weakening(&self, next: &Self, node: NodeId) -> Option<Weakening> {
        let search = &mut Search::new();
        let found = self.find_weakening(next, node, search);
        found.unwrap_or(Some(Weakening::Unknown))
    }

    fn find_weakening(
        &self,
        next: &Self,
        node: NodeId,
        search: &mut Search,
    ) -> Result<Option<Weakening>, TooHard> {
        let (old, new) = (self.formula(node), next.formula(node));
        let classes = classes_of(old.named(), [old, new]);
        let is_new_quorum = |set: &NodeSet| new.is_quorum(set);
        if !search.finds_non_quorum(old, (self.nodes().clone(), &classes), (&is_new_quorum, 1))? {
            return Ok(None);
        }
        // The top tier counts by itself too, or any node outside it could lower the bar first.
        let formulas = next.top_tier_formulas();
        if lowers_intersection((old, &self.top_tier_formulas()), (new, &formulas), search)?
            || lowers_intersection((old, self.formulas()), (new, next.formulas()), search)?
        {
            return Ok(Some(Weakening::Intersection));
        }
        let mut classes = classes_of(old.named(), formulas.iter().chain([old, new]));
        for formula in &formulas {
            let users = next.nodes().iter().filter(|&n| next.formula(n) == formula);
            classes = split_by(classes, &users.collect());
        }
        let classes = split_by(classes, &NodeSet::of(node));
        let sustains = |set: &NodeSet| next.guild(&next.nodes().difference(set)).contains(node);
        let (all, cost) = (self.top_tier().clone(), 2 * next.formulas().len());
        let is_found = search.finds_non_quorum(old, (all, &classes), (&sustains, cost))?;
        Ok(is_found.then_some(Weakening::SelfSufficientSet))
    }
}

/// Whether a quorum of `new` shares less with one of `after` than any two of `before` do.
fn lowers_intersection(
    (old, before): (&Formula, &[Formula]),
    (new, after): (&Formula, &[Formula]),
    search: &mut Search,
) -> Result<bool, TooHard> {
    let mut lower = |pair, mut least| {
        while let Some([a, b]) = search.overlap_below(pair, least)? {
            least = a.count_common(&b);
        }
        Ok(least)
    };
    // One pair bounds the old figure from above, which mostly spares the search of all pairs.
    let bound = lower([old, old], old.named().len())?;
    let least = after
        .iter()
        .try_fold(bound, |least, other| lower([new, other], least))?;
    let pairs =
        (before.iter().enumerate()).flat_map(|(n, a)| before[n..].iter().map(move |b| [a, b]));
    for pair in before.iter().map(|other| [old, other]).chain(pairs) {
        if least == bound || search.overlap_below(pair, least + 1)?.is_some() {
            return Ok(false);
        }
    }
    Ok(true)
}
