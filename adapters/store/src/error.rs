//! Why the log cannot be used.

use std::io;
use std::path::{Path, PathBuf};

use kith_core::ordering::RecoverError;
use kith_core::{CommitIndex, Slot};

/// Why the log cannot be created, opened, written or read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The directory, or the log in it, is gone.
    #[error(
        "{} holds no log. A node without its log has forgotten what it promised, and must not start again under the same key unless it rejoins: see `kith node --rejoin`",
        .0.display()
    )]
    Missing(PathBuf),
    /// [`Store::create`](crate::Store::create) found a log.
    #[error("{} already holds a log", .0.display())]
    Exists(PathBuf),
    /// Another [`Store`](crate::Store) has the directory open.
    #[error("{} is in use by another process: stop that first", .0.display())]
    Locked(PathBuf),
    /// Bytes that were durable have changed or gone.
    #[error("{} is damaged at offset {offset}: {cause}", path.display())]
    #[non_exhaustive]
    Damaged {
        /// The segment.
        path: PathBuf,
        /// Where the damaged header, batch or item starts.
        offset: u64,
        /// What is wrong there.
        cause: &'static str,
    },
    /// A later release wrote the segment.
    #[error("{} has version {found}, and this release reads up to version {known}", path.display())]
    #[non_exhaustive]
    NewerVersion {
        /// The segment.
        path: PathBuf,
        /// Its version.
        found: u8,
        /// The latest version that this release reads.
        known: u8,
    },
    /// The records are intact, but are not this node's.
    #[error("cannot recover from {}: {cause}", path.display())]
    #[non_exhaustive]
    Recover {
        /// The segment.
        path: PathBuf,
        /// The core's objection.
        cause: RecoverError,
    },
    /// The operating system refused.
    #[error("cannot {action} {}: {cause}", path.display())]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: &'static str,
        /// The file or directory.
        path: PathBuf,
        /// The refusal.
        cause: io::Error,
    },
    /// A commit was appended without the record of one of its vertices.
    #[error("a commit names the vertex {0:?}, which was not stored")]
    UnstoredVertex(Slot),
    /// A follower was to start at a commit that no network reaches.
    #[error("no log can start at commit {0}")]
    OutOfRange(CommitIndex),
    /// A handover does not end the epoch that those before it lead to.
    #[error(
        "{} does not follow from this network's genesis and the handovers before it",
        .0.display()
    )]
    Unlinked(PathBuf),
    /// An earlier write or sync has failed, so the state of the disk is unknown.
    #[error("the log has failed before, and must be opened again")]
    Failed,
}

impl Error {
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io {
            action,
            path: path.into(),
            cause,
        }
    }

    /// Whether it is `ENOMEM`, `ENFILE` or `EMFILE`, which say nothing about the file.
    pub(crate) fn is_shortage(&self) -> bool {
        matches!(self, Self::Io { cause, .. } if matches!(cause.raw_os_error(), Some(12 | 23 | 24)))
    }

    pub(crate) fn damaged(path: &Path, offset: u64, cause: &'static str) -> Self {
        Self::Damaged {
            path: path.into(),
            offset,
            cause,
        }
    }
}
