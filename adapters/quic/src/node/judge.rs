//! Running the application's batch rule on threads of its own, so that votes never wait for it.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::sync::Arc;

use bytes::Bytes;
use kith_core::ordering::{Event, Message, Orderer, Setup};
use kith_core::{Digest, NodeId, Slot};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::Shared;
use super::driver::Input;
use crate::transport::Credit;

/// The rule, with a turn for each core.
pub(super) struct Judge {
    setup: Setup,
    turns: Arc<Semaphore>,
}

impl Judge {
    pub(super) fn new(setup: &Setup) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            setup: setup.clone(),
            turns: Arc::new(Semaphore::new(cores)),
        }
    }

    /// `None` if the rule has panicked.
    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Setup) -> T + Send + 'static,
    ) -> Option<T> {
        let (turn, setup) = (self.turns.clone().acquire_owned().await, self.setup.clone());
        let work = move || (work(&setup), turn).0;
        tokio::task::spawn_blocking(work).await.ok()
    }

    /// Gives `transactions` back, with the position of the first that the rule refuses. The rule sees
    /// none from the first of a wrong size on, which the machine will refuse.
    pub(super) async fn first_refused(
        &self,
        transactions: Vec<Bytes>,
    ) -> Option<(Vec<Bytes>, Option<usize>)> {
        self.run(move |setup| {
            let sizes = 1..=setup.config().params().max_transaction_bytes as usize;
            let sized = transactions.iter().take_while(|t| sizes.contains(&t.len()));
            let batch: Vec<&[u8]> = sized.map(AsRef::as_ref).collect();
            let culprit = || {
                batch
                    .iter()
                    .position(|&one| !setup.accepts(&[one]))
                    .unwrap_or(0)
            };
            let refused = (!setup.accepts(&batch)).then(culprit);
            (transactions, refused)
        })
        .await
    }
}

/// The driver's side: the vertices that are being judged. Each holds its sender's credit meanwhile,
/// which bounds them.
pub(super) struct Docket {
    shared: Arc<Shared>,
    runtime: Handle,
    pending: BTreeMap<(Slot, NodeId), Digest>,
}

impl Docket {
    pub(super) fn new(shared: Arc<Shared>, runtime: Handle) -> Self {
        Self {
            shared,
            runtime,
            pending: BTreeMap::new(),
        }
    }

    /// Gives back an event that can be stepped in now. A vertex that needs the rule comes back as
    /// [`Input::Judged`], and copies of it are dropped meanwhile.
    pub(super) fn screen(
        &mut self,
        orderer: &Orderer,
        event: Event,
        credit: Credit,
    ) -> Option<Event> {
        let (from, vertex) = match event {
            Event::Message {
                from,
                message: Message::Vertex(vertex),
            } if self.shared.judge.is_some() && orderer.would_judge(from, &vertex) => {
                (from, vertex)
            }
            other => return Some(other),
        };
        let (slot, digest) = (vertex.slot(), vertex.digest());
        if self
            .pending_in(slot)
            .any(|(sender, other)| sender == from || other == digest)
        {
            return None;
        }
        self.pending.insert((slot, from), digest);
        let shared = self.shared.clone();
        self.runtime.spawn(async move {
            let judged = shared
                .judge
                .as_ref()?
                .run(|setup| setup.judge(vertex))
                .await;
            let input = judged.map_or(Input::Panicked, |vertex| {
                Input::Judged(from, vertex, credit)
            });
            shared.inbox.send(input).ok()
        });
        None
    }

    /// Takes out of a request the vertices that are here already. The machine does not know of them,
    /// and a slow rule would otherwise have each fetched several times.
    pub(super) fn spare(&self, mut message: Message) -> Option<Message> {
        if let Message::Fetch(wanted) = &mut message {
            wanted
                .retain(|&(slot, digest)| self.pending_in(slot).all(|(_, other)| other != digest));
            wanted.first()?;
        }
        Some(message)
    }

    fn pending_in(&self, slot: Slot) -> impl Iterator<Item = (NodeId, Digest)> {
        let pending = self
            .pending
            .range((slot, NodeId(0))..=(slot, NodeId(u16::MAX)));
        pending.map(|(&(_, sender), &digest)| (sender, digest))
    }

    pub(super) fn close(&mut self, from: NodeId, slot: Slot) {
        self.pending.remove(&(slot, from));
    }
}
