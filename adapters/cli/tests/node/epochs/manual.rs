//! The `sh` blocks of `docs/changes.md` and `docs/recovery.md`, run by bash as they are written, with no terminal.
//!
//! `KITH_CHANGES_PAGE` names another copy of the page, such as that of an earlier release.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, panic};

use rustix::process::{Pid, Signal, kill_process_group};

use crate::net::Net;
use crate::{KITH, until};

/// `shows NODE PATTERN` waits until the node's `kith status --json` has that pattern.
const PRELUDE: &str = r#"
set -E
# On stdout, the words would end up in a command substitution.
trap 'echo "FAILED: $BASH_COMMAND" >&2' ERR
shows() {
  for _ in $(seq 300); do
    case $(kith status $1 --json || true) in *$2*) return;; esac
    sleep 0.2
  done
  echo "FAILED: $1 does not show $2"; exit 1
}
votes() { for node in "${@:2}"; do shows $node '"epoch":'$1',*"standing":"voter"'; done; }
"#;

/// Words of a block, and the check of its outcome that follows it.
const OUTCOMES: &[(&str, &str)] = &[
    ("kith join genesis", "votes 1 a b c d"),
    ("second.toml e/card.toml", "votes 2 a b c d e"),
    (
        "third.toml",
        r#"votes 3 b c d e; shows a '"standing":"left"'; kith status a"#,
    ),
    (
        "all of (b, 2 of",
        r#"votes 4 b c d e; shows b '"quorums":"2 of (b, 2 of (c, d, e))"'"#,
    ),
    ("any of (b, c)", "votes 4 b c d e"),
    (
        "change c --address",
        "votes 5 b c d e; grep -q 127.0.0.1:7313 c/card.toml",
    ),
    ("change d --new-key", "votes 6 b c d e"),
    (
        "--max-transaction-bytes",
        "votes 7 b c d e; kith export b --dir last; grep -q 'max_transaction_bytes = 65536' last/network.toml",
    ),
];
const RECOVERY_OUTCOMES: &[(&str, &str)] = &[
    OUTCOMES[0],
    ("mv d.backup d", "votes 2 a b c d"),
    ("kith node d --rejoin", "votes 3 a b c d"),
    ("kith recover accept", "votes '[45]' a b"),
];
/// The one command that the page shows to be refused.
const REFUSED: &str = "FAILED: kith change b --quorums 'any of (b, c)'";

fn script(page: &str, outcomes: &[(&str, &str)]) -> String {
    let (mut script, mut outcomes) = (PRELUDE.to_owned(), outcomes.iter().peekable());
    for block in page.split("```sh\n").skip(1) {
        let block = block.split("```").next().unwrap();
        let indent = &block[..block.len() - block.trim_start().len()];
        for line in block.lines() {
            script.extend([line.strip_prefix(indent).unwrap_or(line), "\n"]);
        }
        if let Some((_, check)) = outcomes.next_if(|(words, _)| block.contains(words)) {
            script.extend([check, "\n"]);
        }
    }
    assert_eq!(outcomes.next(), None, "the page lacks this procedure");
    script + "echo FINISHED\n"
}

fn page(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../docs")
        .join(name)
}

#[test]
#[ignore = "it sleeps as the page does"]
fn slow_test_the_procedures_of_the_manual_run_from_a_script() {
    let page = env::var_os("KITH_CHANGES_PAGE").unwrap_or(page("changes.md").into());
    let said = assert_runs(
        script(&fs::read_to_string(page).unwrap(), OUTCOMES),
        &[REFUSED],
    );
    assert!(said.contains("share no node"));
}

#[test]
#[ignore = "it sleeps as the page does"]
fn slow_test_the_recoveries_of_the_manual_run_from_a_script() {
    let [changes, recovery] =
        ["changes.md", "recovery.md"].map(|name| fs::read_to_string(page(name)).unwrap());
    let founding = changes.split("## Add a node").next().unwrap();
    assert_runs(
        script(&[founding, &recovery].concat(), RECOVERY_OUTCOMES),
        &[],
    );
}

/// Returns what it has printed.
fn assert_runs(mut script: String, refused: &[&str]) -> String {
    let net = Net::empty();
    for number in 1..15 {
        let written = format!("127.0.0.1:{}", 7300 + number);
        script = script.replace(&written, &net.address(number).to_string());
    }
    assert!(!script.contains("--yes") && !script.contains("127.0.0.1:7"));

    let (dir, path) = (net.dir.path(), env::var_os("PATH").unwrap());
    let path = [Path::new(KITH).parent().unwrap().into()]
        .into_iter()
        .chain(env::split_paths(&path));
    let said = File::create(dir.join("said")).unwrap();
    let mut bash = Command::new("bash");
    bash.args(["-c", &script]).current_dir(dir).process_group(0);
    bash.env("PATH", env::join_paths(path).unwrap())
        .stdin(Stdio::null());
    let mut bash = bash
        .stderr(said.try_clone().unwrap())
        .stdout(said)
        .spawn()
        .unwrap();
    let ended = panic::catch_unwind(panic::AssertUnwindSafe(|| {
        until("the script's end", || bash.try_wait().unwrap().is_some());
    }));
    let _ = kill_process_group(Pid::from_child(&bash), Signal::KILL);
    bash.wait().unwrap();

    let said = fs::read_to_string(dir.join("said")).unwrap();
    println!("{said}");
    // The released page waits for a node that it has killed.
    let is_harmless = |line: &&str| line.contains("wait %5");
    let failed = said
        .lines()
        .filter(|line| line.contains("FAILED: ") && !is_harmless(line));
    assert_eq!(Vec::from_iter(failed), refused);
    assert!(ended.is_ok() && said.contains("FINISHED"));
    said
}
