//! Why a node does not start, stops, or cannot do what it is asked.

use std::io;
use std::sync::Arc;

use kith_core::CommitIndex;
use kith_core::epochs::Objection;
use kith_core::ordering::ConfigError;
use kith_core::proof::ParseKeyError;
use kith_trust::FileError;

/// Why a node cannot be set up or started, or why it has stopped.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file is wrong.
    #[error(transparent)]
    File(#[from] FileError),
    /// An address or a key is wrong.
    #[error("{0}")]
    Invalid(String),
    /// The network's settings are wrong.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// A genesis cannot be made, or the node will not approve a change.
    #[error(transparent)]
    Objection(#[from] Objection),
    /// The change that was waited for has been withdrawn, or another has taken its place.
    #[error("the change has been withdrawn, or replaced by another")]
    Withdrawn,
    /// The log cannot be opened, written or read. A node that cannot write stops.
    #[error(transparent)]
    Store(Arc<kith_store::Error>),
    /// The log cannot be read for a proof, with this message.
    #[error("{0}")]
    Unreadable(String),
    /// The operating system refused.
    #[error("cannot {action}: {cause}")]
    #[non_exhaustive]
    Io {
        /// What was tried.
        action: String,
        /// The refusal.
        cause: Arc<io::Error>,
    },
    /// The node cannot be frozen, or cannot accept the plan.
    #[error(transparent)]
    Recovery(#[from] kith_core::epochs::RecoveryError),
    /// The commit that was asked for is older than the node's retention.
    #[error("commit {index} has been deleted: this node keeps commits from {first_kept} on")]
    #[non_exhaustive]
    Deleted {
        /// The commit.
        index: CommitIndex,
        /// The oldest that is kept.
        first_kept: CommitIndex,
    },
    /// The node has not made the commit that was asked for.
    #[error("there is no commit {index} yet: this node's next is {next}")]
    #[non_exhaustive]
    Uncommitted {
        /// The commit.
        index: CommitIndex,
        /// The node's next.
        next: CommitIndex,
    },
    /// The node cannot get the signatures of a quorum of its formula now.
    #[error("commit {index} cannot be proved now: this node lacks the signatures of a quorum")]
    #[non_exhaustive]
    Unproven {
        /// The commit.
        index: CommitIndex,
    },
    /// The node has been shut down.
    #[error("the node has been shut down")]
    ShutDown,
    /// One of the node's threads has panicked, as it does when the application's rule panics.
    #[error("one of the node's threads has panicked")]
    Panicked,
}

impl Error {
    /// For `map_err`, where the operating system may refuse `action`.
    pub fn io(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Io {
            action: action.into(),
            cause: Arc::new(cause),
        }
    }
}

impl From<ParseKeyError> for Error {
    fn from(error: ParseKeyError) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<kith_store::Error> for Error {
    fn from(error: kith_store::Error) -> Self {
        Self::Store(Arc::new(error))
    }
}
