//! A node's choices about its log.

use std::sync::Arc;
use std::{fmt, io};

type Hook = dyn Fn(Operation) -> io::Result<()> + Send + Sync;

/// How much a [`Store`](crate::Store) keeps, and in what pieces.
#[derive(Clone)]
pub struct Options {
    pub(crate) retention_bytes: Option<u64>,
    pub(crate) segment_bytes: u64,
    hook: Option<Arc<Hook>>,
}

/// What the hook of [`Options::with_fault_hook`] is asked about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Writing a batch.
    Write,
    /// Making a segment durable.
    Sync,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            retention_bytes: None,
            segment_bytes: 8 << 20,
            hook: None,
        }
    }
}

impl Options {
    /// Deletes a segment once this many bytes of log follow it. By default all is kept.
    ///
    /// A peer or an application that needs a deleted commit cannot get it from this node.
    #[must_use]
    pub fn with_retention_bytes(mut self, bytes: u64) -> Self {
        self.retention_bytes = Some(bytes);
        self
    }

    /// The least that a segment holds after its snapshot: 8 MiB by default. Smaller segments
    /// recover faster, and cost more snapshots.
    #[must_use]
    pub fn with_segment_bytes(mut self, bytes: u64) -> Self {
        self.segment_bytes = bytes;
        self
    }

    /// Asks `hook` before each write and sync, and treats its error as the disk's. For tests.
    #[must_use]
    pub fn with_fault_hook(
        mut self,
        hook: impl Fn(Operation) -> io::Result<()> + Send + Sync + 'static,
    ) -> Self {
        self.hook = Some(Arc::new(hook));
        self
    }

    pub(crate) fn allow(&self, operation: Operation) -> io::Result<()> {
        self.hook.as_ref().map_or(Ok(()), |hook| hook(operation))
    }
}

impl fmt::Debug for Options {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Options")
            .field("retention_bytes", &self.retention_bytes)
            .field("segment_bytes", &self.segment_bytes)
            .finish_non_exhaustive()
    }
}
