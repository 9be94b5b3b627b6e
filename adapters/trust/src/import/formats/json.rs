//! JSON whose every value knows its path.
//!
//! A value stays a piece of the text until it is asked for, because a tree of all values would take
//! forty times the size of the file.

use std::cell::OnceCell;
use std::fmt;

use serde::de::{self, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use crate::import::source::Id;
use crate::text::{FileError, Text, folded, near_miss, quoted};

/// The most members of an object that is read. No format comes near it.
const MAX_MEMBERS: usize = 4096;

type Members<'a> = Vec<(String, &'a RawValue)>;

pub(super) struct Json<'a> {
    text: &'a Text,
    path: String,
    raw: &'a RawValue,
    members: OnceCell<Result<Members<'a>, String>>,
}

impl<'a> Json<'a> {
    pub(super) fn parse(text: &'a Text) -> Result<Self, FileError> {
        let raw = serde_json::from_str(text.as_str()).map_err(|error| {
            let cause = format!("not valid JSON: {error}");
            FileError::new(text.origin(), Some(error.line()), cause)
        })?;
        Ok(Self {
            text,
            path: String::new(),
            raw,
            members: OnceCell::new(),
        })
    }

    /// `raw`, at `step` from here.
    pub(super) fn child<'b>(&self, step: impl fmt::Display, raw: &'b RawValue) -> Json<'b>
    where
        'a: 'b,
    {
        Json {
            text: self.text,
            path: format!("{}{step}", self.path),
            raw,
            members: OnceCell::new(),
        }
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
        let members = self.members().ok()?.iter().rev();
        let respelt = || {
            let key = folded(key);
            members.clone().find(|(other, _)| folded(other) == key)
        };
        let (_, raw) = members
            .clone()
            .find(|(other, _)| other == key)
            .or_else(respelt)?;
        (raw.get() != "null").then(|| self.child(format_args!(".{key}"), raw))
    }

    pub(super) fn require(&self, key: &str) -> Result<Self, FileError> {
        self.get(key)
            .ok_or_else(|| self.error(format!("`{key}` is missing")))
    }

    /// Demands an object in which no member is a misspelling of one of `known`.
    pub(super) fn object(&self, known: &[&str]) -> Result<(), FileError> {
        let members = self.members().map_err(|cause| self.error(cause))?;
        for (key, _) in members
            .iter()
            .filter(|(key, _)| !known.contains(&key.as_str()))
        {
            if let Some(meant) = near_miss(key, known).filter(|meant| self.get(meant).is_none()) {
                return Err(self.error(format!(
                    "unknown key {}; did you mean `{meant}`?",
                    quoted(key)
                )));
            }
        }
        Ok(())
    }

    /// Calls `visit` with each item of a list, up to its first error.
    pub(super) fn for_each(
        &self,
        mut visit: impl FnMut(Self) -> Result<(), FileError>,
    ) -> Result<(), FileError> {
        let mut outcome = Ok(());
        let items = EachItem(|index, raw| {
            outcome = visit(self.child(format_args!("[{index}]"), raw));
            outcome.is_ok()
        });
        let read = self.raw.deserialize_seq(items);
        outcome?;
        read.map_err(|_| self.error("expected a list"))
    }

    /// The number of items in a list.
    pub(super) fn count(&self) -> Result<usize, FileError> {
        let items = serde_json::from_str::<Vec<de::IgnoredAny>>(self.raw.get());
        Ok(items.map_err(|_| self.error("expected a list"))?.len())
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

    fn members(&self) -> Result<&Members<'a>, &String> {
        let read = || match self.raw.deserialize_map(AllMembers) {
            Ok(members) => Ok(members),
            Err(_) if !self.is_object() => Err("expected an object".to_owned()),
            Err(error) => Err(error.to_string()),
        };
        self.members.get_or_init(read).as_ref()
    }
}

struct AllMembers;

impl<'a> Visitor<'a> for AllMembers {
    type Value = Members<'a>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::new();
        while let Some(member) = map.next_entry()? {
            if members.len() == MAX_MEMBERS {
                let cause = format!("an object has at most {MAX_MEMBERS} members");
                return Err(de::Error::custom(cause));
            }
            members.push(member);
        }
        Ok(members)
    }
}

/// Calls its function with each position and item, while that returns true.
struct EachItem<F>(F);

impl<'a, F: FnMut(usize, &'a RawValue) -> bool> Visitor<'a> for EachItem<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a list")
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<(), A::Error> {
        let mut index = 0;
        while items
            .next_element()?
            .is_some_and(|item| self.0(index, item))
        {
            index += 1;
        }
        Ok(())
    }
}
