//! A node's vertex points at the transactions that it has written already.

use kith_core::ordering::Archive;
use kith_store::read_segment;

use super::*;

const BYTES: usize = 5000;

fn submit(node: &mut Node, fill: u8) {
    let actions = node.orderer.step(Event::Submit(vec![fill; BYTES].into()));
    node.carry_out(actions).unwrap();
}

/// How many times the transaction of this `fill` lies in `bytes`.
fn copies(bytes: &[u8], fill: u8) -> usize {
    let stretches = bytes.chunk_by(|a, b| a == b);
    stretches
        .filter(|stretch| stretch[0] == fill && stretch.len() >= BYTES)
        .count()
}

#[test]
fn transactions_of_several_batches_are_written_once_and_read_back() {
    let dir = created();
    let mut node = Node::open(dir.path(), Options::default());
    submit(&mut node, 1);
    submit(&mut node, 2);
    node.order(vec![3; BYTES]).unwrap();

    let bytes = fs::read(&segments(dir.path())[0]).unwrap();
    assert_eq!([1, 2, 3].map(|fill| copies(&bytes, fill)), [1; 3]);
    assert_eq!(read_segment(&bytes).unwrap()[1..], node.records);
    let commit = node.commits.remove(0);
    assert_eq!(commit.transaction_count(), 3);
    drop(node);
    let history = Node::open(dir.path(), Options::default()).store.history();
    assert_eq!(history.commit(commit.index()).unwrap(), Some(commit));
}

#[test]
fn a_queue_that_has_passed_a_restart_or_a_snapshot_is_read_back() {
    // The second pair is equal, so the recovered transaction passes for the new one.
    for (first, second, restart) in [(1, 2, true), (1, 1, true), (1, 2, false)] {
        let dir = created();
        let mut node = Node::open(dir.path(), Options::default());
        submit(&mut node, first);
        if restart {
            drop(node);
            node = Node::open(dir.path(), Options::default());
        } else {
            node.store.start_segment(&node.orderer.snapshot()).unwrap();
        }
        node.order(vec![second; BYTES]).unwrap();
        node.order(vec![3; BYTES]).unwrap();

        let last = fs::read(segments(dir.path()).pop().unwrap()).unwrap();
        assert_eq!(copies(&last, 3), 1);
        assert!(read_segment(&last).unwrap().ends_with(&node.records[2..]));
        assert_eq!(node.commits[0].transaction_count(), 2);
        for commit in node.commits {
            let read = node.store.history().commit(commit.index()).unwrap();
            assert_eq!(read, Some(commit));
        }
    }
}

#[test]
fn damage_to_a_transaction_shows_when_its_vertex_is_read() {
    let dir = created();
    let mut node = Node::open(dir.path(), Options::default());
    node.order(vec![1; BYTES]).unwrap();
    let path = segments(dir.path()).remove(0);
    let mut bytes = fs::read(&path).unwrap();
    let inside = bytes.windows(100).position(|w| w == [1; 100]).unwrap() + 50;
    bytes[inside] = 2;
    fs::write(path, bytes).unwrap();
    let read = node.store.history().vertex(node.commits[0].index(), 0);
    assert!(matches!(read, Err(Error::Damaged { .. })), "{read:?}");
}
