//! The memory of a large import. This is a program of its own, so that no other test adds to it.
#![cfg(target_os = "linux")]

use std::fs;
use std::io::{BufWriter, Write};
use std::time::SystemTime;

use kith_trust::Effort;
use kith_trust::import::{InputFile, Keep, import};
use serde_json::json;

const NODES: usize = 4000;

fn peak_bytes() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kibibytes = line.unwrap().trim_end_matches("kB").trim();
    1024 * kibibytes.parse::<u64>().unwrap()
}

#[test]
fn a_snapshot_of_15_megabytes_takes_less_than_ten_times_its_size() {
    let key = |node: usize| format!("G{node:055}");
    let organisation = |index: usize| {
        let keys: Vec<_> = (3 * index..3 * index + 3).map(key).collect();
        json!({"threshold": 2, "validators": keys})
    };
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut writer = BufWriter::new(file.as_file());
    for node in 0..NODES {
        // Seven organisations are the top tier, and each other node has a quorum set of its own.
        let extra = (node >= 21).then_some(node / 3);
        let sets: Vec<_> = (0..7).chain(extra).map(organisation).collect();
        let listing = json!({
            "publicKey": key(node),
            "quorumSet": {"threshold": 6, "validators": [key(node)], "innerQuorumSets": sets},
            "history": vec![json!({"up": 1}); 220],
        });
        write!(writer, "{}{listing}", if node == 0 { '[' } else { ',' }).unwrap();
    }
    write!(writer, "]").unwrap();
    writer.flush().unwrap();
    let size = file.as_file().metadata().unwrap().len();
    assert!(size >= 15_000_000, "{size}");

    let source = InputFile::read(file.path(), SystemTime::now()).unwrap();
    let imported = import(&[source], Keep::TopTier, Effort::default()).unwrap();
    assert_eq!(imported.file.trust().size(), 21);
    assert_eq!(imported.left_out.len(), NODES - 21 + 2);
    let peak = peak_bytes();
    println!("{peak} bytes at the peak, for a file of {size}");
    assert!(peak < 10 * size);
}
