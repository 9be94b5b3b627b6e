//! Damage that holds no promise. It is logged and counted, and stops nothing.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Mutex;

use crate::{Error, lock};

/// Beyond this many, damaged segments are no longer told apart.
const MAX_SEGMENTS: usize = 1024;

/// What has been found wrong with a log since it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Damage {
    /// The segments that are missing, unreadable or damaged in some part.
    pub segments: u64,
    /// The reads that have failed, for whatever cause.
    pub failed_reads: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Findings(Mutex<(HashSet<PathBuf>, u64)>);

impl Findings {
    /// Logs each segment once, however often a peer or a client asks for it.
    pub(crate) fn note(&self, error: &Error) {
        let path = match error {
            _ if error.is_shortage() => None,
            Error::Damaged { path, .. }
            | Error::NewerVersion { path, .. }
            | Error::Io { path, .. } => Some(path),
            _ => None,
        };
        let mut found = lock(&self.0);
        found.1 += 1;
        let count = found.1;
        let is_new =
            path.is_some_and(|p| found.0.len() < MAX_SEGMENTS && found.0.insert(p.clone()));
        drop(found);
        if is_new {
            tracing::warn!(
                "the log has damage that holds no promise, so the node goes on: {error}"
            );
        } else if path.is_none() && count.is_power_of_two() {
            tracing::warn!(count, "a read of the log has failed: {error}");
        }
    }

    pub(crate) fn total(&self) -> Damage {
        let found = lock(&self.0);
        Damage {
            segments: found.0.len() as u64,
            failed_reads: found.1,
        }
    }
}
