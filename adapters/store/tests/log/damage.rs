//! Torn tails recover, and damage to what was durable is refused.

use kith_store::read_segment;

use super::*;

/// A segment with three batches after its snapshot.
struct Sample {
    dir: TempDir,
    path: PathBuf,
    bytes: Vec<u8>,
    /// Where each of the three starts.
    starts: Vec<usize>,
    records_before_last: Vec<Record>,
}

fn sample() -> Sample {
    let dir = created();
    let path = segments(dir.path()).remove(0);
    let mut node = Node::open(dir.path(), Options::default());
    let (mut starts, mut records_before_last) = (Vec::new(), Vec::new());
    for number in 0..3 {
        starts.push(fs::read(&path).unwrap().len());
        records_before_last = Orderer::new(setup(0)).snapshot();
        records_before_last.extend(node.records.clone());
        node.order(vec![number; 20]).unwrap();
    }
    Sample {
        bytes: fs::read(&path).unwrap(),
        dir,
        path,
        starts,
        records_before_last,
    }
}

fn flipped(bytes: &[u8], at: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[at] ^= 0x10;
    bytes
}

#[test]
fn a_tail_that_is_cut_or_garbled_at_any_byte_recovers() {
    let sample = sample();
    let (bytes, last) = (&sample.bytes, sample.starts[2]);
    for at in last..bytes.len() {
        let zeroed = |range: std::ops::Range<usize>| {
            let mut bytes = bytes.clone();
            bytes[range].fill(0);
            bytes
        };
        let tails = [
            bytes[..at].to_vec(),
            flipped(bytes, at),
            zeroed(at..bytes.len()),
            zeroed(last..at),
        ];
        for torn in tails.into_iter().filter(|torn| torn != bytes) {
            assert_eq!(read_segment(&torn).unwrap(), sample.records_before_last);
            if at % 50 == 0 {
                fs::write(&sample.path, torn).unwrap();
                let mut node = Node::open(sample.dir.path(), Options::default());
                node.order(vec![9]).unwrap();
                let expected = [sample.records_before_last.clone(), node.records].concat();
                let written = fs::read(&sample.path).unwrap();
                assert_eq!(read_segment(&written).unwrap(), expected);
            }
        }
    }
}

#[test]
fn damage_to_any_durable_byte_is_refused_with_file_and_offset() {
    let sample = sample();
    for at in 0..sample.starts[2] {
        match read_segment(&flipped(&sample.bytes, at)) {
            Err(Error::Damaged { offset, .. }) => match sample.starts.iter().rfind(|&&s| s <= at) {
                Some(&batch) => assert_eq!(offset, batch as u64),
                None => assert!(offset <= at as u64),
            },
            Err(Error::NewerVersion { .. }) => assert!([7, 8].contains(&at)),
            other => panic!("byte {at}: {other:?}"),
        }
    }
    let damaged = flipped(&sample.bytes, sample.starts[1] + 30);
    fs::write(&sample.path, &damaged).unwrap();
    let message = refusal(sample.dir.path()).to_string();
    let (path, offset) = (sample.path.display(), sample.starts[1]);
    let expected = format!("{path} is damaged at offset {offset}:");
    assert!(message.starts_with(&expected), "{message}");
    assert_eq!(fs::read(&sample.path).unwrap(), damaged);
}

#[test]
fn a_snapshot_that_is_cut_short_is_refused() {
    let sample = sample();
    for at in 0..sample.starts[0] {
        let read = read_segment(&sample.bytes[..at]);
        assert!(matches!(read, Err(Error::Damaged { .. })), "{at}: {read:?}");
    }
}

#[test]
fn damage_to_a_sealed_last_batch_is_refused() {
    let sample = sample();
    let mut node = Node::open(sample.dir.path(), Options::default());
    node.store.seal().unwrap();
    let sealed = fs::read(&sample.path).unwrap();
    for at in sample.starts[2]..sample.bytes.len() {
        let read = read_segment(&flipped(&sealed, at));
        assert!(matches!(read, Err(Error::Damaged { .. })), "{at}: {read:?}");
    }
}

#[test]
fn a_newer_version_is_refused() {
    let mut sample = sample();
    sample.bytes[7] = 2;
    fs::write(&sample.path, sample.bytes).unwrap();
    let message = refusal(sample.dir.path()).to_string();
    assert!(message.ends_with("has version 2, and this release reads up to version 1"));
}

#[test]
fn a_deleted_last_segment_is_refused() {
    let dir = created();
    Node::open(dir.path(), small_segments()).order_many(30);
    fs::remove_file(segments(dir.path()).pop().unwrap()).unwrap();
    let message = refusal(dir.path()).to_string();
    assert!(message.ends_with("the segment that follows it is missing"));
}
