//! From the text of formulas to [`Formula`]s: names looked up, and groups expanded within bounds.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::slice;

use kith_core::trust::{Formula, FormulaError, MAX_FORMULA_ENTRIES, NodeId, NodeSet};

use super::MAX_FILE_ENTRIES;
use super::syntax::{self, Kind, Term, Threshold};
use crate::text::{FileError, Value, did_you_mean, quoted};

pub(super) struct Resolver<'a> {
    nodes: BTreeMap<&'a str, NodeId>,
    groups: BTreeMap<&'a str, &'a Value<'a>>,
    /// Results by their text, since most nodes of a large file repeat one formula.
    known: BTreeMap<&'a str, Rc<Formula>>,
    entries: usize,
}

/// A formula that waits for the groups that it names.
struct Open<'a> {
    value: &'a Value<'a>,
    term: Term<'a>,
    /// Each with its offset in the formula, the first one last.
    groups: Vec<(usize, &'a Value<'a>)>,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(names: &'a [String], groups: &'a [Value<'a>]) -> Self {
        let ids = (0..).map(NodeId);
        Self {
            nodes: names.iter().map(String::as_str).zip(ids).collect(),
            groups: groups.iter().map(|group| (group.key(), group)).collect(),
            known: BTreeMap::new(),
            entries: 0,
        }
    }

    /// Groups are expanded before their users, and without recursion, so a chain of them may be of
    /// any length and in any order.
    pub(super) fn formula(&mut self, value: &'a Value<'a>) -> Result<Rc<Formula>, FileError> {
        let mut open = Vec::from_iter(self.open(value)?);
        while let Some(mut last) = open.pop() {
            let Some((offset, group)) = last.groups.pop() else {
                self.expand(&last)?;
                continue;
            };
            let user = last.value;
            open.push(last);
            let Some(next) = self.open(group)? else {
                continue;
            };
            if let Some(start) = open.iter().position(|o| std::ptr::eq(o.value, group)) {
                let cycle: Vec<_> = open[start..].iter().map(|o| o.value.key()).collect();
                let (cycle, first) = (cycle.join(" -> "), group.key());
                let cause = format!("the groups form a cycle: {cycle} -> {first}");
                return Err(user.error_within(offset, cause));
            }
            open.push(next);
        }
        Ok(self.known[value.string()?].clone())
    }

    /// `None` if the formula is known already.
    fn open(&self, value: &'a Value<'a>) -> Result<Option<Open<'a>>, FileError> {
        let source = value.string()?;
        if self.known.contains_key(source) {
            return Ok(None);
        }
        let term = syntax::parse(source).map_err(|(at, cause)| value.error_within(at, cause))?;
        let group = |(offset, name)| Some((offset, *self.groups.get(name)?));
        let groups = term.names().into_iter().filter_map(group).collect();
        Ok(Some(Open {
            value,
            term,
            groups,
        }))
    }

    fn expand(&mut self, open: &Open<'a>) -> Result<(), FileError> {
        let formula = self.term(open.value, &open.term)?;
        self.entries += entries(&formula);
        if self.entries > MAX_FILE_ENTRIES {
            let cause = format!("the formulas expand to more than {MAX_FILE_ENTRIES} entries");
            return Err(open.value.error(cause));
        }
        self.known.insert(open.value.string()?, formula);
        Ok(())
    }

    /// The formula whose quorums are the complements of the listed sets.
    pub(super) fn fail_prone(&self, value: Value) -> Result<Formula, FileError> {
        let (text, start) = (value.text(), value.offset());
        let error = |cause: &str| text.error_at(start, cause);
        let everyone: NodeSet = self.nodes.values().copied().collect();
        let mut quorums = BTreeSet::new();
        for set in value.list()? {
            let mut quorum = everyone.clone();
            for name in set.list()? {
                quorum.remove(self.fail_prone_node(&name)?);
            }
            if quorum.is_empty() {
                let cause = "a fail-prone set holds every node, which leaves no quorum";
                return Err(error(cause));
            }
            quorums.insert(quorum);
            if quorums.len() > MAX_FORMULA_ENTRIES {
                return Err(error(&FormulaError::TooLarge.to_string()));
            }
        }
        if quorums.is_empty() {
            let cause = "`fail_prone` lists no set; write [[]] if no node may fail";
            return Err(error(cause));
        }
        any_of(&quorums, &everyone)
            .map_err(|cause| error(&format!("{cause}; write these sets as `quorums`")))
    }

    fn fail_prone_node(&self, value: &Value) -> Result<NodeId, FileError> {
        let name = value.string()?;
        self.nodes.get(name).copied().ok_or_else(|| {
            value.error(if self.groups.contains_key(name) {
                format!("`{name}` is a group, and a fail-prone set lists nodes")
            } else {
                let hint = did_you_mean(name, self.nodes.keys().copied());
                format!("unknown node {}{hint}", quoted(name))
            })
        })
    }

    fn term(&self, value: &Value, term: &Term) -> Result<Rc<Formula>, FileError> {
        let (threshold, terms) = match &term.kind {
            Kind::Name(name) if self.nodes.contains_key(name) => {
                (Threshold::All, slice::from_ref(term))
            }
            Kind::Name(name) => return self.group(value, term.offset, name),
            // "all of (group)" is the group itself.
            Kind::Of(Threshold::All, terms) if terms.len() == 1 => {
                return self.term(value, &terms[0]);
            }
            Kind::Of(threshold, terms) => (*threshold, &terms[..]),
        };
        let (mut nodes, mut inner) = (Vec::new(), Vec::new());
        let mut seen = BTreeSet::new();
        let mut size = terms.len();
        for term in terms {
            if let Kind::Name(name) = term.kind {
                if !seen.insert(name) {
                    let cause = format!("{} is listed twice", quoted(name));
                    return Err(value.error_within(term.offset, cause));
                } else if let Some(&node) = self.nodes.get(name) {
                    nodes.push(node);
                    continue;
                }
            }
            let formula = self.term(value, term)?;
            size += entries(&formula);
            if size > MAX_FORMULA_ENTRIES {
                let cause = format!("{}, with its groups expanded", FormulaError::TooLarge);
                return Err(value.error_within(term.offset, cause));
            }
            inner.push(Rc::unwrap_or_clone(formula));
        }
        let cause = match Formula::nested(threshold.out_of(terms.len()), nodes, inner) {
            Ok(formula) => return Ok(Rc::new(formula)),
            // The grammar has refused a formula that is too deep as it is written.
            Err(cause @ FormulaError::TooDeep) => {
                format!("{cause}, and this one is deeper with its chain of groups expanded")
            }
            Err(cause) => cause.to_string(),
        };
        Err(value.error_within(term.offset, cause))
    }

    fn group(&self, value: &Value, offset: usize, name: &str) -> Result<Rc<Formula>, FileError> {
        let Some(&definition) = self.groups.get(name) else {
            let known = self.nodes.keys().chain(self.groups.keys());
            let (hint, name) = (did_you_mean(name, known.copied()), quoted(name));
            let cause = format!("unknown name {name}: no node or group has it{hint}");
            return Err(value.error_within(offset, cause));
        };
        Ok(self.known[definition.string()?].clone())
    }
}

/// Any one of `quorums`. The nodes that all of them share stand once, to keep the formula small.
fn any_of(quorums: &BTreeSet<NodeSet>, everyone: &NodeSet) -> Result<Formula, FormulaError> {
    let all_of = |set: &NodeSet| Formula::of(set.len(), set.iter());
    let mut shared = quorums
        .iter()
        .fold(everyone.clone(), |s, q| s.intersection(q));
    if quorums.len() == 1 {
        return all_of(&shared);
    } else if quorums.contains(&shared) {
        shared = NodeSet::new();
    }
    let choices = quorums.iter().map(|q| all_of(&q.difference(&shared)));
    let choice = Formula::nested(1, [], choices.collect::<Result<Vec<_>, _>>()?)?;
    if shared.is_empty() {
        Ok(choice)
    } else {
        Formula::nested(shared.len() + 1, shared.iter(), [choice])
    }
}

fn entries(formula: &Formula) -> usize {
    let inner = formula.inner().iter().map(|inner| 1 + entries(inner));
    formula.nodes().len() + inner.sum::<usize>()
}
