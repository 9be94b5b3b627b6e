//! Keeping the log out of the page cache.
//!
//! Nearly all of a log is never read. Left in the cache it displaces the application's own files,
//! and each write has to touch memory that is cold.

use std::fs::File;

/// Pages are given back in steps of this size, and the latest whole step is kept for readers.
const STEP_BYTES: u64 = 2 << 20;

/// Call it when the durable part of `file` has grown from `before` to `after` bytes.
pub(crate) fn trim(file: &File, before: u64, after: u64) {
    let steps = after / STEP_BYTES;
    if steps > (before / STEP_BYTES).max(1) {
        release(file, Some((steps - 1) * STEP_BYTES));
    }
}

/// Gives back the first `bytes` of `file`, or all of it. This is advice, so it cannot fail.
#[cfg(target_os = "linux")]
pub(crate) fn release(file: &File, bytes: Option<u64>) {
    use rustix::fs::{Advice, fadvise};
    let bytes = bytes.and_then(std::num::NonZero::new);
    let _ = fadvise(file, 0, bytes, Advice::DontNeed);
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn release(_file: &File, _bytes: Option<u64>) {}
