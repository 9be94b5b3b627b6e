//! How much of one stream may be read before the node has dealt with it, and how fast.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::{Credit, FRAME_OVERHEAD_BYTES, Throttle};
use crate::lock;

/// quinn closes a connection on which over 1,024 pieces of a stream lie unread. A correct peer's
/// small packets are far from that after a pause of this length.
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

pub(super) struct Budget {
    usual: Mutex<Room>,
    /// For what arrives while the node is held up for longer than a pause.
    reserve: Option<Room>,
    is_held_up: AtomicBool,
    frame_time: Duration,
    pub(super) throttle: Throttle,
}

#[derive(Clone)]
struct Room {
    free: Arc<Semaphore>,
    bytes: usize,
}

impl Room {
    fn new(bytes: usize) -> Self {
        let free = Arc::new(Semaphore::new(bytes));
        Self { free, bytes }
    }

    /// A frame that is larger than the room takes all of it.
    fn cost(&self, bytes: usize) -> u32 {
        (bytes + FRAME_OVERHEAD_BYTES).min(self.bytes) as u32
    }

    fn try_take(&self, bytes: usize) -> Option<Credit> {
        let permit = self.free.clone().try_acquire_many_owned(self.cost(bytes));
        permit.ok().map(Some)
    }

    async fn take(&self, bytes: usize) -> Option<Credit> {
        let permit = self.free.clone().acquire_many_owned(self.cost(bytes));
        permit.await.ok().map(Some)
    }
}

impl Budget {
    pub(super) fn new(bytes: usize, reserve_bytes: usize, frames_each_second: u32) -> Self {
        Self {
            usual: Mutex::new(Room::new(bytes)),
            reserve: (reserve_bytes > 0).then(|| Room::new(reserve_bytes)),
            is_held_up: AtomicBool::new(false),
            frame_time: Duration::from_secs(1) / frames_each_second,
            throttle: Throttle::new(),
        }
    }

    /// Credits that are out go back to the room that they came from.
    pub(super) fn resize(&self, bytes: usize) {
        let mut usual = lock(&self.usual);
        if usual.bytes != bytes {
            *usual = Room::new(bytes);
        }
    }

    /// Room for a frame, or `None` if the frame must be dropped so that reading can go on.
    pub(super) async fn admit(&self, bytes: usize) -> Option<Credit> {
        self.throttle.pay(self.frame_time).await;
        let mut credit = lock(&self.usual).try_take(bytes);
        if credit.is_none() && !self.is_held_up.load(Ordering::Relaxed) {
            let usual = lock(&self.usual).clone();
            let waited = timeout(LONGEST_PAUSE, usual.take(bytes)).await;
            credit = waited.unwrap_or_default();
        }
        self.is_held_up.store(credit.is_none(), Ordering::Relaxed);
        credit.or_else(|| self.reserve.as_ref()?.try_take(bytes))
    }
}

#[cfg(test)]
mod tests;
