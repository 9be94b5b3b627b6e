//! Getting a stellar-core configuration past a TOML parser, without its seed.

use std::ops::Range;

use toml::de::DeTable;

use crate::import::source::Owner;
use crate::text::{FileError, Table, Text, folded, near_miss, without_seeds};

/// Each costs one more pass over the file.
const MAX_SKIPPED_LINES: usize = 32;

/// The keys that bear on trust. A line with one of them is never skipped.
const NEEDED: &[&str] = &[
    "HOME_DOMAIN",
    "NAME",
    "NODE_HOME_DOMAIN",
    "NODE_IS_VALIDATOR",
    "NODE_NAMES",
    "PUBLIC_KEY",
    "QUALITY",
    "QUORUM_SET",
    "THRESHOLD_PERCENT",
    "VALIDATORS",
];

/// A copy of the file in which some lines are spaces, so that offsets still hold.
pub(super) struct Cleaned<'a> {
    text: &'a Text,
    toml: String,
    /// The name after the seed, if there is a seed.
    pub(super) own_name: Option<String>,
    pub(super) notes: Vec<String>,
}

impl<'a> Cleaned<'a> {
    pub(super) fn new(text: &'a Text) -> Result<Self, FileError> {
        let mut cleaned = Self {
            text,
            toml: text.repaired_toml().to_owned(),
            own_name: None,
            notes: Vec::new(),
        };
        cleaned.drop_seed()?;
        while let Some((line, cause)) = cleaned.first_bad_line() {
            let error = text.error_at(line.start, format!("not valid TOML: {cause}"));
            if !is_dispensable(&cleaned.toml[line.clone()])
                || cleaned.notes.len() == MAX_SKIPPED_LINES
            {
                return Err(error);
            }
            let number = error.line.unwrap_or(1);
            cleaned.notes.push(format!(
                "skipped line {number}, which is not TOML and has no bearing on trust"
            ));
            cleaned.blank(line);
        }
        Ok(cleaned)
    }

    pub(super) fn table(&self) -> Result<Table<'_>, FileError> {
        let table = DeTable::parse(&self.toml).map_err(|error| self.text.error(error.message()))?;
        Ok(Table::new(self.text, None, table.into_inner()))
    }

    fn drop_seed(&mut self) -> Result<(), FileError> {
        let mut start = 0;
        for line in self.text.as_str().split('\n') {
            if let Some((_, value)) = line
                .split_once('=')
                .filter(|(key, _)| folded(key.trim().trim_matches('"')) == "nodeseed")
            {
                if self.own_name.replace(name_after_seed(value)).is_some() {
                    return Err(self.text.error_at(start, "`NODE_SEED` is given twice"));
                }
                self.blank(start..start + line.len());
            }
            start += line.len() + 1;
        }
        Ok(())
    }

    fn first_bad_line(&self) -> Option<(Range<usize>, String)> {
        let error = DeTable::parse(&self.toml).err()?;
        let at = error.span().map_or(0, |span| span.start);
        let (before, after) = self.toml.split_at_checked(at).unwrap_or(("", &self.toml));
        let start = before.rfind('\n').map_or(0, |newline| newline + 1);
        let end = before.len() + after.find('\n').unwrap_or(after.len());
        Some((start..end, error.message().to_owned()))
    }

    fn blank(&mut self, line: Range<usize>) {
        self.toml
            .replace_range(line.clone(), &" ".repeat(line.len()));
    }
}

fn name_after_seed(value: &str) -> String {
    let value = value.trim_start().trim_start_matches(['"', '\'']);
    let value = value.split(['"', '\'', '#']).next().unwrap_or("").trim();
    let name = value
        .split_once(char::is_whitespace)
        .map(|(_, name)| name.trim());
    without_seeds(name.unwrap_or(Owner::SELF))
}

/// Whether `line` sets a key that we do not read, as templates do with `KEY=__PLACEHOLDER__`.
fn is_dispensable(line: &str) -> bool {
    let Some((key, _)) = line.split_once('=') else {
        return false;
    };
    let plain = key
        .trim()
        .chars()
        .all(|c| c.is_ascii_alphanumeric() || c == '_');
    let needed = NEEDED.iter().any(|needed| folded(needed) == folded(key));
    plain && !needed && near_miss(key, NEEDED).is_none()
}
