//! Choosing the parts of formulas that deserve a name.

use std::collections::{BTreeMap, BTreeSet};

use kith_core::trust::{Formula, NodeId, Trust};

use super::MAX_GROUPS;

/// A node's own formula stays in sight, even where it repeats, up to this many entries.
const MAX_INLINE_WIDTH: usize = 8;

pub(super) fn is_wide(formula: &Formula) -> bool {
    formula.nodes().len() + formula.inner().len() > MAX_INLINE_WIDTH
}

pub(super) fn name_repeated_parts(
    trust: &Trust,
    homes: &BTreeMap<NodeId, String>,
) -> BTreeMap<Formula, String> {
    let mut uses = BTreeMap::new();
    for formula in trust.nodes().iter().map(|node| trust.formula(node)) {
        if is_wide(formula) {
            count(formula, &mut uses);
        } else {
            formula.inner().iter().for_each(|f| count(f, &mut uses));
        }
    }
    let mut repeated: Vec<_> = uses.into_iter().filter(|&(_, uses)| uses > 1).collect();
    // The most used variant of an organisation gets the plain name.
    repeated.sort_by_key(|&(_, uses)| std::cmp::Reverse(uses));

    let names = trust.names(trust.nodes());
    let mut taken: BTreeSet<_> = names.into_iter().map(str::to_owned).collect();
    let mut groups = BTreeMap::new();
    for (formula, _) in repeated.into_iter().take(MAX_GROUPS) {
        let named = formula.named();
        let homes: BTreeSet<_> = named.iter().map(|node| homes.get(&node)).collect();
        let stem = match homes.first() {
            Some(Some(home)) if homes.len() == 1 => Some(home.as_str()),
            _ => common_stem(&trust.names(&named)),
        };
        let mut name = stem.unwrap_or("group-1").to_owned();
        for number in 2.. {
            if taken.insert(name.clone()) {
                break;
            }
            name = match stem {
                Some(stem) => format!("{stem}-group-{number}"),
                None => format!("group-{number}"),
            };
        }
        groups.insert(formula.clone(), name);
    }
    groups
}

/// Counts how often each part would be written, if every repeated part had a name.
fn count<'a>(formula: &'a Formula, uses: &mut BTreeMap<&'a Formula, usize>) {
    let seen = uses.entry(formula).or_default();
    *seen += 1;
    if *seen == 1 {
        formula.inner().iter().for_each(|inner| count(inner, uses));
    }
}

/// `sdf` for `sdf-1` and `sdf-2`.
fn common_stem<'a>(names: &[&'a str]) -> Option<&'a str> {
    let stem = |name: &'a str| name.split(|c: char| !c.is_ascii_alphabetic()).next();
    let first = stem(names.first()?).filter(|stem| (1..=32).contains(&stem.len()))?;
    let shared = names.iter().all(|name| stem(name) == Some(first));
    shared.then_some(first)
}
