use kith_core::trust::{Formula, NodeId};

use super::*;

/// Four nodes that each need `threshold` of the four. Below three, that is not admissible.
fn four(threshold: usize) -> Trust {
    let formula = Formula::of(threshold, (0..4).map(NodeId)).unwrap();
    Trust::new(["a", "b", "c", "d"].map(|name| (name, formula.clone()))).unwrap()
}

fn eager(path: PathBuf) -> AdmissionCache {
    let slow_check = Duration::ZERO;
    AdmissionCache { path, slow_check }
}

#[test]
fn an_entry_skips_the_check_of_that_system_alone() {
    let folder = tempfile::tempdir().unwrap();
    let cache = AdmissionCache::at(folder.path().join("checked"));
    // Only a skipped check can let this one through.
    cache.remember(&Admissible::assume_checked_elsewhere(four(2)));
    assert!(cache.admit(four(2), drop).is_ok());
    assert!(cache.admit(four(1), drop).is_err());
}

#[test]
fn only_the_latest_admissible_systems_are_remembered() {
    let folder = tempfile::tempdir().unwrap();
    let cache = eager(folder.path().join("new/checked"));
    assert!(cache.admit(four(2), drop).is_err());
    assert!(cache.read().is_empty());
    let systems = (1..=70).map(|size| Trust::symmetric(size).unwrap());
    for trust in systems.clone() {
        cache.admit(trust, drop).unwrap();
    }
    let latest = systems.rev().take(MAX_SYSTEMS).map(|t| digest(&t));
    assert_eq!(cache.read(), latest.collect::<Vec<_>>());
}

#[test]
fn a_damaged_or_unwritable_file_costs_only_a_check() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("checked");
    for damage in [&b""[..], &[0xFF; 9000], &digest(&four(2)).as_bytes()[..63]] {
        for path in [file.clone(), file.join("below"), folder.path().into()] {
            fs::write(&file, damage).unwrap();
            assert!(eager(path.clone()).admit(four(2), drop).is_err());
            assert!(eager(path).admit(four(3), drop).is_ok());
        }
    }
    eager(file.clone()).admit(four(3), drop).unwrap();
    assert_eq!(eager(file).read(), [digest(&four(3))]);
}
