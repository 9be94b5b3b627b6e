//! The frames that wait for one stream.

use std::collections::VecDeque;
use std::sync::Mutex;

use bytes::{BufMut, Bytes, BytesMut};
use tokio::sync::Notify;

use super::FRAME_OVERHEAD_BYTES;
use crate::lock;

/// A frame of this size is sent from where it lies. Smaller ones are packed together.
const SHARED_FROM_BYTES: usize = 2048;
/// One write takes no further frame once it has this much.
const WRITE_BYTES: usize = 64 << 10;

/// One of the two streams to a peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lane {
    /// Small messages, which go first.
    Votes,
    /// Vertices and summaries.
    Bulk,
}

/// One message on its way out.
#[derive(Clone)]
pub(super) struct Frame {
    pub(super) lane: Lane,
    /// Sent as one. The body may be a vertex, which is never copied.
    head: Bytes,
    body: Bytes,
}

impl Frame {
    pub(super) fn new(lane: Lane, [head, body]: [Bytes; 2]) -> Self {
        Self { lane, head, body }
    }

    pub(super) fn len(&self) -> usize {
        self.head.len() + self.body.len()
    }

    /// What it takes of a queue.
    pub(super) fn cost(&self) -> usize {
        self.len() + FRAME_OVERHEAD_BYTES
    }
}

/// It has no room until it is [resized](Self::resize).
#[derive(Default)]
pub(super) struct Queue {
    state: Mutex<State>,
    filled: Notify,
}

#[derive(Default)]
struct State {
    frames: VecDeque<Frame>,
    bytes: usize,
    cap_bytes: usize,
}

impl Queue {
    pub(super) fn resize(&self, cap_bytes: usize) {
        lock(&self.state).cap_bytes = cap_bytes;
    }

    pub(super) fn bytes(&self) -> usize {
        lock(&self.state).bytes
    }

    /// Whether three quarters of it are free.
    pub(super) fn is_roomy(&self) -> bool {
        let state = lock(&self.state);
        state.bytes <= state.cap_bytes / 4
    }

    /// Whether there was room. An empty queue takes any one frame. Call [`wake`](Self::wake) next.
    pub(super) fn push(&self, frame: &Frame) -> bool {
        let mut state = lock(&self.state);
        let (bytes, was_empty) = (state.bytes + frame.cost(), state.frames.is_empty());
        if bytes > state.cap_bytes && !was_empty {
            return false;
        }
        state.frames.push_back(frame.clone());
        state.bytes = bytes;
        true
    }

    pub(super) fn wake(&self) {
        if self.bytes() > 0 {
            self.filled.notify_one();
        }
    }

    /// Waits for frames, and appends them to `chunks`, each after its length.
    pub(super) async fn take(&self, packed: &mut BytesMut, chunks: &mut Vec<Bytes>) {
        while !self.try_take(packed, chunks) {
            self.filled.notified().await;
        }
    }

    fn try_take(&self, packed: &mut BytesMut, chunks: &mut Vec<Bytes>) -> bool {
        let (mut state, mut taken) = (lock(&self.state), 0);
        while taken < WRITE_BYTES
            && let Some(frame) = state.frames.pop_front()
        {
            taken += frame.cost();
            packed.put_u32_le(frame.len() as u32);
            packed.put_slice(&frame.head);
            if frame.len() < SHARED_FROM_BYTES {
                packed.put_slice(&frame.body);
            } else {
                chunks.extend([packed.split().freeze(), frame.body]);
            }
        }
        state.bytes -= taken;
        if !packed.is_empty() {
            chunks.push(packed.split().freeze());
        }
        taken > 0
    }
}
