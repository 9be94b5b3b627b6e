//! Formulas over names, as operators write and read them.

use kith_core::epochs::{Epoch, NamedFormula};
use kith_trust::text::did_you_mean;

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
