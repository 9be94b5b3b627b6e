//! One message on its way out.

use bytes::Bytes;

use super::FRAME_OVERHEAD_BYTES;

/// One of the two streams to a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Small messages, which go first.
    Votes,
    /// Vertices and summaries.
    Bulk,
}

#[derive(Clone)]
pub(crate) struct Frame {
    pub(super) lane: Lane,
    /// Sent as one. The body may be a vertex, which is never copied.
    pub(super) head: Bytes,
    pub(super) body: Bytes,
}

impl Frame {
    pub(super) fn new(lane: Lane, [head, body]: [Bytes; 2]) -> Self {
        Self { lane, head, body }
    }

    pub(crate) fn len(&self) -> usize {
        self.head.len() + self.body.len()
    }

    /// What it takes of a queue.
    pub(super) fn cost(&self) -> usize {
        self.len() + FRAME_OVERHEAD_BYTES
    }
}
