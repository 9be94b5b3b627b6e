//! Each command that reads a file, with something huge or foreign in its place.

use std::fs::{self, File};
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::net::Net;
use crate::{KITH, json_of, system, text};

const LARGE: usize = 16_000_000;
/// Just within the limit of a card and of a node.toml.
const SMALL: usize = 60_000;

/// `piece` again and again between `start` and `end`, with a count in the place of each `@`.
fn repeated([start, piece, end]: [&str; 3], bytes: usize) -> String {
    if !piece.contains('@') {
        return format!("{start}{}{end}", piece.repeat(bytes / piece.len()));
    }
    let pieces = (0..bytes / (piece.len() + 6)).map(|n| piece.replace('@', &n.to_string()));
    format!("{start}{}{end}", pieces.collect::<String>())
}

/// Each with the words that a refusal may have, beside the name of the file.
fn wrong_files(dir: &Path, sizes: &[usize]) -> Vec<(PathBuf, &'static str)> {
    let mut files = Vec::new();
    for (name, parts) in [
        ("list", ["version = 1\nx = [", "1,", "1]"]),
        ("strings", ["version = 1\nx = [", "'',", "'']"]),
        ("nested", ["version = 1\nx = ", "[", ""]),
        ("dotted", ["version = 1\n", "a.", "a = 1"]),
        ("keys", ["version = 1\n", "k@ = 1\n", ""]),
        ("tables", ["[QUORUM_SET]\n", "[t@]\n", ""]),
        ("sections", ["[validators]\n", "[a]\n", ""]),
        ("lines", ["", "\n", ""]),
        ("json-list", ["[", "1,", "1]"]),
        ("json-validators", ["{\"validators\": [", "1,", "1]}"]),
        ("json-nested", ["", "{\"a\":", ""]),
        ("json-keys", ["{", "\"k@\": 1,", "\"k\": 1}"]),
    ] {
        for &bytes in sizes {
            let path = dir.join(format!("{name}-{bytes}"));
            fs::write(&path, repeated(parts, bytes)).unwrap();
            files.push((path, ""));
        }
    }
    let (zeros, pipe) = (dir.join("zeros"), dir.join("pipe"));
    File::create(&zeros).unwrap().set_len(8 << 30).unwrap();
    assert!(
        Command::new("mkfifo")
            .arg(&pipe)
            .status()
            .unwrap()
            .success()
    );
    let folder = dir.join("folder");
    fs::create_dir(&folder).unwrap();
    files.extend([
        (zeros, ""),
        (folder, ""),
        (pipe, "pipe"),
        ("/dev/zero".into(), "device"),
    ]);
    files
}

/// Runs `kith` under a cap of 1 GiB, and returns its exit status and all that it has printed.
fn capped(dir: &Path, command: &str) -> (Option<i32>, String) {
    // The cap on CPU time ends a reader that is quadratic, and `timeout` one that hangs.
    let script = format!(
        "ulimit -v 1048576 && ulimit -t 20 && exec timeout -s KILL 60 \"$0\" {command} 2>&1"
    );
    let mut shell = Command::new("bash");
    shell.args(["-c", &script, KITH]).current_dir(dir);
    let output = shell.output().unwrap();
    (
        output.status.code(),
        String::from_utf8(output.stdout).unwrap(),
    )
}

/// The file that is replaced, and a command that reads it.
const READERS: &[(&str, &str)] = &[
    ("input", "trust check input"),
    ("input", "trust graph input"),
    ("input", "trust import input"),
    ("input", "init input --dir new"),
    ("input", "demo input"),
    ("input", "sim input"),
    ("input", "gather input"),
    ("input", "genesis input a/card.toml --dir new"),
    ("input", "genesis a/trust.toml input --dir new"),
    ("input", "approve b input"),
    ("input", "approve b a/trust.toml input"),
    ("input", "sim a/trust.toml --delays input"),
    ("input", "verify input --network a --quorums a"),
    ("input", "replay input"),
    ("input", "inspect input"),
    ("a/node.toml", "node a"),
    ("a/node.toml", "status a"),
    ("a/node.toml", "change a --new-key"),
    ("a/network.toml", "node a"),
    ("a/network.toml", "export a --dir new"),
    (
        "a/network.toml",
        "verify a/card.toml --network a --quorums a",
    ),
    ("a/trust.toml", "node a"),
    ("a/secret.toml", "node a"),
    ("e/card.toml", "join genesis --dir e"),
    ("e/secret.toml", "join genesis --dir e --quorums a"),
];

fn assert_all_refused(sizes: &[usize], takes_turn: impl Fn(usize) -> bool) {
    let mut net = Net::found();
    net.keygen("e");
    // Only `kith approve` needs a running node.
    [0, 2, 3].into_iter().for_each(|node| net.stop(node));
    let (dir, store) = (net.dir.path(), tempfile::tempdir().unwrap());
    let first_in = |folder: &str| {
        let files = fs::read_dir(dir.join(folder)).unwrap();
        let files = files.map(|file| file.unwrap().path());
        files.filter(|path| path.is_file()).min().unwrap()
    };
    let stored = ["a/handovers", "a/data"].map(|folder| (first_in(folder), "node a"));
    let readers = READERS.iter().map(|&(file, call)| (dir.join(file), call));
    let files = wrong_files(store.path(), sizes);
    fs::write(dir.join("input"), "").unwrap();
    let mut failures = Vec::new();
    for (row, (place, command)) in readers.chain(stored).enumerate() {
        let (name, kept) = (text(place.file_name().unwrap().as_ref()), dir.join("kept"));
        fs::rename(&place, &kept).unwrap();
        let turns = files
            .iter()
            .enumerate()
            .filter(|(n, _)| takes_turn(row + n));
        for (_, (file, cause)) in turns {
            symlink(file, &place).unwrap();
            let (status, said) = capped(dir, command);
            let is_named = said.contains(name) || said.contains(text(file));
            let is_clear = is_named && said.contains(cause) && said.len() < 1000;
            if !matches!(status, Some(1 | 2)) || !is_clear {
                failures.push(format!(
                    "{command}, {file:?} as {name}: {status:?} {said:.300}"
                ));
            }
            fs::remove_file(&place).unwrap();
        }
        fs::rename(&kept, &place).unwrap();
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn each_reader_refuses_what_is_huge_or_foreign_within_bounded_memory() {
    assert_all_refused(&[LARGE], |turn| turn % 4 == 0);
}

#[test]
#[ignore = "every command with every file, in three sizes"]
fn slow_test_each_reader_refuses_every_wrong_file() {
    assert_all_refused(&[SMALL, 1_900_000, LARGE], |_| true);
}

#[test]
fn a_pipe_with_a_slow_writer_is_read() {
    let file = system("threshold-4");
    let command = format!("trust check --json <(sleep 1; cat '{}')", text(&file));
    let (status, said) = capped(Path::new("/"), &command);
    assert_eq!(status, Some(0), "{said}");
    assert_eq!(
        said.trim(),
        json_of(&["trust", "check", text(&file)]).to_string()
    );
}
