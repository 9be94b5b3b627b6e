//! Lengths that the file cannot fill.

use kith_core::CommitIndex;

use super::*;

#[test]
fn a_length_beyond_the_file_is_damage_and_takes_no_memory() {
    let header = Header {
        sequence: 0,
        salt: 0,
        first_commit: CommitIndex(0),
        bytes_before: 0,
        snapshot_end: HEADER_BYTES as u64,
    };
    let bytes = header.encode();
    let segment = Segment::new(&bytes[..], "the segment".into()).unwrap();
    let mut content = Vec::new();
    let error = segment.read(0, 1 << 30, &mut content).unwrap_err();
    assert!(error.to_string().contains("it is cut short"), "{error}");
    assert_eq!(content.capacity(), 0);
    segment.read(0, bytes.len(), &mut content).unwrap();
    assert_eq!(content, bytes);
}
