//! A vertex without the content of its transactions, so that a node can be replayed without them.

use alloc::sync::Arc;
use alloc::vec::Vec;

use super::{LENGTH_BYTES, Vertex};
use crate::Digest;

impl Vertex {
    /// The vertex that has this one's header, byte for byte, and no transactions.
    #[must_use]
    pub fn emptied(&self) -> Self {
        let header = self.0.bytes.slice(..self.0.payload_start);
        Self::measured(self.0.header.clone(), header, self.0.payload_start).0
    }

    /// The sizes of the transactions, in order, as runs of a size and a count.
    pub fn size_runs(&self) -> Vec<(u32, u32)> {
        let (count, longest) = (self.0.transactions, self.0.longest);
        // The walk would miss the cache on each transaction.
        let bytes = self.0.bytes.len() - self.0.payload_start;
        if count > 0 && count.checked_mul(LENGTH_BYTES + longest) == Some(bytes) {
            return alloc::vec![(longest as u32, count as u32)];
        }
        let mut runs = Vec::new();
        for size in self.transactions().map(|bytes| bytes.len() as u32) {
            match runs.last_mut() {
                Some((last, count)) if *last == size => *count += 1,
                _ => runs.push((size, 1)),
            }
        }
        runs
    }

    /// A vertex with this one's header and transactions of zeros, which claims to have `digest`.
    /// A machine treats it as the vertex that had those [sizes](Self::size_runs) and that digest.
    ///
    /// It is for replay alone: never give one to a live node. `None` if it would exceed `max_bytes`.
    pub fn stand_in(&self, runs: &[(u32, u32)], digest: Digest, max_bytes: usize) -> Option<Self> {
        let mut end = self.0.payload_start;
        let total = runs.iter().try_fold(end, |total, &(size, count)| {
            let each = LENGTH_BYTES.checked_add(size as usize)?;
            total.checked_add(each.checked_mul(count as usize)?)
        });
        let mut bytes = alloc::vec![0; total.filter(|&total| total <= max_bytes)?];
        bytes[..end].copy_from_slice(&self.0.bytes[..end]);
        for &(size, count) in runs {
            for _ in 0..count {
                bytes[end..][..LENGTH_BYTES].copy_from_slice(&size.to_le_bytes());
                end += LENGTH_BYTES + size as usize;
            }
        }
        let mut vertex = Self::decode(bytes.into()).ok()?;
        Arc::get_mut(&mut vertex.0)?.digest = digest;
        Some(vertex)
    }
}
