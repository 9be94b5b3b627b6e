//! Running the binary, and finding the repository's files.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

pub(crate) fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .join(path)
}

/// `kith` with these words, to be run in `directory`. `SYSTEM` stands for a trust file of 4 nodes.
pub(crate) fn command(directory: &Path, words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_kith"));
    for word in words.split(' ') {
        match word {
            "SYSTEM" => command.arg(in_repository("adapters/trust/systems/threshold-4.toml")),
            _ => command.arg(word),
        };
    }
    command.current_dir(directory);
    command
}

/// Runs it, and demands this exit status.
#[track_caller]
pub(crate) fn kith(directory: &Path, words: &str, status: i32) -> Output {
    let output = command(directory, words).output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{words}: {output:?}");
    output
}

#[track_caller]
pub(crate) fn json(directory: &Path, words: &str, status: i32) -> Value {
    let output = kith(directory, &format!("{words} --json"), status);
    serde_json::from_slice(&output.stdout).unwrap()
}

pub(crate) fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}
