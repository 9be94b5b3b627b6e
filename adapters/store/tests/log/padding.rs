//! A busy log ends in padding, which changes nothing about what is torn and what is damaged.

use kith_store::read_segment;

use super::*;

const BATCHES: u8 = 40;

/// The segment after each batch.
fn busy(dir: &Path) -> (Node, Vec<Vec<u8>>) {
    let (mut node, path) = (Node::open(dir, Options::default()), segments(dir).remove(0));
    let order = |number| {
        node.order(vec![number; 20]).unwrap();
        fs::read(&path).unwrap()
    };
    let states = (0..BATCHES).map(order).collect();
    (node, states)
}

fn written(before: &[u8], after: &[u8]) -> std::ops::Range<usize> {
    assert_eq!(before.len(), after.len(), "a batch made the file longer");
    let mut changed = (0..after.len()).filter(|&at| before[at] != after[at]);
    changed.next().unwrap()..changed.next_back().unwrap() + 1
}

#[test]
fn a_write_into_padding_that_is_torn_anywhere_recovers() {
    let dir = created();
    let (_, states) = busy(dir.path());
    let [.., before, after] = &states[..] else {
        unreachable!()
    };
    let (batch, expected) = (written(before, after), read_segment(before).unwrap());
    for at in batch.clone().skip(1).step_by(23) {
        for lost in [batch.start..at, at..batch.end] {
            let mut torn = after.clone();
            torn[lost.clone()].copy_from_slice(&before[lost]);
            assert_eq!(read_segment(&torn).unwrap(), expected);
            fs::write(&segments(dir.path())[0], torn).unwrap();
        }
    }
    let mut node = Node::open(dir.path(), Options::default());
    node.order(vec![9]).unwrap();
    let resumed = fs::read(&segments(dir.path())[0]).unwrap();
    let expected = [expected, node.records].concat();
    assert_eq!(read_segment(&resumed).unwrap(), expected);
}

#[test]
fn damage_before_the_last_batch_is_refused_in_a_padded_log() {
    let dir = created();
    let (_, states) = busy(dir.path());
    let [.., first, second, third, last] = &states[..] else {
        unreachable!()
    };
    let (damaged, next) = (written(first, second), written(second, third));
    let mut flipped = last.clone();
    flipped[damaged.start + 30] ^= 1;
    // The disk has lost a write, and with it the header of the next batch.
    let mut lost = last.clone();
    lost[damaged.start + 30..next.start + 30].fill(0xff);
    let mut zeroed = last.clone();
    zeroed[damaged.start + 30..].fill(0);
    for bytes in [flipped, lost, zeroed] {
        assert!(matches!(read_segment(&bytes), Err(Error::Damaged { .. })));
    }
}

#[test]
fn a_sealed_or_closed_segment_has_no_padding() {
    for is_closed in [false, true] {
        let dir = created();
        let (mut node, _) = busy(dir.path());
        match is_closed {
            true => node.store.start_segment(&node.orderer.snapshot()).unwrap(),
            false => node.store.seal().unwrap(),
        }
        let sizes = segments(dir.path()).into_iter();
        let size: u64 = sizes.map(|path| fs::metadata(path).unwrap().len()).sum();
        assert!(size.abs_diff(node.store.disk_bytes()) < 32);
    }
}
