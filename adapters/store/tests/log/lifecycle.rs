//! Creating, opening, locking and failing.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use kith_store::Operation;

use super::*;

#[test]
fn a_wiped_or_missing_directory_is_never_a_fresh_start() {
    let dir = created();
    let again = Store::create(dir.path(), &setup(0));
    assert!(matches!(again, Err(Error::Exists(_))));
    fs::remove_file(&segments(dir.path())[0]).unwrap();
    assert!(matches!(refusal(dir.path()), Error::Missing(_)));
    fs::remove_dir(dir.path()).unwrap();
    assert!(matches!(refusal(dir.path()), Error::Missing(_)));
    assert!(!dir.path().exists());
}

#[test]
fn a_second_writer_is_locked_out() {
    let dir = created();
    let first = Node::open(dir.path(), Options::default());
    assert!(matches!(refusal(dir.path()), Error::Locked(_)));
    drop(first);
    Node::open(dir.path(), Options::default());
}

/// Another host on NFS sees the lock on a file, and not that on the directory.
#[test]
fn the_last_segment_is_locked_too() {
    let dir = created();
    let last = || fs::File::open(segments(dir.path()).pop().unwrap()).unwrap();
    let other_host = last();
    other_host.try_lock().unwrap();
    assert!(matches!(refusal(dir.path()), Error::Locked(_)));
    drop(other_host);
    let mut node = Node::open(dir.path(), small_segments());
    assert!(last().try_lock().is_err());
    node.order_many(30);
    assert!(segments(dir.path()).len() > 1 && last().try_lock().is_err());
}

#[test]
fn the_log_of_another_network_is_refused() {
    let dir = created();
    let error = Store::open(dir.path(), setup(1), Options::default()).unwrap_err();
    assert!(error.to_string().ends_with("under another configuration"));
}

#[test]
fn a_batch_costs_one_write_and_one_sync() {
    let dir = created();
    let (seen, operations) = std::sync::mpsc::channel();
    let hook = move |operation| seen.send(operation).map_err(io::Error::other);
    let mut node = Node::open(dir.path(), Options::default().with_fault_hook(hook));
    operations.try_iter().count();
    node.order(vec![1; 9000]).unwrap();
    node.store.sync().unwrap();
    let operations: Vec<_> = operations.try_iter().collect();
    assert_eq!(operations, [Operation::Write, Operation::Sync]);
}

#[test]
fn a_failure_at_any_operation_loses_nothing_that_was_durable() {
    let mut failed_in_snapshot = false;
    for failing in 1..40 {
        let dir = created();
        let left = Arc::new(AtomicI64::new(failing));
        let hook = move |_| match left.fetch_sub(1, Ordering::Relaxed) {
            0 => Err(io::ErrorKind::StorageFull.into()),
            _ => Ok(()),
        };
        let mut node = Node::open(dir.path(), small_segments().with_fault_hook(hook));
        let error = (0..).find_map(|n| node.order(vec![n; 3000]).err()).unwrap();
        failed_in_snapshot |= error.to_string().contains("unfinished");
        assert!(matches!(error, Error::Io { .. }));
        assert!(matches!(node.store.sync(), Err(Error::Failed)));
        let Node { store, commits, .. } = node;
        drop(store);

        let mut node = Node::open(dir.path(), small_segments());
        let history = node.store.history();
        assert_eq!(history.next_commit().0, commits.len() as u64);
        node.order_many(6);
        for commit in commits.into_iter().chain(node.commits) {
            assert_eq!(history.commit(commit.index()).unwrap(), Some(commit));
        }
    }
    assert!(failed_in_snapshot);
}
