//! Which signatures are kept.

use super::*;

fn signed(signer: u16, index: u64) -> Attestation {
    Attestation {
        signer: NodeId(signer),
        index: CommitIndex(index),
        signature: Signature::from_bytes([index as u8; 64]),
    }
}

fn beside(dir: &Path, keys: [u8; 3]) -> Signatures {
    let keys = keys.map(|byte| PublicKey([byte; 32]));
    Signatures {
        dir: dir.join(DIR),
        network: Digest([9; 32]),
        keys: keys.into(),
    }
}

#[test]
fn milestones_stay_until_they_are_forgotten_and_the_latest_are_replaced() {
    let dir = tempfile::tempdir().unwrap();
    let (files, far) = (beside(dir.path(), [1, 2, 3]), FILE_COMMITS + 127);
    let saved = [signed(2, 63), signed(0, 63), signed(1, far), signed(1, 70)];
    files.save(&saved).unwrap();
    files.save(&[signed(1, 71)]).unwrap();
    assert_eq!(files.latest(), [signed(1, 71)]);
    assert_eq!(files.of_milestone(CommitIndex(64)), []);
    files.forget_before(CommitIndex(FILE_COMMITS - 1)).unwrap();
    assert_eq!(files.of_milestone(CommitIndex(5)), [saved[1], saved[0]]);
    files.forget_before(CommitIndex(FILE_COMMITS)).unwrap();
    assert_eq!(files.of_milestone(CommitIndex(5)), []);
    assert_eq!(files.of_milestone(CommitIndex(far)), [saved[2]]);
}

#[test]
fn damage_or_another_key_loses_only_that_signature() {
    let dir = tempfile::tempdir().unwrap();
    let (files, saved) = (beside(dir.path(), [1, 2, 3]), [signed(0, 7), signed(1, 8)]);
    files.save(&saved).unwrap();
    assert_eq!(beside(dir.path(), [4, 2, 3]).latest(), [saved[1]]);
    let path = dir.path().join("signatures-1/latest");
    let whole = fs::read(&path).unwrap();
    assert_eq!(whole[..9], [7, 0, 0, 0, 0, 0, 0, 0, 7]);
    for position in SLOT_BYTES..2 * SLOT_BYTES {
        let mut bytes = whole.clone();
        bytes[position] ^= 1;
        for bytes in [&bytes, &whole[..position]] {
            fs::write(&path, bytes).unwrap();
            assert_eq!(files.latest(), [saved[0]]);
        }
    }
}
