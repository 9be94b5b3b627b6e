//! The stream on which a voter takes another's signatures of commits, and asks it for haste.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use kith_core::replica::{Channel, Packet};
use quinn::{RecvStream, SendStream};
use tokio::sync::{Mutex, Notify, broadcast};

use super::budget::Budget;
use super::session::Session;
use super::{FRAME_OVERHEAD_BYTES, requests};
use crate::lock;

/// The request that opens it.
pub(super) const SUBSCRIPTION: [u8; 1] = [0];
/// An index and a signature.
const SIGNATURE_BYTES: usize = 72;
/// In each direction. More are dropped, and asked for when they are needed.
const QUEUED: usize = 64;
/// A correct peer sends 50 signatures a second, and one for each milestone.
const ITEMS_EACH_SECOND: u32 = 500;
/// A peer that is an epoch behind may not know this node yet.
const RETRY_PAUSE: Duration = Duration::from_secs(1);

/// Both directions of one connection.
pub(super) struct Exchange {
    pub(super) outgoing: broadcast::Sender<Bytes>,
    /// Held by the peer's one subscription.
    queue: Mutex<broadcast::Receiver<Bytes>>,
    pub(super) haste: Notify,
    budget: Budget,
}

impl Exchange {
    pub(super) fn new() -> Self {
        let (outgoing, queue) = broadcast::channel(QUEUED);
        let bytes = QUEUED * (SIGNATURE_BYTES + FRAME_OVERHEAD_BYTES);
        Self {
            outgoing,
            queue: queue.into(),
            haste: Notify::new(),
            budget: Budget::new(bytes, 0, ITEMS_EACH_SECOND),
        }
    }
}

impl Session {
    /// Takes the peer's signatures, from when both ends have a seat.
    pub(super) async fn collect_signatures(self: Arc<Self>) {
        loop {
            let has_both = |_: &_| lock(&self.context.peers).trades_signatures_with(self.link.key);
            self.link.once(has_both).await;
            self.subscribe().await;
            tokio::time::sleep(RETRY_PAUSE).await;
        }
    }

    async fn subscribe(&self) -> Option<()> {
        let (mut send, mut receive) = requests::open(&self.connection, &SUBSCRIPTION).await?;
        let read = async {
            let mut bytes = [0; SIGNATURE_BYTES];
            loop {
                receive.read_exact(&mut bytes).await.ok()?;
                self.deliver_item(Channel::Signatures, &bytes).await;
            }
        };
        let hasten = async {
            loop {
                self.signatures.haste.notified().await;
                send.write_all(&[1]).await.ok()?;
            }
        };
        tokio::select! {
            ended = read => ended,
            ended = hasten => ended,
        }
    }

    /// Serves the peer's subscription.
    pub(super) async fn publish(
        &self,
        mut send: SendStream,
        mut receive: RecvStream,
    ) -> Option<()> {
        let exchange = self.link.is_contact().then_some(&self.signatures)?;
        let mut queue = exchange.queue.try_lock().ok()?;
        let write = async {
            loop {
                // The sender is part of the session, so an error only tells of dropped ones.
                if let Ok(signature) = queue.recv().await {
                    send.write_chunk(signature).await.ok()?;
                }
            }
        };
        let listen = async {
            loop {
                receive.read(&mut [0; 64]).await.ok()??;
                self.deliver_item(Channel::Haste, &[]).await;
            }
        };
        tokio::select! {
            ended = write => ended,
            ended = listen => ended,
        }
    }

    async fn deliver_item(&self, channel: Channel, body: &[u8]) {
        if let Some(credit) = self.signatures.budget.admit(body.len()).await {
            let packet = Packet::from_body(channel, Bytes::copy_from_slice(body));
            self.context.deliver_packet(self.link.key, packet, credit);
        }
    }
}
