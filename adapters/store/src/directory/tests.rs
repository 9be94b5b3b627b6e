//! Making directories durably.

use super::*;

#[test]
fn every_directory_that_gains_an_entry_is_synced() {
    let temporary = tempfile::tempdir().unwrap();
    let (root, mut synced) = (temporary.path().canonicalize().unwrap(), Vec::new());
    let note = |parent: &Path| {
        synced.push(parent.to_owned());
        Ok(())
    };
    create_with(&root.join("a/b/c"), note).unwrap();
    assert_eq!(synced[..3], [root.join("a/b"), root.join("a"), root]);
}
