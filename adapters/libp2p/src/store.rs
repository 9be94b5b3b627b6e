//! A node's one file: its key, and all that its replica stores.

use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Context;
use kith_core::replica::{Database, Edit, KeyValueStore};
use redb::backends::FileBackend;
use redb::{ReadableDatabase, ReadableTable, TableDefinition};

/// The key lives and dies with the log, so no node can vote under it having forgotten its promises.
const SEED: TableDefinition<(), [u8; 32]> = TableDefinition::new("seed");
const REPLICA: TableDefinition<&[u8], &[u8]> = TableDefinition::new("replica");
const CACHE_BYTES: usize = 64 << 20;

pub struct Store(redb::Database);

impl Store {
    /// Makes a new file, for the key with this seed.
    pub fn create(path: &Path, seed: [u8; 32]) -> anyhow::Result<()> {
        let mut options = File::options();
        options.read(true).write(true).create_new(true).mode(0o600);
        let file = FileBackend::new(options.open(path)?);
        let store = Self(redb::Builder::new().create_with_backend(file)?);
        let transaction = store.0.begin_write()?;
        transaction.open_table(SEED)?.insert((), seed)?;
        transaction.open_table(REPLICA)?;
        transaction.commit()?;
        Database::create(&store)?;
        Ok(File::open(path.canonicalize()?.with_file_name("."))?.sync_all()?)
    }

    /// Opens and locks the file, and returns the seed of its key too.
    pub fn open(path: &Path) -> anyhow::Result<(Self, [u8; 32])> {
        let mut builder = redb::Builder::new();
        builder
            .set_cache_size(CACHE_BYTES)
            .set_check_integrity_on_open(true);
        let file = builder.open(path)?;
        let table = file.begin_read()?.open_table(SEED)?;
        let seed = table.get(())?.context("it holds no key")?.value();
        Ok((Self(file), seed))
    }
}

impl KeyValueStore for Store {
    type Error = redb::Error;

    fn values(&self, keys: Range<Vec<u8>>) -> Result<Vec<Vec<u8>>, redb::Error> {
        let table = self.0.begin_read()?.open_table(REPLICA)?;
        let entries = table.range(&keys.start[..]..&keys.end[..])?;
        entries.map(|entry| Ok(entry?.1.value().to_vec())).collect()
    }

    fn last(&self, keys: Range<Vec<u8>>) -> Result<Option<Vec<u8>>, redb::Error> {
        let table = self.0.begin_read()?.open_table(REPLICA)?;
        let last = table.range(&keys.start[..]..&keys.end[..])?.next_back();
        Ok(last.transpose()?.map(|(_, value)| value.value().to_vec()))
    }

    fn write(&self, batch: Vec<Edit>) -> Result<(), redb::Error> {
        let mut transaction = self.0.begin_write()?;
        // Peers choose much of what is written, and redb's checksum alone is no defence against them.
        transaction.set_two_phase_commit(true);
        let mut table = transaction.open_table(REPLICA)?;
        for edit in batch {
            match edit {
                Edit::Put(key, value) => drop(table.insert(&key[..], &value[..])?),
                Edit::Delete(keys) => {
                    table.retain_in(&keys.start[..]..&keys.end[..], |_, _| false)?
                }
            }
        }
        drop(table);
        Ok(transaction.commit()?)
    }
}
