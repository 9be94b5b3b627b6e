//! The names of the segments, and the lock on them.

use std::fs::{self, File, TryLockError};
use std::io;
use std::ops::RangeInclusive;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use crate::damage::Findings;
use crate::privacy::{self, DIR_MODE, FILE_MODE};
use crate::{Error, signatures};

/// The name of a segment until its snapshot is durable.
pub(crate) const UNFINISHED: &str = "unfinished.tmp";

pub(crate) fn segment_path(dir: &Path, sequence: u64) -> PathBuf {
    dir.join(format!("{sequence:012}.log"))
}

fn number_in(name: &str, suffix: &str) -> Option<u64> {
    let digits = name.strip_suffix(suffix).filter(|d| d.len() == 12)?;
    digits.parse().ok()
}

/// `path`, unless it is a pipe or a device. To open or read one of those could take for ever.
fn on_disk(path: &Path) -> io::Result<&Path> {
    let metadata = fs::metadata(path)?;
    match metadata.is_file() || metadata.is_dir() {
        true => Ok(path),
        false => Err(io::Error::other("it is a pipe or a device")),
    }
}

pub(crate) fn open(path: &Path) -> io::Result<File> {
    File::open(on_disk(path)?)
}

/// The numbers of the files in `dir` that are named by twelve digits and `suffix`.
pub(crate) fn numbers(dir: &Path, suffix: &str) -> io::Result<Vec<u64>> {
    let number = |entry: fs::DirEntry| number_in(entry.file_name().to_str()?, suffix);
    fs::read_dir(dir)?
        .filter_map(|entry| entry.map(number).transpose())
        .collect()
}

/// A directory that no other process has open. The lock ends with the process.
#[derive(Debug)]
pub(crate) struct Directory {
    pub(crate) path: PathBuf,
    handle: File,
    lock_file: Option<File>,
}

impl Directory {
    pub(crate) fn lock(path: &Path) -> Result<Self, Error> {
        let handle = open(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Error::Missing(path.into()),
            _ => Error::io("open", path)(error),
        })?;
        try_lock(&handle, path)?;
        Ok(Self {
            path: path.into(),
            handle,
            lock_file: None,
        })
    }

    /// Locks the last segment. That shuts out other hosts too: NFS keeps the lock on a directory
    /// local, but not that on a file which is open for writing.
    pub(crate) fn lock_across_hosts(&mut self, last: u64) -> Result<(), Error> {
        let path = segment_path(&self.path, last);
        let file = on_disk(&path).and_then(|path| File::options().write(true).open(path));
        let file = file.map_err(Error::io("open", &path))?;
        try_lock(&file, &self.path)?;
        // Another host may have moved on to a new segment since the directory was listed.
        if segment_path(&self.path, last + 1).exists() {
            return Err(Error::Locked(self.path.clone()));
        }
        self.lock_file = Some(file);
        Ok(())
    }

    /// Starts the file of a new segment, locked, with descriptors for its writer, its lock and its readers.
    pub(crate) fn open_unfinished(&self) -> Result<[File; 3], Error> {
        let (path, mut options) = (self.path.join(UNFINISHED), File::options());
        options.read(true).write(true).create(true).truncate(true);
        options.mode(FILE_MODE);
        let file = options.open(&path).map_err(Error::io("create", &path))?;
        try_lock(&file, &self.path)?;
        let another = || file.try_clone().map_err(Error::io("open", &path));
        Ok([another()?, another()?, file])
    }

    /// Lets go of the last segment's lock, now that `next` has taken that segment's place.
    pub(crate) fn pass_lock_to(&mut self, next: File) {
        if let Some(previous) = self.lock_file.replace(next) {
            let _ = previous.unlock();
        }
    }

    pub(crate) fn make_private(&self) {
        privacy::restrict(&self.path, |name| {
            number_in(name, ".log").is_some() || [UNFINISHED, signatures::DIR].contains(&name)
        });
    }

    pub(crate) fn sync(&self) -> Result<(), Error> {
        let synced = self.handle.sync_all();
        synced.map_err(Error::io("sync", &self.path))
    }

    /// The last segment, with those that lead up to it without a gap.
    pub(crate) fn segments(
        &self,
        findings: &Findings,
    ) -> Result<Option<RangeInclusive<u64>>, Error> {
        let mut all = numbers(&self.path, ".log").map_err(Error::io("list", &self.path))?;
        all.sort_unstable();
        let run = all.chunk_by(|one, next| one + 1 == *next).last();
        let Some(&[first, ..]) = run else {
            return Ok(None);
        };
        if first > all[0] {
            let missing = segment_path(&self.path, first - 1);
            let cause = "it is missing, so the segments before it are ignored";
            findings.note(&Error::damaged(&missing, 0, cause));
        }
        Ok(all.last().map(|&last| first..=last))
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        // Closing is not enough while a forked child still shares the descriptor.
        for locked in self.lock_file.iter().chain([&self.handle]) {
            let _ = locked.unlock();
        }
    }
}

fn try_lock(file: &File, dir: &Path) -> Result<(), Error> {
    file.try_lock().map_err(|error| match error {
        TryLockError::WouldBlock => Error::Locked(dir.into()),
        TryLockError::Error(error) => Error::io("lock", dir)(error),
    })
}

/// Makes `dir` and its parents, and syncs each directory that may have gained an entry.
pub(crate) fn create_durably(dir: &Path) -> Result<(), Error> {
    create_with(dir, |parent| File::open(parent)?.sync_all())
}

fn create_with(dir: &Path, mut sync: impl FnMut(&Path) -> io::Result<()>) -> Result<(), Error> {
    let mut builder = fs::DirBuilder::new();
    let made = builder.recursive(true).mode(DIR_MODE).create(dir);
    let real = made.and_then(|()| dir.canonicalize());
    let real = real.map_err(Error::io("create", dir))?;
    // The caller may just have made some of them, so all are synced that allow it.
    for (height, parent) in real.ancestors().skip(1).enumerate() {
        use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
        match sync(parent) {
            Err(error)
                if height > 0
                    && matches!(
                        error.kind(),
                        InvalidInput | PermissionDenied | ReadOnlyFilesystem | Unsupported
                    ) => {}
            synced => synced.map_err(Error::io("sync", parent))?,
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests;
