//! Answering peers that are catching up: away from the driver, in order, and within a ration.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use kith_core::epochs::{Query, Recipients};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{sleep, timeout};
use tracing::{Instrument, Span};

use super::Shared;
use crate::ration::Ration;
use crate::transport::{Frame, Key};

/// Twice what a correct peer keeps in flight. Further requests are dropped, and come again.
const QUEUED_REQUESTS: usize = 8;
/// The threads that read for all peers together, which take turns.
const READERS: usize = 4;
/// A peer gets one part in this many of one thread's time, and so of the disk's.
const TIME_SHARE: u32 = 4;
const BYTES_EACH_SECOND: u32 = 128 << 20;
const BURST: Duration = Duration::from_secs(1);
/// How long an answer is put off while the peer has not taken those before it.
const ROOM_PATIENCE: Duration = Duration::from_secs(1);
const ROOM_POLL: Duration = Duration::from_millis(5);

pub(super) struct Server {
    shared: Arc<Shared>,
    runtime: Handle,
    readers: Arc<Semaphore>,
    queues: BTreeMap<Key, mpsc::Sender<Query>>,
}

impl Server {
    pub(super) fn new(shared: Arc<Shared>, runtime: Handle) -> Self {
        Self {
            shared,
            runtime,
            readers: Arc::new(Semaphore::new(READERS)),
            queues: BTreeMap::new(),
        }
    }

    pub(super) fn serve(&mut self, request: Query) {
        if !self.queues.contains_key(&request.peer()) {
            (self.queues).retain(|&peer, _| self.shared.transport.link(peer).is_some());
        }
        let queue = self.queues.entry(request.peer()).or_insert_with(|| {
            let (queue, requests) = mpsc::channel(QUEUED_REQUESTS);
            let serving = serve_peer(self.shared.clone(), self.readers.clone(), requests);
            self.runtime.spawn(serving.in_current_span());
            queue
        });
        if queue.try_send(request).is_err() {
            self.shared.metrics.dropped_requests.inc();
        }
    }
}

async fn serve_peer(
    shared: Arc<Shared>,
    readers: Arc<Semaphore>,
    mut requests: mpsc::Receiver<Query>,
) {
    let mut ration = Ration::new(BURST);
    while let Some(request) = requests.recv().await {
        let debt = ration.debt();
        if !debt.is_zero() {
            sleep(debt).await;
        }
        let has_room = || shared.transport.link(request.peer())?.has_room_for_answer();
        let room = async {
            while has_room() == Some(false) {
                sleep(ROOM_POLL).await;
            }
        };
        let _ = timeout(ROOM_PATIENCE, room).await;
        if has_room().is_none() {
            continue;
        }
        let _reader = readers.acquire().await;
        let (shared, span) = (shared.clone(), Span::current());
        let answering = move || span.in_scope(|| answer(&shared, &request));
        let cost = tokio::task::spawn_blocking(answering).await;
        ration.spend(cost.unwrap_or(BURST));
    }
}

/// Returns what it costs the peer. The log itself reports a read that fails.
fn answer(shared: &Shared, request: &Query) -> Duration {
    let (started, to) = (Instant::now(), Recipients::Key(request.peer()));
    let messages = request.answer(&shared.history, &shared.handovers);
    let frames = messages
        .iter()
        .flatten()
        .map(|message| (to.clone(), Frame::from(message)));
    let frames: Vec<_> = frames.collect();
    let bytes: usize = frames.iter().map(|(_, frame)| frame.len()).sum();
    shared.transport.send_all(&frames);
    shared.metrics.answered_requests.inc();
    let traffic = Duration::from_secs_f64(bytes as f64 / f64::from(BYTES_EACH_SECOND));
    traffic.max(TIME_SHARE * started.elapsed())
}
