//! The names of the segments, and the lock on them.

use std::fs::{self, File, TryLockError};
use std::io;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use crate::Error;

/// The name of a segment until its snapshot is durable.
pub(crate) const UNFINISHED: &str = "unfinished.tmp";

pub(crate) fn segment_path(dir: &Path, sequence: u64) -> PathBuf {
    dir.join(format!("{sequence:012}.log"))
}

/// A directory that no other process has open. The lock ends with the process.
#[derive(Debug)]
pub(crate) struct Directory {
    pub(crate) path: PathBuf,
    handle: File,
}

impl Directory {
    pub(crate) fn lock(path: &Path) -> Result<Self, Error> {
        let handle = File::open(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::Missing(path.into()),
            _ => Error::io("open", path)(error),
        })?;
        handle.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::Locked(path.into()),
            TryLockError::Error(error) => Error::io("lock", path)(error),
        })?;
        let path = path.into();
        Ok(Self { path, handle })
    }

    pub(crate) fn sync(&self) -> Result<(), Error> {
        let synced = self.handle.sync_all();
        synced.map_err(Error::io("sync", &self.path))
    }

    /// The last segment, with those that lead up to it without a gap.
    pub(crate) fn segments(&self) -> Result<Option<RangeInclusive<u64>>, Error> {
        let (mut first, mut last, mut count) = (u64::MAX, 0, 0);
        for entry in fs::read_dir(&self.path).map_err(Error::io("list", &self.path))? {
            let name = entry.map_err(Error::io("list", &self.path))?.file_name();
            let digits = name.to_str().and_then(|name| name.strip_suffix(".log"));
            if let Some(sequence) = digits
                .filter(|d| d.len() == 12)
                .and_then(|d| d.parse().ok())
            {
                (first, last, count) = (first.min(sequence), last.max(sequence), count + 1);
            }
        }
        if count == 0 {
            return Ok(None);
        }
        if last - first >= count {
            let exists = |&sequence: &u64| segment_path(&self.path, sequence).exists();
            first = (first..last)
                .rev()
                .take_while(exists)
                .last()
                .unwrap_or(last);
            let missing = segment_path(&self.path, first - 1);
            tracing::warn!(
                "{} is missing, so the segments before it are ignored",
                missing.display()
            );
        }
        Ok(Some(first..=last))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // Closing is not enough while a forked child still shares the descriptor.
        let _ = self.handle.unlock();
    }
}
