//! JSON whose every value knows its path.

use std::fmt;

use serde_json::Value;

use crate::import::source::Id;
use crate::text::{FileError, Text, folded, near_miss, quoted};

pub(super) fn parse(text: &Text) -> Result<Value, FileError> {
    serde_json::from_str(text.as_str()).map_err(|error| {
        FileError::new(
            text.origin(),
            Some(error.line()),
            format!("not valid JSON: {error}"),
        )
    })
}

pub(super) struct Json<'a> {
    text: &'a Text,
    path: String,
    pub(super) value: &'a Value,
}

impl<'a> Json<'a> {
    pub(super) fn root(value: &'a Value, text: &'a Text) -> Self {
        Self {
            text,
            path: String::new(),
            value,
        }
    }

    /// `value`, at `step` from here.
    pub(super) fn child<'b>(&self, step: impl fmt::Display, value: &'b Value) -> Json<'b>
    where
        'a: 'b,
    {
        Json {
            text: self.text,
            path: format!("{}{step}", self.path),
            value,
        }
    }

    /// The member called `key` in any case. `null` counts as missing.
    pub(super) fn get(&self, key: &str) -> Option<Self> {
        let members = self.value.as_object()?;
        let respelt = || {
            let key = folded(key);
            members
                .iter()
                .find(|(other, _)| folded(other) == key)
                .map(|(_, value)| value)
        };
        let value = members
            .get(key)
            .or_else(respelt)
            .filter(|value| !value.is_null())?;
        Some(self.child(format_args!(".{key}"), value))
    }

    pub(super) fn require(&self, key: &str) -> Result<Self, FileError> {
        self.get(key)
            .ok_or_else(|| self.error(format!("`{key}` is missing")))
    }

    /// Demands an object in which no member is a misspelling of one of `known`.
    pub(super) fn object(&self, known: &[&str]) -> Result<(), FileError> {
        let members = self
            .value
            .as_object()
            .ok_or_else(|| self.error("expected an object"))?;
        for key in members.keys() {
            if let Some(meant) = near_miss(key, known).filter(|meant| self.get(meant).is_none()) {
                return Err(self.error(format!(
                    "unknown key {}; did you mean `{meant}`?",
                    quoted(key)
                )));
            }
        }
        Ok(())
    }

    pub(super) fn items(&self) -> Result<impl Iterator<Item = Self>, FileError> {
        let items = self
            .value
            .as_array()
            .ok_or_else(|| self.error("expected a list"))?;
        let items = items.iter().enumerate();
        Ok(items.map(|(index, item)| self.child(format_args!("[{index}]"), item)))
    }

    pub(super) fn string(&self) -> Result<&'a str, FileError> {
        self.value
            .as_str()
            .map(str::trim)
            .ok_or_else(|| self.error("expected a string"))
    }

    pub(super) fn id(&self) -> Result<Id, FileError> {
        Id::key(self.string()?).map_err(|cause| self.error(cause))
    }

    /// A whole number, also when written as a string or as `3.0`.
    pub(super) fn number(&self) -> Result<u64, FileError> {
        let written = || self.value.as_str()?.trim().parse().ok();
        let whole = self
            .value
            .as_f64()
            .or_else(written)
            .filter(|n| *n >= 0.0 && n.fract() == 0.0);
        whole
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
