//! The error of every reader.

use std::fmt;

use super::printable;

/// What is wrong with a file, and where. It is safe to print: see [`printable`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{origin}{}: {cause}", .line.map(|line| format!(":{line}")).unwrap_or_default())]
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
