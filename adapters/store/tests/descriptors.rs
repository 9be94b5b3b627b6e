//! A process that runs out of descriptors. The limit is the process's, so this test has its own.
#![cfg(target_os = "linux")]

use std::fs::{self, File};

use kith_core::ordering::{Action, Config, Event, Orderer, Params, Setup};
use kith_core::{CommitIndex, coin, trust::Trust};
use kith_store::{Options, Store};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Orders transactions until the store wants a snapshot, and gives it one.
fn fill_segment(store: &mut Store, orderer: &mut Orderer) {
    while !store.wants_snapshot() {
        let mut actions = orderer.step(Event::Submit(vec![1; 1000].into()));
        orderer.step_into(Event::Flush, &mut actions);
        for action in actions {
            if let Action::Store(record) = action {
                store.append(&record).unwrap();
            }
        }
        store.sync().unwrap();
    }
    store.start_segment(&orderer.snapshot()).unwrap();
}

#[test]
fn without_descriptors_the_log_stays_in_its_segment() {
    let trust = Trust::symmetric(1).unwrap().admit().unwrap();
    let (public, mut secrets) = coin::deal(&trust, &[0; 32]);
    let config = Config::new(trust, public, Params::fixed_anchors()).unwrap();
    let setup = Setup::new(config, secrets.remove(0)).unwrap();
    let dir = tempfile::tempdir().unwrap();
    Store::create(dir.path(), &setup).unwrap();
    let options = Options::default().with_segment_bytes(0);
    let (mut store, mut orderer) = Store::open(dir.path(), setup.clone(), options).unwrap();

    let limit = Rlimit {
        current: Some(64),
        ..getrlimit(Resource::Nofile)
    };
    setrlimit(Resource::Nofile, limit).unwrap();
    let mut taken: Vec<_> = std::iter::from_fn(|| File::open(dir.path()).ok()).collect();
    let second = dir.path().join("000000000001.log");
    for _free in 0..3 {
        fill_segment(&mut store, &mut orderer);
        assert!(!fs::exists(&second).unwrap() && !store.wants_snapshot());
        taken.pop();
    }
    fill_segment(&mut store, &mut orderer);
    assert!(fs::exists(&second).unwrap());

    drop((taken, store));
    let (store, recovered) = Store::open(dir.path(), setup, Options::default()).unwrap();
    assert_eq!(recovered.status().next_commit, orderer.status().next_commit);
    assert!(store.history().commit(CommitIndex(0)).unwrap().is_some());
}
