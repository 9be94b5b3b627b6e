//! Running the application's batch rule on threads of its own, so that votes never wait for it.

use std::collections::BTreeMap;
use std::num::NonZero;
use std::sync::Arc;

use bytes::Bytes;
use kith_core::epochs::{Epochs, Event, Message};
use kith_core::ordering::{self, Refusal, Setup};
use kith_core::{Digest, NodeId, Slot};
use tokio::runtime::Handle;
use tokio::sync::Semaphore;

use super::Shared;
use super::driver::Input;
use crate::transport::Credit;

/// The rule, with a turn for each core.
pub(super) struct Judge {
    /// For submissions. A vertex needs the verdict of its own epoch's setup.
    setup: Setup,
    turns: Arc<Semaphore>,
}

impl Judge {
    pub(super) fn new(setup: Setup) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
        Self {
            setup,
            turns: Arc::new(Semaphore::new(cores)),
        }
    }

    /// `None` if the rule has panicked.
    async fn run<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> Option<T> {
        let turn = self.turns.clone().acquire_owned().await;
        tokio::task::spawn_blocking(move || (work(), turn).0)
            .await
            .ok()
    }

    /// Gives `transactions` back, with the position of the first that is refused, and why. One of a
    /// wrong size is refused here, or an epoch with a higher limit could take it unjudged.
    pub(super) async fn first_refused(
        &self,
        transactions: Vec<Bytes>,
        max_bytes: usize,
    ) -> Option<(Vec<Bytes>, Option<(usize, Refusal)>)> {
        let setup = self.setup.clone();
        self.run(move || {
            let sized = transactions
                .iter()
                .take_while(|t| (1..=max_bytes).contains(&t.len()));
            let batch: Vec<&[u8]> = sized.map(AsRef::as_ref).collect();
            let refused = if setup.accepts(&batch) {
                transactions.get(batch.len()).map(|next| match next.len() {
                    0 => (batch.len(), Refusal::Empty),
                    _ => (batch.len(), Refusal::TooLarge),
                })
            } else {
                let culprit = batch.iter().position(|&one| !setup.accepts(&[one]));
                Some((culprit.unwrap_or(0), Refusal::Rule))
            };
            (transactions, refused)
        })
        .await
    }
}

/// The epoch and the slot of a vertex, and who has sent it.
pub(super) type Case = (u64, Slot, NodeId);

/// The driver's side: the vertices that are being judged. Each holds its sender's credit meanwhile,
/// which bounds them.
pub(super) struct Docket {
    shared: Arc<Shared>,
    runtime: Handle,
    pending: BTreeMap<Case, Digest>,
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
    pub(super) fn screen(&mut self, node: &Epochs, event: Event, credit: Credit) -> Option<Event> {
        self.shared.health.hear(node.epoch(), &event);
        let (Some(orderer), Some(_)) = (node.orderer(), &self.shared.judge) else {
            return Some(event);
        };
        let Event::Message {
            from,
            message: Message::Ordering(epoch, ordering::Message::Vertex(ref vertex)),
        } = event
        else {
            return Some(event);
        };
        let sender = (node.epoch().holder_of(from)).filter(|_| epoch == node.epoch().number());
        let Some(sender) = sender.filter(|&sender| orderer.would_judge(sender, vertex)) else {
            return Some(event);
        };
        let (slot, digest) = (vertex.slot(), vertex.digest());
        if (self.pending_in(epoch, slot)).any(|other| other.0 == sender || other.1 == digest) {
            return None;
        }
        let (case, vertex) = ((epoch, slot, sender), vertex.clone());
        self.pending.insert(case, digest);
        let (shared, setup) = (self.shared.clone(), orderer.setup().clone());
        self.runtime.spawn(async move {
            let judged = shared
                .judge
                .as_ref()?
                .run(move || setup.judge(vertex))
                .await;
            let input = judged.map_or(Input::Panicked, |vertex| {
                let message = Message::Ordering(epoch, ordering::Message::Vertex(vertex));
                Input::Judged(case, Event::Message { from, message }, credit)
            });
            shared.inbox.send(input).ok()
        });
        None
    }

    /// Takes out of a request the vertices that are here already. The machine does not know of them,
    /// and a slow rule would otherwise have each fetched several times.
    pub(super) fn spare(&self, mut message: Message) -> Option<Message> {
        if let Message::Ordering(epoch, ordering::Message::Fetch(wanted)) = &mut message {
            wanted.retain(|&(slot, digest)| {
                self.pending_in(*epoch, slot)
                    .all(|(_, other)| other != digest)
            });
            wanted.first()?;
        }
        Some(message)
    }

    fn pending_in(&self, epoch: u64, slot: Slot) -> impl Iterator<Item = (NodeId, Digest)> {
        let pending = self
            .pending
            .range((epoch, slot, NodeId(0))..=(epoch, slot, NodeId(u16::MAX)));
        pending.map(|(&(.., sender), &digest)| (sender, digest))
    }

    pub(super) fn close(&mut self, case: Case) {
        self.pending.remove(&case);
    }
}
