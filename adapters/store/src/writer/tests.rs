//! The bytes that the writer gives.

use kith_core::ordering::{Commit, Vote};
use kith_core::{CommitIndex, Digest, NodeId, NodeSet, Round, Slot};

use super::*;

/// `KITH_BLESS=1` writes the file again.
#[test]
fn version_1_is_pinned() {
    let vertex = |author| {
        let slot = Slot::new(Round(1), NodeId(author));
        Vertex::new(slot, NodeSet::new(), vec![], [&b"pay bob"[..]].into_iter())
    };
    let commit = Commit::new(CommitIndex(4), Digest([9; 32]), vec![vertex(0), vertex(1)]);
    let large = Bytes::from(vec![b'.'; 4096]);
    let slot = Slot::new(Round(2), NodeId(1));
    let in_runs = Vertex::new(
        slot,
        NodeSet::of(NodeId(1)),
        vec![],
        [&large[..]].into_iter(),
    );
    let records = [
        Record::Held(vertex(0)),
        Record::Transaction("pay bob".into()),
        Record::Proposed(vertex(1)),
        Record::Echoed(vertex(2)),
        Record::Vote(Vote::Ready(vertex(2).slot(), vertex(2).digest())),
        Record::Commit(commit.unwrap().summary().clone()),
        Record::Transaction(large.clone()),
        Record::Proposed(in_runs),
    ];
    let header = Header {
        sequence: 3,
        salt: 0x0123_4567_89ab_cdef,
        first_commit: CommitIndex(4),
        bytes_before: 5000,
        snapshot_end: 0,
    };
    let table = [Place {
        offset: 100,
        bytes: 90,
    }];
    let temporary = tempfile::tempdir().unwrap();
    let dir = Directory::lock(temporary.path()).unwrap();
    let options = Options::default();
    let [file, ..] = dir.open_unfinished().unwrap();
    let mut writer = Writer::create(&dir, file, header, &table, &records[..2], &options).unwrap();
    records[2..].iter().for_each(|r| writer.append(r).unwrap());
    writer.sync_batch().unwrap();
    let path = writer.path.clone();
    writer.close().unwrap();

    let written = fs::read(path).unwrap();
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/golden/segment-1.hex");
    if std::env::var_os("KITH_BLESS").is_some() {
        let lines = written.chunks(32).map(|line| hex::encode(line) + "\n");
        fs::write(golden, lines.collect::<String>()).unwrap();
    }
    let digits = fs::read_to_string(golden).unwrap();
    let pinned = hex::decode(digits.split_whitespace().collect::<String>()).unwrap();
    assert_eq!(written, pinned);
    assert_eq!(crate::read_segment(&pinned).unwrap(), records);
}
