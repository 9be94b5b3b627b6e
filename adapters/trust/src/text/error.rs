//! The error of every reader.

use std::fmt;

use super::printable;

/// What is wrong with a file, and where. It is safe to print: see [`printable`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FileError {
    /// The path of the file, or the name that the caller gave its bytes.
    pub origin: String,
    /// The line, counted from 1, if one line is to blame.
    pub line: Option<usize>,
    /// What is wrong.
    pub cause: String,
}

impl FileError {
    /// An error in `origin`.
    pub fn new(origin: &str, line: Option<usize>, cause: impl fmt::Display) -> Self {
        Self {
            origin: printable(origin),
            line,
            cause: printable(&cause.to_string()),
        }
    }
}

impl fmt::Display for FileError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.line {
            Some(line) => write!(f, "{}:{line}: {}", self.origin, self.cause),
            None => write!(f, "{}: {}", self.origin, self.cause),
        }
    }
}

impl std::error::Error for FileError {}
