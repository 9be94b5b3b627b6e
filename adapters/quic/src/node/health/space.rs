//! Whether the log's disk has room for the node to go on.

use std::path::Path;

use kith_core::epochs::Epoch;

use crate::node::submit::SUBMIT_BUDGET_BYTES;

/// A new segment, the signatures and a handover each take a file.
const NEEDED_FILES: u64 = 8;
/// The warning comes with this many reserves left, or with this part of the log's size if that is
/// more. So a log that has grown for ten days gives a day's notice.
const WARNING_RESERVES: u64 = 4;
const WARNING_PART_OF_LOG: u64 = 10;

/// The room on the disk that holds the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DiskSpace {
    /// What the node may still write.
    pub(crate) free_bytes: u64,
    /// With less than this free, the node is in [`Trouble::DiskFull`](crate::Trouble::DiskFull).
    pub(crate) reserve_bytes: u64,
    /// With less than this free, it warns.
    warning_bytes: u64,
}

impl DiskSpace {
    /// The reserve is what the node may have to write after its last 202: the submissions on their
    /// way, and a vertex of each node. Its queue is in the log already, and a new segment can wait.
    pub(super) fn new(free_bytes: u64, epoch: &Epoch, log_bytes: u64) -> Self {
        let vertex_bytes = u64::from(epoch.config().params().max_vertex_bytes);
        let reserve_bytes = SUBMIT_BUDGET_BYTES as u64 + epoch.trust().size() as u64 * vertex_bytes;
        Self {
            free_bytes,
            reserve_bytes,
            warning_bytes: (WARNING_RESERVES * reserve_bytes).max(log_bytes / WARNING_PART_OF_LOG),
        }
    }

    pub(in crate::node) fn is_full(self) -> bool {
        self.free_bytes < self.reserve_bytes
    }

    pub(in crate::node) fn is_low(self) -> bool {
        self.free_bytes < self.warning_bytes
    }
}

/// It may block. `None` for a file system that names no size, such as ramfs.
pub(in crate::node) fn free_bytes(dir: &Path) -> Option<u64> {
    #[cfg(test)]
    if let Ok(pretended) = std::fs::read_to_string(dir.join("pretended-free-bytes")) {
        return pretended.parse().ok();
    }
    let disk = rustix::fs::statvfs(dir).ok()?;
    if disk.f_files > 0 && disk.f_favail < NEEDED_FILES {
        return Some(0);
    }
    (disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize))
}
