//! One message on its way out.

use bytes::Bytes;
use kith_core::epochs::Message;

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
    pub(super) suits_first_release: bool,
}

impl Frame {
    pub(super) fn raw(lane: Lane, body: Bytes) -> Self {
        Self {
            lane,
            head: Bytes::new(),
            body,
            suits_first_release: true,
        }
    }

    pub(crate) fn len(&self) -> usize {
        self.head.len() + self.body.len()
    }

    /// What it takes of a queue.
    pub(super) fn cost(&self) -> usize {
        self.len() + FRAME_OVERHEAD_BYTES
    }
}

impl From<&Message> for Frame {
    fn from(message: &Message) -> Self {
        let [head, body] = message.encode_parts();
        Self {
            lane: if message.is_bulk() {
                Lane::Bulk
            } else {
                Lane::Votes
            },
            head,
            body,
            suits_first_release: message.suits_first_release(),
        }
    }
}
