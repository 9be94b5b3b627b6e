//! A trust file as TOML.

use kith_core::trust::Formula;

use super::groups::is_wide;
use super::{TrustFile, VERSION};

pub(super) fn toml(file: &TrustFile) -> String {
    let mut lines = match file.cut.is_empty() {
        true => vec!["version = 1".to_owned()],
        false => vec![format!("version = {VERSION}"), file.cut.to_toml()],
    };
    if !file.groups.is_empty() {
        lines.push(groups(file));
    }
    for node in file.trust.nodes().iter() {
        lines.push(format!("\n[nodes.{}]", key(file.trust.name(node))));
        lines.extend(file.key(node).map(|key| format!("key = {}", string(key))));
        let formula = file.trust.formula(node);
        lines.push(match file.groups.get(formula) {
            Some(group) if is_wide(formula) => format!("quorums = \"all of ({group})\""),
            _ => format!("quorums = \"{}\"", spell(file, formula)),
        });
    }
    lines.join("\n") + "\n"
}

/// `source` with the groups that it may name.
pub(super) fn lone_formula(file: &TrustFile, source: &str) -> String {
    format!("quorums = {}{}", string(source), groups(file))
}

fn groups(file: &TrustFile) -> String {
    let mut groups: Vec<_> = file.groups.iter().collect();
    groups.sort_by_key(|&(formula, name)| (!formula.inner().is_empty(), name));
    let mut text = "\n[groups]".to_owned();
    for (formula, name) in groups {
        text += &format!("\n{} = \"{}\"", key(name), spell(file, formula));
    }
    text
}

pub(super) fn spell(file: &TrustFile, formula: &Formula) -> String {
    let names = file.trust.names(formula.nodes());
    let mut entries: Vec<_> = names.into_iter().map(str::to_owned).collect();
    let mut unnamed = Vec::new();
    let mut previous = None;
    for inner in formula.inner() {
        // A list may not give a name twice. Equal entries are neighbours.
        match file.groups.get(inner).filter(|_| previous != Some(inner)) {
            Some(group) => entries.push(group.clone()),
            None => unnamed.push(spell(file, inner)),
        }
        previous = Some(inner);
    }
    entries[formula.nodes().len()..].sort();
    entries.append(&mut unnamed);
    format!("{} of ({})", formula.threshold(), entries.join(", "))
}

fn key(name: &str) -> String {
    if name.contains('.') {
        string(name)
    } else {
        name.to_owned()
    }
}

/// A TOML string in printable ASCII, whatever `text` holds.
fn string(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        ' '..='~' => c.to_string(),
        _ => format!("\\U{:08X}", u32::from(c)),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}
