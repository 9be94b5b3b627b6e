//! The commands that run live nodes, as real processes on loopback.

mod client;
mod commands;
mod distant;
mod epochs;
mod followers;
mod long;
#[cfg(target_os = "linux")]
mod namespaces;
mod net;
mod outside;
mod relay;
mod restarts;
mod upgrade;
#[cfg(target_os = "linux")]
mod wrong_files;

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;

const KITH: &str = env!("CARGO_BIN_EXE_kith");
/// Only a test that fails waits this long.
const PATIENCE: Duration = Duration::from_secs(120);

fn system(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("../trust/systems/{name}.toml"))
}

fn kith(args: &[&str]) -> Output {
    Command::new(KITH).args(args).output().unwrap()
}

fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// The JSON of a command that succeeds.
#[track_caller]
fn json_of(args: &[&str]) -> Value {
    json_from(kith(&[args, &["--json"]].concat()))
}

#[track_caller]
fn json_from(output: Output) -> Value {
    assert!(output.status.success(), "{output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn assert_fails(args: &[&str], code: i32, words: &str) {
    let output = kith(args);
    let errors = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(code), "{errors}");
    assert!(errors.contains(words), "{errors}");
}

#[track_caller]
fn until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "timed out: {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// Copies a file, or a directory without its sockets.
fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir_all(to).unwrap();
        for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
            copy(&entry.path(), &to.join(entry.file_name()));
        }
    } else if from.is_file() {
        fs::copy(from, to).unwrap();
        fs::set_permissions(to, fs::Permissions::from_mode(0o600)).unwrap();
    }
}
