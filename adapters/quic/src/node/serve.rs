//! Answering peers that are catching up, away from the driver.

use std::sync::{Arc, Mutex};

use kith_core::NodeSet;
use kith_core::ordering::Request;
use tokio::runtime::Handle;
use tracing::Span;

use super::Shared;
use super::driver::lane_of;
use crate::lock;

pub(super) struct Server {
    shared: Arc<Shared>,
    runtime: Handle,
    /// The peers whose answer is being read. Their further requests are dropped, and come again.
    busy: Arc<Mutex<NodeSet>>,
}

impl Server {
    pub(super) fn new(shared: Arc<Shared>, runtime: Handle) -> Self {
        Self {
            shared,
            runtime,
            busy: Arc::default(),
        }
    }

    pub(super) fn serve(&self, request: Request) {
        let peer = request.peer();
        if !lock(&self.busy).insert(peer) {
            return;
        }
        let (shared, busy, span) = (self.shared.clone(), self.busy.clone(), Span::current());
        self.runtime.spawn_blocking(move || {
            let answer = request.answer(&shared.history);
            // Before the answer leaves, since it prompts the next request.
            lock(&busy).remove(peer);
            let (to, peer) = (NodeSet::of(peer), shared.network.name(peer));
            match answer {
                Ok(messages) => {
                    for message in messages {
                        (shared.transport).send(&to, lane_of(&message), &message.encode());
                    }
                }
                Err(error) => {
                    let count = shared.metrics.failed_reads.inc() + 1;
                    if count.is_power_of_two() {
                        tracing::error!(parent: &span, peer, count, "cannot answer: {error}");
                    }
                }
            }
        });
    }
}
