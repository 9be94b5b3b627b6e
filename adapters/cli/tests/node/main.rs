//! The commands that run live nodes, as real processes on loopback.

mod client;
mod commands;
mod distant;
mod followers;
mod long;
#[cfg(target_os = "linux")]
mod namespaces;
mod net;
mod outside;
mod relay;
mod restarts;
mod upgrade;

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
fn json_of(args: &[&str]) -> Value {
    let output = kith(&[args, &["--json"]].concat());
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
