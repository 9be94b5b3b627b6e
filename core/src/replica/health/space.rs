//! Whether the log's disk has room for the node to go on.

use crate::epochs::Epoch;

/// The submissions that may be on their way to the log when the disk is found full.
const SUBMITTED_BYTES: u64 = 4 << 20;
/// The warning comes with this many reserves left, or with this part of the log's size if that is
/// more. So a log that has grown for ten days gives a day's notice.
const WARNING_RESERVES: u64 = 4;
const WARNING_PART_OF_LOG: u64 = 10;

/// The room on the disk that holds the log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DiskSpace {
    /// What the node may still write.
    pub free_bytes: u64,
    /// With less than this free, the node is in [`Trouble::DiskFull`](crate::replica::Trouble::DiskFull).
    pub reserve_bytes: u64,
    /// With less than this free, it warns.
    warning_bytes: u64,
}

impl DiskSpace {
    /// The reserve is what the node may have to write after it has taken its last transaction: the
    /// submissions on their way, and a vertex of each node. A snapshot can wait.
    pub(super) fn new(free_bytes: u64, epoch: &Epoch, log_bytes: u64) -> Self {
        let vertex_bytes = u64::from(epoch.config().params().max_vertex_bytes);
        let reserve_bytes = SUBMITTED_BYTES + epoch.trust().size() as u64 * vertex_bytes;
        Self {
            free_bytes,
            reserve_bytes,
            warning_bytes: (WARNING_RESERVES * reserve_bytes).max(log_bytes / WARNING_PART_OF_LOG),
        }
    }

    /// Whether the node refuses transactions.
    pub fn is_full(self) -> bool {
        self.free_bytes < self.reserve_bytes
    }

    /// Whether the operator should be warned.
    pub fn is_low(self) -> bool {
        self.free_bytes < self.warning_bytes
    }
}
