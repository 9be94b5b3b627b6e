//! Damage that holds no promise never stops a node, and hides no more than it must.

use kith_core::CommitIndex;
use kith_core::ordering::Archive;

use super::*;

/// A log of many segments, with all its commits.
fn long_log() -> (TempDir, Vec<Commit>) {
    let dir = created();
    let mut node = Node::open(dir.path(), small_segments());
    node.order_many(150);
    assert!(segments(dir.path()).len() > 5);
    (dir, node.commits)
}

fn flip(path: &Path, at: usize) {
    let mut bytes = fs::read(path).unwrap();
    bytes[at] ^= 0x10;
    fs::write(path, bytes).unwrap();
}

fn first_commit(segment: &Path) -> CommitIndex {
    CommitIndex(u64::from_le_bytes(
        *fs::read(segment).unwrap()[25..].first_chunk().unwrap(),
    ))
}

fn unreadable(node: &Node, commits: &[Commit]) -> Vec<u64> {
    let history = node.store.history();
    let is_read = |c: &Commit| {
        history
            .commit(c.index())
            .is_ok_and(|read| read.as_ref() == Some(c))
    };
    commits
        .iter()
        .filter(|c| !is_read(c))
        .map(|c| c.index().0)
        .collect()
}

#[test]
fn a_bad_header_of_any_old_segment_costs_only_that_segments_commits() {
    let (dir, commits) = long_log();
    let paths = segments(dir.path());
    for pair in paths.windows(2) {
        let (path, intact) = (&pair[0], fs::read(&pair[0]).unwrap());
        let lost: Vec<_> = (first_commit(path).0..first_commit(&pair[1]).0).collect();
        // The magic, the version, the salt, and then the whole file.
        for at in [Some(0), Some(7), Some(20), None] {
            at.map_or_else(|| fs::write(path, b"").unwrap(), |at| flip(path, at));
            let node = Node::open(dir.path(), small_segments());
            assert_eq!(unreadable(&node, &commits), lost, "{path:?} at {at:?}");
            assert_eq!(node.store.history().damage().segments, 1);
            fs::write(path, &intact).unwrap();
        }
    }
}

#[test]
fn a_node_goes_on_after_its_oldest_segment_is_damaged_and_retention_deletes_it() {
    let (dir, _) = long_log();
    let paths = segments(dir.path());
    flip(&paths[0], 20);
    let mut node = Node::open(dir.path(), small_segments().with_retention_bytes(1 << 20));
    let history = node.store.history();
    assert_eq!(history.first_kept(), first_commit(&paths[1]));
    assert_eq!(history.damage().segments, 1);
    node.order_many(300);
    drop(node);
    assert!(!paths[0].exists());
}

#[test]
fn a_bad_table_costs_nothing_even_in_the_last_segment() {
    let (dir, commits) = long_log();
    for path in segments(dir.path()).iter().rev().take(2) {
        // The table's batch header, its item's length, and its first entry.
        for at in [55, 71, 76] {
            flip(path, at);
            let node = Node::open(dir.path(), small_segments());
            assert_eq!(unreadable(&node, &commits), [0; 0]);
            assert_eq!(node.store.history().damage().segments, 1);
            flip(path, at);
        }
    }
}

#[test]
fn a_bad_empty_batch_costs_nothing() {
    let dir = created();
    let mut node = Node::open(dir.path(), Options::default());
    let path = segments(dir.path()).remove(0);
    let seal = fs::read(&path).unwrap().len();
    node.store.seal().unwrap();
    node.order_many(3);
    let commits = std::mem::take(&mut node.commits);
    drop(node);
    flip(&path, seal + 3);
    let node = Node::open(dir.path(), Options::default());
    assert_eq!(unreadable(&node, &commits), [0; 0]);
    assert_eq!(node.store.history().damage().segments, 1);
}
