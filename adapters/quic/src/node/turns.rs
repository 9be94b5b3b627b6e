//! Work on the disk that many want done, and that together may take only a share of the node.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use tracing::Span;

use crate::ration::Ration;

/// All who take turns get one part in this many of one thread's time, and so of the disk's.
const TIME_SHARE: u32 = 2;
const BYTES_EACH_SECOND: u32 = 128 << 20;
const BURST: Duration = Duration::from_millis(500);

/// First come, first served.
pub(super) struct Turns(Arc<Mutex<Ration>>);

impl Turns {
    pub(super) fn new() -> Self {
        Self(Arc::new(Mutex::new(Ration::new(BURST))))
    }

    /// Runs `work`, which may block, and also tells how many bytes it has for the links. `None` if
    /// it panics.
    pub(super) async fn take<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> (T, usize) + Send + 'static,
    ) -> Option<T> {
        let (mut ration, span) = (self.0.clone().lock_owned().await, Span::current());
        let debt = ration.debt();
        if !debt.is_zero() {
            tokio::time::sleep(debt).await;
        }
        // The turn goes with the thread, so that to give up waiting saves nothing.
        let working = tokio::task::spawn_blocking(move || {
            let started = Instant::now();
            let (result, bytes) = span.in_scope(work);
            let traffic = Duration::from_secs_f64(bytes as f64 / f64::from(BYTES_EACH_SECOND));
            ration.spend(traffic.max(TIME_SHARE * started.elapsed()));
            result
        });
        working.await.ok()
    }
}
