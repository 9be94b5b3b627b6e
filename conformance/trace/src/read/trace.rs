//! Where the parts of a trace are.

use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Cursor};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::{Error, Items};
use crate::format::{list_parts, part_path};

/// The parts that one [`Recorder`](crate::Recorder) wrote, or one of them.
///
/// Each method reads them from the start, in memory that does not grow with their length.
#[derive(Clone)]
pub struct Trace {
    path: PathBuf,
    parts: Vec<Source>,
    max_stand_in_bytes: u64,
}

#[derive(Clone)]
pub(super) struct Source {
    pub(super) path: PathBuf,
    /// Present if the part is not a file.
    bytes: Option<Bytes>,
}

impl Source {
    pub(super) fn open(&self) -> io::Result<Box<dyn BufRead>> {
        Ok(match &self.bytes {
            Some(bytes) => Box::new(Cursor::new(bytes.clone())),
            // A pipe could keep the reader waiting for ever, and a part is read more than once.
            None if !fs::metadata(&self.path)?.is_file() => {
                return Err(io::Error::other("it is a directory, a pipe or a device"));
            }
            None => Box::new(BufReader::new(File::open(&self.path)?)),
        })
    }
}

impl Trace {
    /// The default of [`with_max_stand_in_bytes`](Self::with_max_stand_in_bytes), 1 GiB.
    pub const DEFAULT_MAX_STAND_IN_BYTES: u64 = 1 << 30;

    /// The parts in a directory, or the one part that `path` names.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref().to_owned();
        let list = || {
            if !fs::metadata(&path)?.is_dir() {
                return Ok(vec![path.clone()]);
            }
            let numbers = list_parts(&path)?.into_iter();
            Ok(numbers.map(|number| part_path(&path, number)).collect())
        };
        match list() {
            Ok(files) if files.is_empty() => Err(Error::Empty(path)),
            Ok(files) => {
                let source = |path| Source { path, bytes: None };
                let parts = files.into_iter().map(source).collect();
                Ok(Self::of(path, parts))
            }
            Err(cause) => Err(Error::Io { path, cause }),
        }
    }

    /// Parts that are in memory, oldest first. Errors and reports call them by `name`.
    pub fn from_parts(name: &str, parts: impl IntoIterator<Item = impl Into<Bytes>>) -> Self {
        let parts = (0..).zip(parts).map(|(number, bytes)| Source {
            path: part_path(Path::new(name), number),
            bytes: Some(bytes.into()),
        });
        Self::of(name.into(), parts.collect())
    }

    fn of(path: PathBuf, parts: Vec<Source>) -> Self {
        Self {
            path,
            parts,
            max_stand_in_bytes: Self::DEFAULT_MAX_STAND_IN_BYTES,
        }
    }

    /// Caps the zeros that stand in for left-out transactions at any one time. A replay needs as
    /// many as the recorded node held of the real ones, and a small trace can claim any amount.
    #[must_use]
    pub fn with_max_stand_in_bytes(mut self, bytes: u64) -> Self {
        self.max_stand_in_bytes = bytes;
        self
    }

    /// The path or the name that it was opened by.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn items(&self) -> Items<'_> {
        Items::new(&self.path, &self.parts, self.max_stand_in_bytes)
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Trace").field(&self.path).finish()
    }
}
