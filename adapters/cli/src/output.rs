//! What a command prints, and the answer that becomes its exit status.

use std::io::{self, BufWriter, Write};

use indicatif::{ProgressBar, ProgressStyle};
pub(crate) use kith_trust::text::counted;
use serde::Serialize;
use serde_json::Value;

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

    /// Prints `json` under `--json`, and `text` otherwise. A reader that has seen enough, such as
    /// `head`, is no error.
    pub(crate) fn report(self, json: &impl Serialize, text: &str) -> io::Result<()> {
        let print = || {
            let mut stdout = BufWriter::new(io::stdout().lock());
            match self.json {
                true => serde_json::to_writer(&mut stdout, json)?,
                false => write!(stdout, "{}", text.trim_end())?,
            }
            writeln!(stdout)?;
            stdout.flush()
        };
        match print() {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            result => result,
        }
    }

    /// Prints `cause` on standard error, and also `json` under `--json`.
    pub(crate) fn refuse(self, json: &Value, cause: &str) -> io::Result<()> {
        eprintln!("refused: {cause}");
        match self.json {
            true => self.report(json, ""),
            false => Ok(()),
        }
    }
}

/// One object with the members of both.
pub(crate) fn merged(mut json: Value, more: Value) -> Value {
    if let (Some(members), Value::Object(more)) = (json.as_object_mut(), more) {
        members.extend(more);
    }
    json
}

/// A bar on standard error, drawn only on a terminal.
pub(crate) fn progress(label: &'static str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {bar:30} {pos}/{len} {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(total)
        .with_style(style)
        .with_message(label)
}
