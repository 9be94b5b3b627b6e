//! From bytes to text.

use std::fmt;
use std::ops::Range;
use std::path::Path;
use std::sync::OnceLock;

use super::bounds::{MAX_TOKENS, read_bytes, too_large};
use super::{FileError, Table};

/// The text of a file, without a byte-order mark and with `\n` at the end of each line.
pub struct Text {
    origin: String,
    content: String,
    repaired: OnceLock<String>,
}

impl Text {
    /// Reads a file of at most `max_bytes`, in UTF-8, or in UTF-16 with a byte-order mark.
    pub fn read(path: impl AsRef<Path>, max_bytes: usize) -> Result<Self, FileError> {
        let (path, bytes) = (path.as_ref(), read_bytes(path.as_ref(), max_bytes)?);
        Self::decode(&bytes, &path.display().to_string(), max_bytes)
    }

    /// Like [`read`](Self::read), for bytes that errors will call `origin`.
    pub fn decode(bytes: &[u8], origin: &str, max_bytes: usize) -> Result<Self, FileError> {
        if bytes.len() > max_bytes {
            return Err(too_large(origin, max_bytes));
        }
        let (decoded, encoding, is_malformed) = encoding_rs::UTF_8.decode(bytes);
        // A comment may be in any code page.
        let is_bad = |line: &str| {
            let is_comment = line.trim_start().starts_with('#') && !line.trim_end().contains('\r');
            let is_garbled = is_malformed && line.contains(char::REPLACEMENT_CHARACTER);
            line.contains('\0') || (is_garbled && !is_comment)
        };
        if let Some(index) = decoded.lines().position(is_bad) {
            let cause = match is_malformed {
                true => format!("this is not {} text", encoding.name()),
                false => "this has a zero byte, like UTF-16 without a byte-order mark".into(),
            };
            let cause = format!("{cause}; save the file as UTF-8");
            return Err(FileError::new(origin, Some(1 + index), cause));
        }
        let mut content = decoded.into_owned();
        content.truncate(content.trim_end_matches('\u{1A}').len());
        content.drain(..content.len() - content.trim_start_matches('\u{FEFF}').len());
        for line_end in ["\r\n", "\r"] {
            if content.contains(line_end) {
                content = content.replace(line_end, "\n");
            }
        }
        Ok(Self {
            origin: origin.to_owned(),
            content,
            repaired: OnceLock::new(),
        })
    }

    /// The decoded text.
    pub fn as_str(&self) -> &str {
        &self.content
    }

    /// The name of the file in errors.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// Parses the text as TOML. An error never quotes a value, which could be a secret.
    pub fn toml(&self) -> Result<Table<'_>, FileError> {
        Table::parse(self, MAX_TOKENS)
    }

    /// The text with the slips mended that TOML forbids but that leave no doubt. Offsets stay.
    pub(crate) fn repair_toml(&self) -> String {
        let mut repaired = String::with_capacity(self.content.len());
        repaired.extend(self.content.split_inclusive('\n').map(repair));
        repaired
    }

    pub(super) fn repaired_toml(&self) -> &str {
        self.repaired.get_or_init(|| self.repair_toml())
    }

    /// The bytes of the line that holds byte `offset`.
    pub(crate) fn line_around(&self, offset: usize) -> Range<usize> {
        let (before, after) = self
            .content
            .split_at(self.content.floor_char_boundary(offset));
        let start = before.rfind('\n').map_or(0, |newline| newline + 1);
        start..before.len() + after.find('\n').unwrap_or(after.len())
    }

    /// An error in the file as a whole.
    pub fn error(&self, cause: impl fmt::Display) -> FileError {
        FileError::new(&self.origin, None, cause)
    }

    /// An error on the line that holds byte `offset` of [`as_str`](Self::as_str).
    pub fn error_at(&self, offset: usize, cause: impl fmt::Display) -> FileError {
        let before = self.content.bytes().take(offset);
        let line = 1 + before.filter(|&byte| byte == b'\n').count();
        FileError::new(&self.origin, Some(line), cause)
    }
}

/// Mends `True` for `true`, and no-break spaces outside quotes.
fn repair(line: &str) -> String {
    let line = with_plain_spaces(line);
    if let Some((key, rest)) = line.split_once('=') {
        let value = rest.split('#').next().unwrap_or(rest).trim();
        if value.to_ascii_lowercase().parse::<bool>().is_ok() {
            return format!("{key}={}", rest.to_ascii_lowercase());
        }
    }
    line
}

/// Two spaces take the two bytes of each no-break space outside quotes.
fn with_plain_spaces(line: &str) -> String {
    let (mut plain, mut open, mut escaped) = (String::with_capacity(line.len()), None, false);
    for c in line.chars() {
        match open {
            None if c == '\u{A0}' => {
                plain += "  ";
                continue;
            }
            None if c == '"' || c == '\'' => open = Some(c),
            Some(quote) if c == quote && !escaped => open = None,
            _ => {}
        }
        escaped = !escaped && c == '\\' && open == Some('"');
        plain.push(c);
    }
    plain
}
