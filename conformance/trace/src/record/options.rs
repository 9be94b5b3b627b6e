//! How much a recorder may use, and what it does when the disk falls behind.

/// The settings of a [`Recorder`](super::Recorder). Start from [`Options::default`] on a live node.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The most that the directory holds. The oldest parts are deleted to stay within it, and a
    /// new part begins after about a quarter of it. 4 GiB by default.
    pub max_bytes: u64,
    /// The most that waits in memory for the disk, beside one frame and the snapshot that begins a
    /// part. 64 MiB by default.
    pub queue_bytes: usize,
    /// Whether a step waits for a slow disk. Otherwise, as by default, the trace gets a gap.
    pub lossless: bool,
    /// Whether to delete the parts that the directory already holds. Otherwise, as by default, the
    /// trace goes on after them.
    pub replace: bool,
    /// Whether it holds the bytes of every transaction. Otherwise, as by default, it holds their
    /// sizes and the digests of vertices, which is all that replay needs. The values of a broadcast
    /// or a gather are held in any case.
    pub full: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_bytes: 4 << 30,
            queue_bytes: 64 << 20,
            lossless: false,
            replace: false,
            full: false,
        }
    }
}

impl Options {
    /// A fresh, full trace of every step, without rotation, so that recording leaves the run as it is.
    pub fn for_simulation() -> Self {
        Self {
            max_bytes: u64::MAX,
            queue_bytes: 4 << 20,
            lossless: true,
            replace: true,
            full: true,
        }
    }
}
