//! Which nodes stay.

use std::collections::BTreeMap;

use kith_core::trust::{MAX_NODES, NodeId, NodeSet, Trust, TrustError};

use super::names::{Names, organisation};
use super::network::{Network, Node};
use super::quorum_set::QuorumSet;
use super::{ImportError, Imported, Keep, LeftOut, MAX_DECLARED_NODES, Reason, Source};
use crate::solve::{Budget, first_users, split_outside, split_pair};
use crate::text::printable;
use crate::{Effort, OutOfTime, TrustFile};

/// Makes one trust file of `sources`.
///
/// A file that gives one node's view gives that formula to every validator it names. A node keeps
/// the formula of its own file, or else of the first that names it.
pub fn import(sources: &[Source], keep: Keep, effort: Effort) -> Result<Imported, ImportError> {
    let run = effort.start();
    let Network {
        nodes, mut notes, ..
    } = Network::merge(sources);
    let mut selection = Selection::closed(&nodes)?;
    let all = selection.trust()?;
    let top_tier = all.names(all.top_tier());
    match keep {
        Keep::All => {}
        Keep::TopTier => {
            let outside = all.nodes().difference(all.top_tier());
            selection.leave_out(outside.iter().map(|node| (node, Reason::OutsideTopTier)));
        }
        Keep::Intersecting => {
            for (task, against_everyone) in [
                ("quorums that miss the top tier's", false),
                ("quorums that miss each other", true),
            ] {
                let trust = selection.trust()?;
                let top: NodeSet = top_tier
                    .iter()
                    .filter_map(|name| trust.find(name))
                    .collect();
                let others = if against_everyone {
                    trust.nodes()
                } else {
                    &top
                };
                let suspects = trust.nodes().difference(&top);
                selection.leave_out(run.task(task, 1, |budget| {
                    disjoint_from(&trust, &suspects, others, budget)
                })?);
            }
        }
    }
    let trust = selection.trust()?;
    let disjoint = run.task("disjoint quorums", 1, |budget| {
        split_outside(&trust, trust.nodes(), &NodeSet::new(), budget)
    });
    match disjoint {
        Ok(None) => {}
        Ok(Some(quorums)) => {
            let [first, second] = quorums.map(|q| {
                format!(
                    "the quorum ({}) of {}",
                    trust.names(&q.quorum).join(", "),
                    trust.name(q.node)
                )
            });
            notes.push(format!(
                "warning: the result is not admissible: {first} and {second} share no node"
            ));
        }
        Err(error) => notes.push(format!("warning: admissibility is unknown: {error}")),
    }
    Ok(Imported {
        file: selection.file(trust),
        left_out: selection.left_out(),
        notes,
    })
}

/// The `suspects` that have a quorum disjoint from a quorum of one of `others`.
fn disjoint_from(
    trust: &Trust,
    suspects: &NodeSet,
    others: &NodeSet,
    budget: Budget,
) -> Result<Vec<(NodeId, Reason)>, OutOfTime> {
    let (users, others) = (first_users(trust, suspects), first_users(trust, others));
    let mut reasons = BTreeMap::new();
    for (done, &user) in users.iter().enumerate() {
        budget.step(done, users.len())?;
        for &other in &others {
            if split_pair(trust, [user, other], &NodeSet::new(), budget)?.is_some() {
                let reason = Reason::DisjointFrom(trust.name(other).to_owned());
                reasons.insert(trust.formula_index(user), reason);
                break;
            }
        }
    }
    let reason = |node| Some((node, reasons.get(&trust.formula_index(node))?.clone()));
    Ok(suspects.iter().filter_map(reason).collect())
}

struct Selection<'a> {
    nodes: &'a [Node],
    names: Vec<String>,
    /// For each node, why it is out.
    reasons: Vec<Option<Reason>>,
    /// The nodes that are in. A [`NodeId`] is a position in this list.
    kept: Vec<(usize, &'a QuorumSet<usize>)>,
}

impl<'a> Selection<'a> {
    /// The greatest closed set of usable nodes.
    fn closed(nodes: &'a [Node]) -> Result<Self, ImportError> {
        let declared = nodes.iter().enumerate();
        let kept: Vec<_> = declared
            .filter_map(|(index, node)| Some((index, node.quorum_set.as_deref()?)))
            .collect();
        if kept.len() > MAX_DECLARED_NODES {
            let cause = format!(
                "at most {MAX_DECLARED_NODES} nodes may have a quorum set, not {}",
                kept.len()
            );
            return Err(ImportError::TooLarge(cause));
        }
        let mut selection = Self {
            nodes,
            names: vec![String::new(); nodes.len()],
            reasons: nodes.iter().map(why_unusable).collect(),
            kept,
        };
        selection.close();
        // The nodes that stay choose first, and have the same name whatever is kept later.
        let mut order: Vec<_> = (0..nodes.len()).collect();
        order.sort_by_key(|&index| selection.reasons[index].is_some());
        let mut names = Names::default();
        for index in order {
            selection.names[index] = names.choose(&nodes[index]);
        }
        Ok(selection)
    }

    fn leave_out(&mut self, nodes: impl IntoIterator<Item = (NodeId, Reason)>) {
        for (node, reason) in nodes {
            self.reasons[self.kept[node.index()].0] = Some(reason);
        }
        self.close();
    }

    fn close(&mut self) {
        loop {
            let before = self.kept.len();
            self.kept.retain(|&(index, quorum_set)| {
                if !quorum_set.holds(&|&other| self.reasons[other].is_none()) {
                    self.reasons[index].get_or_insert(Reason::NoQuorumLeft);
                }
                self.reasons[index].is_none()
            });
            if self.kept.len() == before {
                return;
            }
        }
    }

    fn ids(&self) -> impl Iterator<Item = (usize, NodeId)> {
        self.kept
            .iter()
            .map(|&(index, _)| index)
            .zip((0..).map(NodeId))
    }

    fn trust(&self) -> Result<Trust, ImportError> {
        if self.kept.is_empty() {
            return Err(ImportError::NothingLeft(self.left_out()));
        } else if self.kept.len() > MAX_NODES {
            return Err(ImportError::TooLarge(
                TrustError::Size(self.kept.len()).to_string(),
            ));
        }
        let ids: BTreeMap<_, _> = self.ids().collect();
        let mut nodes = Vec::new();
        for &(index, quorum_set) in &self.kept {
            let name = &self.names[index];
            let formula = quorum_set.formula(&|other| ids.get(other).copied());
            let too_large =
                |error| ImportError::TooLarge(format!("the quorum set of {name}: {error}"));
            nodes.push((name, formula.map_err(too_large)?));
        }
        Trust::new(nodes).map_err(|error| ImportError::TooLarge(error.to_string()))
    }

    fn file(&self, trust: Trust) -> TrustFile {
        let kept = || self.ids().map(|(index, id)| (&self.nodes[index], id));
        let keys = kept().filter_map(|(node, id)| Some((id, node.key.clone()?)));
        let homes =
            kept().filter_map(|(node, id)| Some((id, organisation(node.home_domain.as_ref()?)?)));
        TrustFile::with_keys(trust, keys.collect(), &homes.collect())
    }

    fn left_out(&self) -> Vec<LeftOut> {
        let nodes = self.nodes.iter().zip(&self.names).zip(&self.reasons);
        let left_out = nodes.filter_map(|((node, name), reason)| {
            Some(LeftOut {
                reason: reason.clone()?,
                name: name.clone(),
                key: node.key.as_deref().map(printable),
            })
        });
        left_out.collect()
    }
}

fn why_unusable(node: &Node) -> Option<Reason> {
    match &node.quorum_set {
        None if node.listed => Some(Reason::UnknownQuorumSet),
        None => Some(Reason::NotListed),
        Some(set) if set.holds(&|_| false) => Some(Reason::NeedsNobody),
        Some(set) if !set.holds(&|_| true) => Some(Reason::Unsatisfiable),
        Some(_) => None,
    }
}
