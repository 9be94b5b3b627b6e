//! Why a trace cannot be read.

use std::io;
use std::path::PathBuf;

/// Why a trace cannot be read. One that was merely cut short is no error.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The system refused a read.
    #[error("cannot read {}: {cause}", .path.display())]
    Io {
        /// The file or directory.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// There is no part, or none has a whole header.
    #[error("{} holds no trace: expected a part, or one node's directory of parts, such as DIR/NAME after --record DIR", .0.display())]
    Empty(PathBuf),
    /// The file is something else.
    #[error("{} is not a Kith trace", .0.display())]
    NotATrace(PathBuf),
    /// A later release wrote it.
    #[error("{} has {format} version {found}, and this release reads up to version {known}", .path.display())]
    NewerVersion {
        /// The part.
        path: PathBuf,
        /// What the version belongs to: `trace format` or `protocol`.
        format: &'static str,
        /// The version in the part.
        found: u16,
        /// The latest version that this release reads.
        known: u16,
    },
    /// Bytes have changed since they were written, or make no sense.
    #[error("{} is damaged at byte {offset}: {cause}", .path.display())]
    Damaged {
        /// The part.
        path: PathBuf,
        /// Where the frame with the damage begins. All before it is sound.
        offset: u64,
        /// What is wrong.
        cause: String,
    },
    /// A replay would hold more zeros in place of transactions than it
    /// [may](crate::Trace::with_max_stand_in_bytes).
    #[error("{} needs over {} MiB of memory for the transactions that it leaves out, at byte {offset}", .path.display(), .max_bytes >> 20)]
    TooLarge {
        /// The part.
        path: PathBuf,
        /// Where the frame begins that needs more.
        offset: u64,
        /// The limit.
        max_bytes: u64,
    },
    /// Two parts of one trace come from different nodes, or two traces from different networks.
    #[error("{} and {} come from different nodes, networks or machines", .0.display(), .1.display())]
    Unrelated(PathBuf, PathBuf),
    /// The output could not be written.
    #[error("cannot write: {0}")]
    Write(io::Error),
}
