//! Commits are read back by index, across segments, restarts and deletions.

use std::sync::atomic::{AtomicBool, Ordering};

use kith_core::CommitIndex;
use kith_core::ordering::Archive;

use super::*;

#[test]
fn every_commit_is_read_back_after_restarts() {
    let dir = created();
    let mut commits = Vec::new();
    for _ in 0..4 {
        let mut node = Node::open(dir.path(), small_segments());
        node.order_many(60);
        commits.extend(node.commits);
    }
    assert!(segments(dir.path()).len() > 8);
    let history = Node::open(dir.path(), small_segments()).store.history();
    let end = CommitIndex(commits.len() as u64);
    assert_eq!(history.next_commit(), end);
    assert_eq!(history.commit(end).unwrap(), None);
    assert_eq!(history.commit(CommitIndex(u64::MAX)).unwrap(), None);
    for commit in commits.iter().rev().chain(&commits) {
        let (index, vertices) = (commit.index(), commit.vertices());
        assert_eq!(history.commit(index).unwrap().as_ref(), Some(commit));
        assert_eq!(&history.summary(index).unwrap().unwrap(), commit.summary());
        assert_eq!(history.vertex(index, 0).unwrap().as_ref(), vertices.first());
        assert_eq!(history.vertex(index, vertices.len()).unwrap(), None);
    }
}

#[test]
fn recovery_reads_only_the_last_segment_and_old_damage_shows_when_read() {
    let dir = created();
    let mut node = Node::open(dir.path(), small_segments());
    node.order_many(90);
    let next = node.orderer.status().next_commit;
    drop(node);
    for path in segments(dir.path()).iter().rev().skip(1) {
        let mut bytes = fs::read(path).unwrap();
        bytes[53..].fill(0);
        fs::write(path, bytes).unwrap();
    }
    let node = Node::open(dir.path(), small_segments());
    assert_eq!(node.orderer.status().next_commit, next);
    let read = node.store.history().commit(CommitIndex(0));
    assert!(matches!(read, Err(Error::Damaged { .. })), "{read:?}");
}

#[test]
fn retention_deletes_old_segments_under_a_reader() {
    const RETAINED: u64 = 400_000;
    let dir = created();
    let mut node = Node::open(dir.path(), small_segments().with_retention_bytes(RETAINED));
    let (history, done) = (node.store.history(), AtomicBool::new(false));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                history.commit(history.first_kept()).unwrap();
                std::thread::yield_now();
            }
        });
        node.order_many(400);
        done.store(true, Ordering::Relaxed);
    });
    let first = history.first_kept();
    assert!(first > CommitIndex(0));
    for commit in std::mem::take(&mut node.commits) {
        let index = commit.index();
        let expected = (index >= first).then_some(commit);
        assert_eq!(history.commit(index).unwrap(), expected);
    }
    drop(node);
    let sizes = segments(dir.path()).into_iter();
    let sizes: Vec<_> = sizes.map(|path| path.metadata().unwrap().len()).collect();
    assert!(sizes.iter().sum::<u64>() >= RETAINED);
    assert!(sizes[1..sizes.len() - 1].iter().sum::<u64>() < RETAINED + 10_000);
    let reopened = Node::open(dir.path(), Options::default());
    assert_eq!(reopened.store.history().first_kept(), first);
}
