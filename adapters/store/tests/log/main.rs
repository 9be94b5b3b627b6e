//! The log under a real node: a network of one, which commits by itself.

mod damage;
mod history;
mod lifecycle;
mod old_damage;
mod own_transactions;
mod padding;
mod privacy;

use std::fs;
use std::path::{Path, PathBuf};

use kith_core::ordering::{Action, Commit, Config, Event, Orderer, Params, Record, Setup};
use kith_core::{coin, trust::Trust};
use kith_store::{Error, Options, Store};
use tempfile::TempDir;

fn setup(seed: u8) -> Setup {
    let trust = Trust::symmetric(1).unwrap().admit().unwrap();
    let (public, mut secrets) = coin::deal(&trust, &[seed; 32]);
    let mut params = Params::fixed_anchors();
    params.horizon_rounds = 4;
    let config = Config::new(trust, public, params).unwrap();
    Setup::new(config, secrets.remove(0)).unwrap()
}

fn created() -> TempDir {
    let dir = tempfile::tempdir().unwrap();
    Store::create(dir.path(), &setup(0)).unwrap();
    dir
}

fn segments(dir: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(dir).unwrap().map(|e| e.unwrap().path());
    let mut paths: Vec<_> = paths.filter(|p| p.extension().unwrap() == "log").collect();
    paths.sort();
    paths
}

fn refusal(dir: &Path) -> Error {
    Store::open(dir, setup(0), Options::default()).unwrap_err()
}

fn small_segments() -> Options {
    Options::default().with_segment_bytes(0)
}

struct Node {
    store: Store,
    orderer: Orderer,
    /// What has been synced since the node was opened.
    records: Vec<Record>,
    commits: Vec<Commit>,
}

impl Node {
    fn open(dir: &Path, options: Options) -> Self {
        let (store, orderer) = Store::open(dir, setup(0), options).unwrap();
        Self {
            store,
            orderer,
            records: Vec::new(),
            commits: Vec::new(),
        }
    }

    /// Orders one transaction in one batch.
    fn order(&mut self, transaction: Vec<u8>) -> Result<(), Error> {
        let mut actions = self.orderer.step(Event::Submit(transaction.into()));
        self.orderer.step_into(Event::Flush, &mut actions);
        self.carry_out(actions)
    }

    fn carry_out(&mut self, actions: Vec<Action>) -> Result<(), Error> {
        for action in &actions {
            if let Action::Store(record) = action {
                self.store.append(record)?;
            }
        }
        self.store.sync()?;
        for action in actions {
            match action {
                Action::Store(record) => self.records.push(record),
                Action::Commit(commit) => self.commits.push(commit),
                _ => {}
            }
        }
        if self.store.wants_snapshot() {
            self.store.start_segment(&self.orderer.snapshot())?;
        }
        Ok(())
    }

    /// Orders transactions on both sides of the size from which vertices are not copied.
    fn order_many(&mut self, count: usize) {
        for number in 0..count {
            let bytes = [10, 3000, 9000][number % 3];
            self.order(vec![number as u8; bytes]).unwrap();
        }
    }
}
