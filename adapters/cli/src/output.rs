//! What a command prints, and the answer that becomes its exit status.

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressStyle};

/// The answer of a command that ran. An error means that the input or the call was wrong.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Answer {
    Yes,
    No,
}

impl From<bool> for Answer {
    fn from(yes: bool) -> Self {
        if yes { Self::Yes } else { Self::No }
    }
}

/// Standard output, for a person or for a program.
#[derive(Clone, Copy)]
pub(crate) struct Output {
    json: bool,
}

impl Output {
    pub(crate) fn new(json: bool) -> Self {
        Self { json }
    }

    pub(crate) fn is_json(self) -> bool {
        self.json
    }

    /// Prints `json` under `--json`, and `text` otherwise.
    pub(crate) fn report(self, json: &serde_json::Value, text: &str) -> io::Result<()> {
        if self.json {
            print_line(&json.to_string())
        } else {
            print_line(text.trim_end())
        }
    }

    /// Prints `cause` on standard error, and also `json` under `--json`.
    pub(crate) fn refuse(self, json: &serde_json::Value, cause: &str) -> io::Result<()> {
        eprintln!("refused: {cause}");
        match self.json {
            true => self.report(json, ""),
            false => Ok(()),
        }
    }
}

/// Prints a line. A reader that has seen enough, such as `head`, is no error.
pub(crate) fn print_line(line: &str) -> io::Result<()> {
    match writeln!(io::stdout(), "{line}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        result => result,
    }
}

/// A bar on standard error, drawn only on a terminal.
pub(crate) fn progress(label: &'static str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {bar:30} {pos}/{len} {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(total)
        .with_style(style)
        .with_message(label)
}

/// A number with its noun, such as `1 node` or `2 nodes`. The plural must end in a plain s.
pub(crate) fn counted<N: Display + PartialEq + From<u8>>(number: N, noun: &str) -> String {
    let ending = if number == N::from(1) { "" } else { "s" };
    format!("{number} {noun}{ending}")
}
