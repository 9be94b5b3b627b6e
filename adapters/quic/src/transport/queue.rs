//! The frames that wait for one stream.

use std::collections::VecDeque;
use std::sync::Mutex;

use bytes::{BufMut, Bytes, BytesMut};
use tokio::sync::Notify;

use super::Frame;
use crate::lock;

/// A frame of this size is sent from where it lies. Smaller ones are packed together.
const SHARED_FROM_BYTES: usize = 2048;
/// One write takes no further frame once it has this much.
const WRITE_BYTES: usize = 64 << 10;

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
    pub(super) fn new(cap_bytes: usize) -> Self {
        Self {
            state: Mutex::new(State {
                cap_bytes,
                ..State::default()
            }),
            filled: Notify::new(),
        }
    }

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
