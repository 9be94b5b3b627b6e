//! The tables of a trust file.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use kith_core::trust::{Formula, MAX_NODES, NodeId, Trust, TrustError};

use super::resolve::Resolver;
use super::{Cut, MAX_GROUPS, TrustFile, VERSION};
use crate::text::{FileError, Table, Text, Value, quoted, without_seeds};

/// More than other files may have, since `fail_prone` lists each name of each set.
const MAX_TOKENS: usize = 2_000_000;

pub(super) fn trust_file(text: &Text) -> Result<TrustFile, FileError> {
    let foreign = |error| suggest_import(text, error);
    let mut file = Table::parse(text, MAX_TOKENS).map_err(foreign)?;
    let version = file.version(VERSION).map_err(foreign)?;
    let cut = match file.take("left_out") {
        Some(cut) if version == 1 => return Err(cut.error("`left_out` needs `version = 2`")),
        Some(cut) => Cut::read(cut.table()?)?,
        None => Cut::default(),
    };
    let groups = section(&mut file, "groups", MAX_GROUPS)?;
    let nodes = section(&mut file, "nodes", MAX_NODES)?;
    file.allow_only(&["groups", "nodes", "left_out"])?;
    if nodes.is_empty() {
        return Err(text.error("there are no nodes; give each one a table, [nodes.NAME]"));
    }
    check_names(nodes.iter().chain(&groups))?;

    let names: Vec<_> = nodes.iter().map(|node| node.key().to_owned()).collect();
    let mut keys = BTreeMap::new();
    let (mut quorums, mut fail_prone) = (BTreeMap::new(), BTreeMap::new());
    for (node, id) in nodes.into_iter().zip((0..).map(NodeId)) {
        let name = &names[id.index()];
        let mut node = node_table(node)?;
        if let Some(key) = node.take("key") {
            keys.insert(id, public_key(&key)?);
        }
        match (node.take("quorums"), node.take("fail_prone")) {
            (Some(formula), None) => quorums.insert(id, formula),
            (None, Some(sets)) => fail_prone.insert(id, sets),
            _ => {
                let cause =
                    format!("node `{name}` needs exactly one of `quorums` and `fail_prone`");
                return Err(node.error(cause));
            }
        };
    }

    let mut resolver = Resolver::new(&names, &groups);
    let mut group_names = BTreeMap::new();
    for group in &groups {
        let formula = Rc::unwrap_or_clone(resolver.formula(group)?);
        group_names.entry(formula).or_insert(group.key().to_owned());
    }
    let mut formulas = BTreeMap::new();
    for (&id, formula) in &quorums {
        formulas.insert(id, resolver.formula(formula)?);
    }
    for (id, sets) in fail_prone {
        formulas.insert(id, Rc::new(resolver.fail_prone(sets)?));
    }
    let formulas = formulas.into_values().map(Rc::unwrap_or_clone);
    Ok(TrustFile {
        trust: Trust::new(names.iter().zip(formulas)).map_err(|error| text.error(error))?,
        groups: group_names,
        keys,
        cut,
    })
}

pub(super) fn lone_formula(text: &Text, names: &[String]) -> Result<Formula, FileError> {
    let mut file = text.toml()?;
    let groups = section(&mut file, "groups", MAX_GROUPS)?;
    let formula = file.require("quorums")?;
    let formula = Resolver::new(names, &groups).formula(&formula)?;
    Ok(Rc::unwrap_or_clone(formula))
}

/// The entries of a table of names. `[Nodes.a]` and `[nodes.b]` are one table.
fn section<'a>(file: &mut Table<'a>, key: &str, most: usize) -> Result<Vec<Value<'a>>, FileError> {
    let mut entries = Vec::new();
    while let Some(table) = file.take(key) {
        entries.extend(table.table()?.into_values());
    }
    entries.sort_by_key(Value::offset);
    match entries.get(most) {
        Some(extra) => Err(extra.error(format!("a trust file has at most {most} {key}"))),
        None => Ok(entries),
    }
}

fn check_names<'a>(entries: impl Iterator<Item = &'a Value<'a>>) -> Result<(), FileError> {
    let mut seen = BTreeSet::new();
    for entry in entries {
        let name = entry.key();
        if !name.is_empty() && name.bytes().all(|byte| byte == b'.') {
            let name = quoted(name);
            let cause =
                format!("{name} is not a name: dots alone are none, since names become file names");
            return Err(entry.error(cause));
        } else if !Trust::is_valid_name(name) {
            let shown = quoted(name).trim_matches('`').to_owned();
            return Err(entry.error(TrustError::BadName(shown)));
        } else if !seen.insert(name) {
            return Err(entry.error(format!("`{name}` names two nodes or groups")));
        }
    }
    Ok(())
}

fn node_table(node: Value) -> Result<Table, FileError> {
    let name = node.key().to_owned();
    let table = node.table()?;
    let allowed = table.allow_only(&["quorums", "fail_prone", "key"]);
    if let (Err(_), Some(rest)) = (&allowed, table.values().iter().find(|v| v.is_table())) {
        return Err(rest.error(format!(
            "a name with a dot needs quotes, as in [nodes.\"{name}.{}\"]",
            quoted(rest.key()).trim_matches('`')
        )));
    }
    allowed.map(|()| table)
}

fn public_key(value: &Value) -> Result<String, FileError> {
    let key = value.string()?;
    if without_seeds(key) == key {
        Ok(key.to_owned())
    } else {
        Err(value.error("`key` looks like a secret seed, and every node reads a trust file"))
    }
}

fn suggest_import(text: &Text, mut error: FileError) -> FileError {
    let marks = [
        "\"quorumSet\"",
        "\"qset\"",
        "[QUORUM_SET",
        "[[VALIDATORS]]",
        "[validator",
        "\"blob",
    ];
    if marks.iter().any(|mark| text.as_str().contains(mark)) {
        error.cause =
            "this is another network's format; convert it with `kith trust import`".into();
    }
    error
}
