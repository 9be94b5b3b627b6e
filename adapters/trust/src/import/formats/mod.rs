//! One reader for each foreign format, and telling which a file is in.

mod json;
mod snapshot;
mod stellar_auto;
mod stellar_config;
pub(super) mod stellar_key;
mod stellar_toml;
pub(super) mod xrpl_key;
mod xrpl_list;
mod xrpl_text;

use std::time::SystemTime;

use super::InputFile;
use crate::text::{FileError, Text, folded};

const UNKNOWN_FORMAT: &str = "unknown format; expected Stellarbeat JSON, stellar-core's quorum \
    JSON or configuration, or the XRP Ledger's validators.txt, rippled.cfg or a published list";

/// Of a file that is not JSON, without empty lines and comments.
const MAX_LINES: usize = 100_000;

/// How the lines begin that only a stellar-core configuration has, once they are [`folded`].
const STELLAR_LINES: &[&str] = &[
    "[quorumset",
    "[[validator",
    "[[homedomain",
    "nodeseed=",
    "networkpassphrase=",
    "validators=",
];

pub(super) fn read(text: &Text, now: SystemTime) -> Result<InputFile, FileError> {
    let mut start = text.as_str().chars().filter(|c| !c.is_whitespace());
    if let (Some('{'), _) | (Some('['), Some('{' | ']')) = (start.next(), start.next()) {
        let root = json::Json::parse(text)?;
        return if xrpl_list::is_list(&root) {
            xrpl_list::read(&root, now)
        } else {
            snapshot::read(&root)
        };
    }
    let filled = text.as_str().lines().map(str::trim);
    let filled = filled.filter(|line| !line.is_empty() && !line.starts_with('#'));
    let lines: Vec<_> = filled.take(MAX_LINES + 1).map(beginning).collect();
    let has_line = |starts: &[&str]| {
        let mut lines = lines.iter();
        lines.any(|line| starts.iter().any(|start| line.starts_with(start)))
    };
    if lines.len() > MAX_LINES {
        let cause =
            format!("the file is not JSON, and has more than the limit of {MAX_LINES} lines");
        Err(text.error(cause))
    } else if has_line(STELLAR_LINES) {
        stellar_config::read(text)
    } else if has_line(&["[valid", "[server]"]) {
        xrpl_text::read(text)
    } else if has_line(&["[nodes"]) {
        Err(text.error("this is a Kith trust file already"))
    } else if text.as_str().trim().is_empty() {
        Err(text.error("the file is empty"))
    } else if text.as_str().contains("\":") || text.as_str().contains("\" :") {
        let cause = "JSON must start with `{` or `[`; remove what stands before it";
        Err(text.error_at(0, cause))
    } else {
        Err(text.error(UNKNOWN_FORMAT))
    }
}

/// As much of a line as tells a format, in one spelling.
fn beginning(line: &str) -> String {
    let signs = line.chars().filter(|c| !c.is_whitespace());
    folded(&signs.take(32).collect::<String>())
}
