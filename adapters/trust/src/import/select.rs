//! Which nodes stay.
//!
//! It works on formulas, since more nodes may come in than a [`Trust`] can hold.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::trust::{Formula, MAX_NODES, NodeId, NodeSet, Trust, TrustError};

use super::names::{Names, organisation};
use super::network::Node;
use super::quorum_set::QuorumSet;
use super::{ImportError, Keep, LeftOut, Options, Reason};
use crate::effort::Budget;
use crate::graph::components;
use crate::solve::split_formulas;
use crate::text::printable;
use crate::{Cut, TrustFile};

#[derive(Clone)]
pub(super) struct Selection<'a> {
    nodes: &'a [Node],
    with_self: bool,
    names: Vec<Box<str>>,
    /// For each node, why it is out.
    reasons: Vec<Option<Reason>>,
    /// The nodes that are in. A [`NodeId`] is a position in this list.
    kept: Vec<(usize, &'a QuorumSet<usize>)>,
    /// See [`Cut::split`].
    split: BTreeSet<usize>,
}

impl<'a> Selection<'a> {
    pub(super) fn new(
        nodes: &'a [Node],
        options: Options,
        budget: Budget,
    ) -> Result<Self, ImportError> {
        let mut selection = Self::closed(nodes, options.with_self);
        if options.keep == Keep::All {
            return Ok(selection);
        }
        let top_tier = selection.top_tier()?;
        selection.split = selection.closed_without(&top_tier);
        if options.keep == Keep::TopTier {
            let outside = selection.ids().filter(|(node, _)| !top_tier.contains(node));
            let outside = outside.map(|(node, _)| (node, Reason::OutsideTopTier));
            selection.leave_out(outside.collect());
            return Ok(selection);
        }
        for (task, against_everyone) in [
            ("quorums that miss the top tier's", false),
            ("quorums that miss each other", true),
        ] {
            let budget = budget.task(task, 1);
            selection.leave_out(selection.disjoint_outside(&top_tier, against_everyone, budget)?);
        }
        Ok(selection)
    }

    /// The greatest closed set of usable nodes.
    fn closed(nodes: &'a [Node], with_self: bool) -> Self {
        let declared = nodes.iter().enumerate();
        let kept = declared.filter_map(|(index, node)| Some((index, node.quorum_set.as_deref()?)));
        let mut selection = Self {
            nodes,
            with_self,
            names: vec![Box::default(); nodes.len()],
            reasons: nodes.iter().map(why_unusable).collect(),
            kept: kept.collect(),
            split: BTreeSet::new(),
        };
        selection.close();
        // The nodes that stay choose first, and have the same name whatever is kept later.
        let staying = selection.kept.iter().map(|&(index, _)| index);
        let leaving = (0..nodes.len()).filter(|&index| selection.reasons[index].is_some());
        let mut names = Names::default();
        for index in staying.chain(leaving) {
            selection.names[index] = names.choose(&nodes[index]).into();
        }
        selection
    }

    fn leave_out(&mut self, nodes: Vec<(usize, Reason)>) {
        for (node, reason) in nodes {
            self.reasons[node] = Some(reason);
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

    /// The greatest closed set among the other nodes. No choice of [`Keep`] but `All` keeps any.
    fn closed_without(&self, top_tier: &BTreeSet<usize>) -> BTreeSet<usize> {
        let mut rest = self.clone();
        let dropped = top_tier.iter().map(|&node| (node, Reason::NoQuorumLeft));
        rest.leave_out(dropped.collect());
        rest.ids().map(|(node, _)| node).collect()
    }

    /// The sink components of the graph "my formula names you".
    fn top_tier(&self) -> Result<BTreeSet<usize>, ImportError> {
        let named = self.formulas().map(|entry| Ok(entry?.1.named()));
        let named = named.collect::<Result<Vec<_>, ImportError>>()?;
        let everyone = self.ids().map(|(_, id)| id).collect();
        let mut sinks = components(&everyone, named.clone());
        sinks.retain(|part| part.iter().all(|id| named[id.index()].is_subset(part)));
        let members = sinks.iter().flat_map(NodeSet::iter);
        Ok(members.map(|id| self.kept[id.index()].0).collect())
    }

    /// The nodes outside the top tier that have a quorum disjoint from a quorum of a node in it,
    /// or of any node.
    fn disjoint_outside(
        &self,
        top_tier: &BTreeSet<usize>,
        against_everyone: bool,
        budget: Budget,
    ) -> Result<Vec<(usize, Reason)>, ImportError> {
        if self.kept.len() == top_tier.len() {
            return Ok(Vec::new());
        }
        let mut users = BTreeMap::<_, Vec<_>>::new();
        for entry in self.formulas() {
            let (node, formula) = entry?;
            let is_top = top_tier.contains(&node);
            users.entry((formula, is_top)).or_default().push(node);
        }
        // The distinct formulas in the order of first use, with those of the top tier first.
        let mut all = Vec::from_iter(users.iter().map(|((f, _), users)| (f, f.named(), users)));
        all.sort_by_key(|(_, _, users)| (!top_tier.contains(&users[0]), users[0]));
        let (top, suspects) = all.split_at(users.keys().filter(|(_, is_top)| *is_top).count());
        let others = if against_everyone { &all } else { top };
        let (mut found, nobody) = (Vec::new(), NodeSet::new());
        for (done, (formula, named, users)) in suspects.iter().enumerate() {
            budget.step(done, suspects.len())?;
            for (other, they_name, others) in others {
                let split = split_formulas([formula, other], [named, they_name], &nobody, budget)?;
                if split.is_some() {
                    let reason = Reason::DisjointFrom(self.names[others[0]].to_string());
                    found.extend(users.iter().map(|&node| (node, reason.clone())));
                    break;
                }
            }
        }
        Ok(found)
    }

    fn ids(&self) -> impl Iterator<Item = (usize, NodeId)> {
        let nodes = self.kept.iter().map(|&(node, _)| node);
        nodes.zip((0..).map(NodeId))
    }

    /// Each node that is in, with its formula. They are made one at a time, since most are equal.
    fn formulas(&self) -> impl Iterator<Item = Result<(usize, Formula), ImportError>> {
        let mut ids = vec![None; self.nodes.len()];
        self.ids().for_each(|(node, id)| ids[node] = Some(id));
        self.kept.iter().map(move |&(node, quorum_set)| {
            let mut formula = quorum_set.formula(&ids);
            if self.with_self && quorum_set.holds(&|&other| other != node && ids[other].is_some()) {
                formula = formula.and_then(|formula| Formula::nested(2, ids[node], [formula]));
            }
            let name = &self.names[node];
            let too_large =
                |error| ImportError::TooLarge(format!("the quorum set of {name}: {error}"));
            Ok((node, formula.map_err(too_large)?))
        })
    }

    pub(super) fn keeps(&self, node: usize) -> bool {
        self.reasons[node].is_none()
    }

    pub(super) fn into_file(self, keep: Keep) -> Result<(TrustFile, Vec<LeftOut>), ImportError> {
        if self.kept.is_empty() {
            return Err(ImportError::NothingLeft(self.into_left_out()));
        } else if self.kept.len() > MAX_NODES {
            let mut cause = TrustError::Size(self.kept.len()).to_string();
            if keep != Keep::TopTier {
                cause += "; --keep top-tier may leave fewer";
            }
            return Err(ImportError::TooLarge(cause));
        }
        let mut failure = None;
        let formulas = self.formulas();
        let formulas = formulas.map_while(|entry| entry.map_err(|e| failure = Some(e)).ok());
        let trust = Trust::new(formulas.map(|(node, formula)| (&*self.names[node], formula)));
        failure.map_or(Ok(()), Err)?;
        let trust = trust.map_err(|error| ImportError::TooLarge(error.to_string()))?;

        let kept = || self.ids().map(|(index, id)| (&self.nodes[index], id));
        let keys = kept().filter_map(|(node, id)| Some((id, node.key()?.to_owned())));
        let homes =
            kept().filter_map(|(node, id)| Some((id, organisation(node.labels.home_domain()?)?)));
        let mut file = TrustFile::with_keys(trust, keys.collect(), &homes.collect());
        file.cut = self.cut();
        Ok((file, self.into_left_out()))
    }

    fn cut(&self) -> Cut {
        let mut cut = Cut::default();
        for (node, reason) in self.reasons.iter().enumerate() {
            let list = match reason {
                None | Some(Reason::NotListed | Reason::UnknownQuorumSet) => continue,
                _ if self.split.contains(&node) => &mut cut.split,
                Some(Reason::DisjointFrom(_)) => &mut cut.disjoint,
                Some(_) => &mut cut.other,
            };
            list.push(self.names[node].to_string());
        }
        cut
    }

    fn into_left_out(self) -> Vec<LeftOut> {
        let mut left_out = Vec::with_capacity(self.nodes.len() - self.kept.len());
        for ((node, name), reason) in self.nodes.iter().zip(self.names).zip(self.reasons) {
            left_out.extend(reason.map(|reason| LeftOut {
                reason,
                name: name.into(),
                key: node.key().map(printable),
            }));
        }
        left_out
    }
}

fn why_unusable(node: &Node) -> Option<Reason> {
    match &node.quorum_set {
        None if node.listed => Some(Reason::UnknownQuorumSet),
        None => Some(Reason::NotListed),
        Some(set) if set.needs_nobody() => Some(Reason::NeedsNobody),
        Some(set) if !set.holds(&|_| true) => Some(Reason::Unsatisfiable),
        Some(_) => None,
    }
}
