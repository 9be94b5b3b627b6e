//! Room at the end of a busy log, written ahead.
//!
//! A sync that makes a file longer must also write down its new size. One that only overwrites takes
//! half the time.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

/// Not zero, which is what a disk gives for bytes that it has lost.
pub(crate) const BYTE: u8 = 0xff;
/// Room is written twice, which pays only for batches under this size, after this many in a row.
const SMALL_BYTES: u64 = 32 << 10;
const STREAK: u32 = 32;
/// Each page is a write of its own, or the system would later treat them all as one.
const PAGE_BYTES: usize = 4096;
const PAGES: usize = 64;

#[derive(Debug, Default)]
pub(crate) struct Padding {
    small_batches: u32,
    /// Where the last padding ended. Batches may have passed it since.
    end: u64,
}

impl Padding {
    /// Call it when a batch from `start` to `end` is durable. If it returns `true`, the file must be
    /// synced before the next batch, so that a torn one is followed by nothing but padding.
    pub(crate) fn extend(&mut self, file: &File, start: u64, end: u64) -> io::Result<bool> {
        let is_small = end - start < SMALL_BYTES;
        self.small_batches = u32::from(is_small) * (self.small_batches + 1).min(STREAK);
        if self.small_batches < STREAK || self.end >= end + SMALL_BYTES {
            return Ok(false);
        }
        self.end = self.end.max(end);
        for _ in 0..PAGES {
            let page = &[BYTE; PAGE_BYTES][self.end as usize % PAGE_BYTES..];
            let offset = self.end;
            self.end += page.len() as u64;
            // What room a full disk has is left to the batches.
            if file.write_all_at(page, offset).is_err() {
                self.remove(file, end)?;
                break;
            }
        }
        Ok(true)
    }

    /// Ends the file with its last batch, at `end`. The next write must be synced before any other.
    pub(crate) fn remove(&mut self, file: &File, end: u64) -> io::Result<()> {
        if std::mem::take(self).end > end {
            file.set_len(end)?;
        }
        Ok(())
    }
}
