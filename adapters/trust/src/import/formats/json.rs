//! JSON whose every value knows its path.
//!
//! A value stays a piece of the text until it is asked for, because a tree of all values would take
//! forty times the size of the file.

use std::{fmt, iter};

use serde_json::value::RawValue;

use crate::import::input::Id;
use crate::text::{FileError, Text, folded, misspelt, near_miss};

/// The most members of an object that is read. No format comes near it.
const MAX_MEMBERS: usize = 4096;

pub(super) struct Json<'a> {
    pub(super) text: &'a Text,
    path: String,
    raw: &'a RawValue,
    /// Those of an object, up to one past the limit.
    members: Vec<(String, &'a RawValue)>,
}

impl<'a> Json<'a> {
    pub(super) fn parse(text: &'a Text) -> Result<Self, FileError> {
        let raw = serde_json::from_str(text.as_str()).map_err(|error| {
            let cause = format!("not valid JSON: {error}");
            FileError::new(text.origin(), Some(error.line()), cause)
        })?;
        Ok(Self::new(text, String::new(), raw))
    }

    fn new(text: &'a Text, path: String, raw: &'a RawValue) -> Self {
        let mut parts = parts(raw.get().strip_prefix('{').unwrap_or(""));
        let members = iter::from_fn(|| {
            let name = serde_json::from_str(parts.next()?.get()).unwrap_or_default();
            Some((name, parts.next()?))
        });
        let members = members.take(MAX_MEMBERS + 1).collect();
        Self {
            text,
            path,
            raw,
            members,
        }
    }

    /// `raw`, at `step` from here.
    pub(super) fn child(&self, step: impl fmt::Display, raw: &'a RawValue) -> Self {
        Self::new(self.text, format!("{}{step}", self.path), raw)
    }

    pub(super) fn is_object(&self) -> bool {
        self.raw.get().starts_with('{')
    }

    pub(super) fn is_list(&self) -> bool {
        self.raw.get().starts_with('[')
    }

    /// The member called `key` in any case. `null` counts as missing.
    pub(super) fn get(&self, key: &str) -> Option<Self> {
        // Of two members with one name the last counts, as in most readers.
        let members = || self.members.iter().rev();
        let exact = members().find(|(other, _)| other == key);
        let (_, raw) = exact.or_else(|| {
            let key = folded(key);
            members().find(|(other, _)| folded(other) == key)
        })?;
        (raw.get() != "null").then(|| self.child(format_args!(".{key}"), raw))
    }

    pub(super) fn require(&self, key: &str) -> Result<Self, FileError> {
        self.get(key)
            .ok_or_else(|| self.error(format!("`{key}` is missing")))
    }

    /// Demands an object in which no member is a misspelling of one of `known`.
    pub(super) fn object(&self, known: &[&str]) -> Result<(), FileError> {
        if !self.is_object() {
            return Err(self.error("expected an object"));
        } else if self.members.len() > MAX_MEMBERS {
            return Err(self.error(format!("an object has at most {MAX_MEMBERS} members")));
        }
        let keys = self.members.iter().map(|(key, _)| key.as_str());
        for key in keys.filter(|key| !known.contains(key)) {
            if let Some(meant) = near_miss(key, known).filter(|meant| self.get(meant).is_none()) {
                return Err(self.error(misspelt("key", key, meant)));
            }
        }
        Ok(())
    }

    /// The items of a list, one at a time.
    pub(super) fn items(&self) -> Result<impl Iterator<Item = Self>, FileError> {
        let list = self.raw.get().strip_prefix('[');
        let items = parts(list.ok_or_else(|| self.error("expected a list"))?).enumerate();
        Ok(items.map(|(index, raw)| self.child(format_args!("[{index}]"), raw)))
    }

    pub(super) fn string(&self) -> Result<String, FileError> {
        let string = serde_json::from_str::<String>(self.raw.get());
        let string = string.map_err(|_| self.error("expected a string"))?;
        Ok(string.trim().to_owned())
    }

    pub(super) fn id(&self) -> Result<Id, FileError> {
        Id::key(&self.string()?).map_err(|cause| self.error(cause))
    }

    /// A whole number, also when written as a string or as `3.0`.
    pub(super) fn number(&self) -> Result<u64, FileError> {
        let written = || self.string().ok()?.parse().ok();
        let number: Option<f64> = self.raw.get().parse().ok().or_else(written);
        number
            .filter(|n| *n >= 0.0 && n.fract() == 0.0)
            .map(|n| n as u64)
            .ok_or_else(|| self.error("expected a whole number, zero or more"))
    }

    pub(super) fn error(&self, cause: impl fmt::Display) -> FileError {
        match self.path.trim_start_matches('.') {
            "" => self.text.error(cause),
            path => self.text.error(format!("at {path}: {cause}")),
        }
    }
}

/// The values in a list, or the names and values in an object. `rest` is what follows the opening
/// bracket of valid JSON, so one sign stands after each part, and the closing bracket ends the walk.
fn parts(mut rest: &str) -> impl Iterator<Item = &RawValue> {
    iter::from_fn(move || {
        let mut values = serde_json::Deserializer::from_str(rest).into_iter();
        let value = values.next()?.ok()?;
        rest = rest[values.byte_offset()..].trim_start().get(1..)?;
        Some(value)
    })
}
