//! Who may read the log.

use std::os::unix::fs::PermissionsExt;

use kith_core::epochs::Epoch;
use kith_core::proof::{Attestation, PublicKey, Signature};
use kith_core::{CommitIndex, NodeId};
use kith_store::Signatures;

use super::*;

/// `path`, and all below it.
fn tree(path: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(path).into_iter().flatten();
    let below = entries.flat_map(|entry| tree(&entry.unwrap().path()));
    below.chain([path.into()]).collect()
}

fn open_to_all(dir: &Path) {
    for path in tree(dir) {
        let mode = if path.is_dir() { 0o755 } else { 0o644 };
        fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    }
}

fn readable_by_others(dir: &Path) -> Vec<PathBuf> {
    let mut paths = tree(dir);
    paths.retain(|path| path.metadata().unwrap().permissions().mode() & 0o077 != 0);
    paths
}

#[test]
fn only_the_owner_may_read_a_log_wherever_and_whenever_it_was_made() {
    let (dir, none) = (tempfile::tempdir().unwrap(), [""; 0].map(PathBuf::from));
    let dir = dir.path();
    open_to_all(dir);
    Store::create(dir, &setup(0)).unwrap();
    Node::open(dir, small_segments()).order_many(30);
    assert!(segments(dir).len() > 1);
    let signed = Attestation {
        signer: NodeId(0),
        index: CommitIndex(1),
        signature: Signature::from_bytes([1; 64]),
    };
    let epoch = Epoch::released(setup(0).config(), [PublicKey([1; 32])]).unwrap();
    let signatures = Signatures::of_epoch(dir, &epoch);
    signatures.save(&[signed]).unwrap();
    assert_eq!(readable_by_others(dir), none);

    open_to_all(dir);
    Node::open(dir, small_segments());
    assert_eq!(readable_by_others(dir), none);

    // What else the directory holds stays as it is, and can still be reached.
    fs::write(dir.join("notes"), "").unwrap();
    open_to_all(dir);
    Node::open(dir, small_segments());
    assert_eq!(readable_by_others(dir), [dir.join("notes"), dir.into()]);
}
