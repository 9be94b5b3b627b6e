//! A formula that outlives an epoch, because it has names in the place of positions.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::sync::Arc;
use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Epoch;
use crate::trust::{Formula, MAX_NODES, Trust};
use crate::{NodeId, NodeSet, wire};

/// A [`Formula`] over names. A name that an epoch lacks stays in it, and never answers.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct NamedFormula(#[serde(serialize_with = "wire::pointee")] Arc<(Vec<String>, Formula)>);

impl NamedFormula {
    /// `formula`, where `NodeId(i)` stands for the `i`th of `names`. `None` if it needs a name that
    /// is missing, repeated or [invalid](Trust::is_valid_name).
    pub fn new(formula: &Formula, names: &[impl AsRef<str>]) -> Option<Self> {
        let name_of = |node: NodeId| names.get(node.index()).map(AsRef::as_ref);
        let mut used = formula
            .named()
            .iter()
            .map(name_of)
            .collect::<Option<Vec<_>>>()?;
        used.sort_unstable();
        let position = |node| Some(NodeId(used.binary_search(&name_of(node)?).ok()? as u16));
        let formula = renumber(formula, &position)?;
        Self::checked(used.into_iter().map(String::from).collect(), formula)
    }

    /// At least `threshold` of `names`. `None` if that is no formula.
    pub fn threshold(threshold: usize, names: &[impl AsRef<str>]) -> Option<Self> {
        let nodes = (0..u16::try_from(names.len()).ok()?).map(NodeId);
        Self::new(&Formula::of(threshold, nodes).ok()?, names)
    }

    /// Each node's formula, in the order of `trust`.
    pub fn all_of(trust: &Trust) -> Vec<Self> {
        let names = trust.names(trust.nodes());
        let distinct: Vec<_> = trust
            .formulas()
            .iter()
            .map(|f| Self::new(f, &names))
            .collect();
        let of = |node| distinct[trust.formula_index(node)].clone();
        trust.nodes().iter().filter_map(of).collect()
    }

    fn checked(names: Vec<String>, formula: Formula) -> Option<Self> {
        let is_sound = names.len() <= MAX_NODES
            && names.is_sorted_by(|a, b| a < b)
            && names.iter().all(|name| Trust::is_valid_name(name))
            && formula.named().iter().map(NodeId::index).eq(0..names.len());
        is_sound.then(|| Self(Arc::new((names, formula))))
    }

    /// The names in it, sorted.
    pub fn names(&self) -> &[String] {
        &self.0.0
    }

    /// The formula, where `NodeId(i)` stands for the `i`th of [`names`](Self::names).
    pub fn formula(&self) -> &Formula {
        &self.0.1
    }

    /// What is left of it among the nodes of `trust`. `None` if they hold no quorum of it.
    pub fn resolve(&self, trust: &Trust) -> Option<Formula> {
        self.resolve_by(|name| trust.find(name))
    }

    /// Whose signatures convince a node that has this formula, and no seat in `epoch`.
    ///
    /// A newcomer whose formula holds its own `name` counts itself, as it will once it votes, and
    /// other newcomers likewise. They sign nothing yet, so the rest must also hold a quorum of [some node](Epoch::any_quorum).
    pub fn for_follower(&self, name: &str, epoch: &Epoch) -> Option<Formula> {
        let (trust, names) = (epoch.trust(), self.names());
        if names.iter().all(|other| other != name) {
            return self.resolve(trust);
        }
        let is_new = |other: &str| {
            other == name || epoch.validator_set().holders().all(|(old, _)| old != other)
        };
        let named = self.formula().named();
        let given = named
            .iter()
            .filter(|node| is_new(&names[node.index()]))
            .collect();
        let number = |node: NodeId| trust.find(&names[node.index()]);
        match beyond(self.formula(), &given, &number)? {
            Rest::Nothing => Some(epoch.any_quorum()),
            Rest::Needs(rest) => {
                let both = Formula::nested(2, [], [rest, epoch.any_quorum()]);
                both.ok().or_else(|| self.resolve(trust))
            }
        }
    }

    pub(crate) fn resolve_by(&self, find: impl Fn(&str) -> Option<NodeId>) -> Option<Formula> {
        let found: Vec<_> = self.names().iter().map(|name| find(name)).collect();
        renumber(self.formula(), &|node| found[node.index()])
    }
}

/// Leaves out the nodes without a new number, and the thresholds that can then no longer be met.
fn renumber(formula: &Formula, number: &impl Fn(NodeId) -> Option<NodeId>) -> Option<Formula> {
    let inner = formula
        .inner()
        .iter()
        .filter_map(|inner| renumber(inner, number));
    Formula::nested(
        formula.threshold(),
        formula.nodes().iter().filter_map(number),
        inner,
    )
    .ok()
}

enum Rest {
    Nothing,
    Needs(Formula),
}

/// Like [`renumber`], for what is still needed once `given` have answered.
fn beyond(
    formula: &Formula,
    given: &NodeSet,
    number: &impl Fn(NodeId) -> Option<NodeId>,
) -> Option<Rest> {
    let (mut met, mut inner) = (formula.nodes().count_common(given), Vec::new());
    for part in formula.inner() {
        match beyond(part, given, number) {
            Some(Rest::Nothing) => met += 1,
            Some(Rest::Needs(rest)) => inner.push(rest),
            None => {}
        }
    }
    let others = formula.nodes().iter().filter(|&node| !given.contains(node));
    match formula.threshold().saturating_sub(met) {
        0 => Some(Rest::Nothing),
        needed => (Formula::nested(needed, others.filter_map(number), inner).ok()).map(Rest::Needs),
    }
}

impl<'de> Deserialize<'de> for NamedFormula {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (Few(names), formula) = Deserialize::deserialize(deserializer)?;
        Self::checked(names, formula).ok_or(de::Error::custom("not a formula"))
    }
}

/// At most one item for each node.
#[derive(Deserialize)]
#[serde(bound = "T: Deserialize<'de>")]
struct Few<T>(#[serde(deserialize_with = "wire::at_most::<MAX_NODES, _, _>")] Vec<T>);

/// Items that have a formula each. Most nodes share theirs, so each distinct one is encoded once.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Table<T>(pub(crate) Vec<(T, NamedFormula)>);

impl<T: Serialize> Serialize for Table<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (mut distinct, mut positions, mut rows) = (Vec::new(), BTreeMap::new(), Vec::new());
        for (item, formula) in &self.0 {
            let position = *positions.entry(formula).or_insert_with(|| {
                distinct.push(formula);
                distinct.len() as u32 - 1
            });
            rows.push((item, position));
        }
        (distinct, rows).serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Table<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (Few(distinct), Few(rows)): (Few<NamedFormula>, Few<(T, u32)>) =
            Deserialize::deserialize(deserializer)?;
        let row = |(item, position)| Some((item, distinct.get(position as usize)?.clone()));
        let rows = rows.into_iter().map(row).collect::<Option<_>>();
        rows.map(Self)
            .ok_or(de::Error::custom("a row without a formula"))
    }
}
