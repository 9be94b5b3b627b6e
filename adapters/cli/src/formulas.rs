//! Formulas over names, as operators write and read them.

use kith_core::epochs::{Epoch, NamedFormula, Validator};
use kith_core::trust::Formula;
use kith_trust::text::did_you_mean;

/// As a trust file would have it, without groups.
pub(crate) fn spell(formula: &NamedFormula) -> String {
    spell_part(formula.formula(), formula.names())
}

fn spell_part(formula: &Formula, names: &[String]) -> String {
    let nodes = formula.nodes().iter().map(|n| names[n.index()].clone());
    let inner = formula.inner().iter().map(|part| spell_part(part, names));
    let entries: Vec<_> = nodes.chain(inner).collect();
    format!("{} of ({})", formula.threshold(), entries.join(", "))
}

/// What `epoch` says of the node called `name`, if it has one.
pub(crate) fn entry<'a>(epoch: &'a Epoch, name: &str) -> Option<(&'a Validator, &'a NamedFormula)> {
    let node = epoch.trust().find(name)?;
    epoch.seat(node).zip(epoch.formula(node))
}

/// A complaint about the first name in `formula` that no node has had up to any of `epochs`.
pub(crate) fn unknown_name(formula: &NamedFormula, epochs: &[Epoch]) -> Option<String> {
    let known = epochs.iter().flat_map(|epoch| {
        let seated = epoch.seats().map(|(_, seat)| seat.name.as_str());
        seated.chain(epoch.retired().map(|(name, _)| name))
    });
    let known: Vec<_> = known.collect();
    let mut names = formula.names().iter();
    let name = names.find(|name| !known.contains(&name.as_str()))?;
    let hint = did_you_mean(name, known);
    Some(format!(
        "unknown name `{name}`: no node or group has it{hint}"
    ))
}
