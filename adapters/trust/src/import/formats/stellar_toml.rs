//! Getting a stellar-core configuration past a TOML parser, without its seed.

use std::ops::Range;

use toml::de::DeTable;
use toml_parser::lexer::TokenKind;

use super::stellar_key;
use crate::import::input::{Id, Owner};
use crate::text::{
    FileError, MAX_TOKENS, Table, Text, check_toml, folded, near_miss, without_seeds,
};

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
    pub(super) seed: Option<Seed>,
    pub(super) notes: Vec<String>,
}

/// What is public in `NODE_SEED`.
pub(super) struct Seed {
    /// `None` if the seed is not well formed, as in a template.
    pub(super) key: Option<Id>,
    pub(super) name: String,
}

impl<'a> Cleaned<'a> {
    pub(super) fn new(text: &'a Text) -> Result<Self, FileError> {
        let mut cleaned = Self {
            text,
            toml: without_comments(text)?,
            seed: None,
            notes: Vec::new(),
        };
        cleaned.drop_seed()?;
        while let Some((line, cause)) = cleaned.first_bad_line() {
            let error = text.error_at(line.start, format!("not valid TOML: {cause}"));
            if !is_dispensable(&cleaned.toml[line.clone()]) {
                return Err(error);
            } else if cleaned.notes.len() == MAX_SKIPPED_LINES {
                let cause = format!(
                    "too many placeholders: at most {MAX_SKIPPED_LINES} lines that are not TOML \
                     are skipped; fill in the template, or remove those lines"
                );
                return Err(text.error_at(line.start, cause));
            }
            let number = error.line.unwrap_or(1);
            cleaned.notes.push(format!(
                "skipped line {number}, which is not TOML and has no bearing on trust"
            ));
            blank(&mut cleaned.toml, line);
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
            if let Some((key, value)) = line.split_once('=')
                && folded(key.trim().trim_matches('"')) == "nodeseed"
            {
                if self.seed.replace(seed(value)).is_some() {
                    return Err(self.text.error_at(start, "`NODE_SEED` is given twice"));
                }
                blank(&mut self.toml, start..start + line.len());
            }
            start += line.len() + 1;
        }
        Ok(())
    }

    fn first_bad_line(&self) -> Option<(Range<usize>, String)> {
        let error = DeTable::parse(&self.toml).err()?;
        let at = error.span().map_or(0, |span| span.start);
        Some((self.text.line_around(at), error.message().to_owned()))
    }
}

fn blank(text: &mut String, part: Range<usize>) {
    text.replace_range(part.clone(), &" ".repeat(part.len()));
}

/// A copy of `text` with spaces for its comments and empty lines, which then cost the parser
/// nothing. What is left must be within the limits.
fn without_comments(text: &Text) -> Result<String, FileError> {
    let repaired = text.repair_toml();
    let mut copy = String::with_capacity(repaired.len());
    let mut line_is_empty = true;
    for token in toml_parser::Source::new(&repaired).lex() {
        let part = copy.len()..token.span().end();
        match token.kind() {
            TokenKind::Whitespace | TokenKind::Comment => {}
            TokenKind::Newline if line_is_empty => {}
            kind => {
                line_is_empty = kind == TokenKind::Newline;
                copy += &repaired[part];
                continue;
            }
        }
        copy.extend(std::iter::repeat_n(' ', part.len()));
    }
    check_toml(text, &copy, MAX_TOKENS)?;
    Ok(copy)
}

/// Reads `"SEED name"`. The name is one word.
fn seed(value: &str) -> Seed {
    let value = value.trim_start().trim_start_matches(['"', '\'']);
    let value = value.split(['"', '\'', '#']).next().unwrap_or("");
    let mut words = value.split_whitespace();
    Seed {
        key: words.next().and_then(stellar_key::of_seed),
        name: without_seeds(words.next().unwrap_or(Owner::SELF)),
    }
}

/// Whether `line` sets a key that we do not read, as templates do with `KEY=__PLACEHOLDER__`.
fn is_dispensable(line: &str) -> bool {
    let Some((key, _)) = line.split_once('=') else {
        return false;
    };
    let plain = !key
        .trim()
        .contains(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let needed = NEEDED.iter().any(|needed| folded(needed) == folded(key));
    plain && !needed && near_miss(key, NEEDED).is_none()
}
