//! TOML whose every value knows its line.

use std::fmt;
use std::ops::Range;

use toml::de::{DeTable, DeValue};

use super::{FileError, Text, check_toml, did_you_mean, misspelt, quoted};

/// A TOML table, in the order of the file. Keys are looked up in any case, and with `-` for `_`.
pub struct Table<'a> {
    text: &'a Text,
    /// Where the table starts. The whole file has no one place.
    offset: Option<usize>,
    entries: Vec<Value<'a>>,
}

/// A TOML value, with its key and its place.
pub struct Value<'a> {
    text: &'a Text,
    key: String,
    span: Range<usize>,
    value: DeValue<'a>,
}

impl<'a> Table<'a> {
    pub(crate) fn parse(text: &'a Text, max_tokens: usize) -> Result<Self, FileError> {
        let parse = |toml| check_toml(text, toml, max_tokens).map(|()| DeTable::parse(toml));
        let table = match parse(text.as_str())? {
            Ok(table) => table,
            Err(_) => parse(text.repaired_toml())?.map_err(|error| syntax_error(text, &error))?,
        };
        Ok(Self::new(text, None, table.into_inner()))
    }

    /// For a caller that has parsed `text`, or a copy with the same offsets.
    pub(crate) fn new(text: &'a Text, offset: Option<usize>, table: DeTable<'a>) -> Self {
        let entries = table.into_iter().map(|(key, value)| Value {
            text,
            key: key.get_ref().trim().to_owned(),
            span: value.span(),
            value: value.into_inner(),
        });
        let mut entries: Vec<_> = entries.collect();
        entries.sort_by_key(Value::offset);
        Self {
            text,
            offset,
            entries,
        }
    }

    /// Refuses any key that is not in `known`, with a suggestion, and any key given twice.
    pub fn allow_only(&self, known: &[&str]) -> Result<(), FileError> {
        for (index, entry) in self.entries.iter().enumerate() {
            let key = quoted(&entry.key);
            if !known.iter().any(|known| entry.has_key(known)) {
                let mut hint = did_you_mean(&entry.key, known.iter().copied());
                if hint.is_empty() {
                    hint = format!("; the keys here are {}", known.join(", "));
                }
                return Err(entry.error(format!("unknown key {key}{hint}")));
            } else if self.entries[..index].iter().any(|e| e.has_key(&entry.key)) {
                return Err(entry.error(format!("{key} is given twice, in two spellings")));
            }
        }
        Ok(())
    }

    /// Takes the value of `key` out of the table.
    pub fn take(&mut self, key: &str) -> Option<Value<'a>> {
        let index = self.entries.iter().position(|entry| entry.has_key(key))?;
        Some(self.entries.remove(index))
    }

    /// Like [`take`](Self::take), for a key that must be there.
    pub fn require(&mut self, key: &str) -> Result<Value<'a>, FileError> {
        self.take(key)
            .ok_or_else(|| self.error(format!("`{key}` is missing")))
    }

    /// Like [`take`](Self::take), for a list. One that is missing has no items.
    pub(crate) fn take_list(&mut self, key: &str) -> Result<Vec<Value<'a>>, FileError> {
        self.take(key).map_or(Ok(Vec::new()), Value::list)
    }

    /// Takes `version`, which must be there and lie between 1 and `newest`. Call it before
    /// [`allow_only`](Self::allow_only), because a newer file may well have new keys.
    pub fn version(&mut self, newest: u32) -> Result<u32, FileError> {
        let Some(value) = self.take("version") else {
            let is_near = |e: &&Value| !did_you_mean(&e.key, ["version"]).is_empty();
            if let Some(entry) = self.entries.iter().find(is_near) {
                return Err(entry.error(misspelt("key", &entry.key, "version")));
            }
            let cause = format!("`version` is missing; start the file with `version = {newest}`");
            return Err(self.text.error_at(0, cause));
        };
        match value.integer()? {
            0 => Err(value.error("versions start at 1")),
            version if version > newest => Err(value.error(format!(
                "version {version} is newer than this Kith, which reads up to version {newest}"
            ))),
            version => Ok(version),
        }
    }

    /// The values not yet taken, for a table whose keys are names.
    pub fn into_values(self) -> Vec<Value<'a>> {
        self.entries
    }

    pub(crate) fn values(&self) -> &[Value<'a>] {
        &self.entries
    }

    /// An error on the table's first line.
    pub fn error(&self, cause: impl fmt::Display) -> FileError {
        match self.offset {
            Some(offset) => self.text.error_at(offset, cause),
            None => self.text.error(cause),
        }
    }
}

impl<'a> Value<'a> {
    /// The key as written. An item of a list has the key of the list.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// A string, without spaces around it.
    pub fn string(&self) -> Result<&str, FileError> {
        let string = self.value.as_str().map(str::trim);
        string.ok_or_else(|| self.expected("a string in quotes"))
    }

    /// A whole number that fits `T`, also when written as a string or as `3.0`.
    pub fn integer<T: TryFrom<i128>>(&self) -> Result<T, FileError> {
        let number = match &self.value {
            DeValue::Integer(n) => i128::from_str_radix(n.as_str(), n.radix()).ok(),
            DeValue::Float(n) => n.as_str().strip_suffix(".0").and_then(|n| n.parse().ok()),
            DeValue::String(n) => n.trim().parse().ok(),
            _ => None,
        };
        let number = number.ok_or_else(|| self.expected("a whole number"))?;
        let cause = || format!("{number} is out of range for {}", quoted(&self.key));
        T::try_from(number).map_err(|_| self.error(cause()))
    }

    /// `true` or `false`, also when written as a string in any case.
    pub fn boolean(&self) -> Result<bool, FileError> {
        let written = || self.value.as_str()?.trim().to_lowercase().parse().ok();
        let boolean = self.value.as_bool().or_else(written);
        boolean.ok_or_else(|| self.expected("true or false"))
    }

    /// The items of a list, or of an array of tables.
    pub fn list(self) -> Result<Vec<Value<'a>>, FileError> {
        let DeValue::Array(items) = self.value else {
            return Err(self.expected("a list in square brackets"));
        };
        let items = items.into_iter().map(|item| Value {
            text: self.text,
            // Bounded, so that a long key is not copied once for each item.
            key: self.key.chars().take(128).collect(),
            span: item.span(),
            value: item.into_inner(),
        });
        Ok(items.collect())
    }

    /// A table.
    pub fn table(self) -> Result<Table<'a>, FileError> {
        match self.value {
            DeValue::Table(table) => Ok(Table::new(self.text, Some(self.span.start), table)),
            _ => Err(self.expected("a table")),
        }
    }

    /// An error on the value's first line.
    pub fn error(&self, cause: impl fmt::Display) -> FileError {
        self.text.error_at(self.span.start, cause)
    }

    /// An error at byte `offset` of [`string`](Self::string), which may span many lines.
    pub(crate) fn error_within(&self, offset: usize, cause: impl fmt::Display) -> FileError {
        let written = self.text.as_str().get(self.span.clone()).unwrap_or("");
        // A string with escapes differs from its source. Its first line must do.
        let start = self.string().ok().and_then(|string| written.find(string));
        let within = start.map_or(0, |start| start + offset);
        self.text.error_at(self.span.start + within, cause)
    }

    pub(crate) fn text(&self) -> &'a Text {
        self.text
    }

    pub(crate) fn offset(&self) -> usize {
        self.span.start
    }

    pub(crate) fn is_table(&self) -> bool {
        self.value.is_table()
    }

    pub(crate) fn has_key(&self, key: &str) -> bool {
        let fold = |byte: u8| match byte {
            b'-' => b'_',
            _ => byte.to_ascii_lowercase(),
        };
        self.key.bytes().map(fold).eq(key.bytes().map(fold))
    }

    fn expected(&self, what: &str) -> FileError {
        let (key, found) = (quoted(&self.key), self.value.type_str());
        self.error(format!("{key} needs {what} here, not this {found}"))
    }
}

fn syntax_error(text: &Text, error: &toml::de::Error) -> FileError {
    let cause = format!("not valid TOML: {}", error.message());
    let Some(span) = error.span() else {
        return text.error(cause);
    };
    let line = &text.as_str()[text.line_around(span.start)];
    let hint = if line.contains(['“', '”', '‘', '’']) {
        "; this line has curly quotes, and TOML needs straight ones"
    } else if line.contains(['\u{200B}', '\u{FEFF}']) {
        "; this line has a zero-width space"
    } else {
        ""
    };
    text.error_at(span.start, cause + hint)
}
