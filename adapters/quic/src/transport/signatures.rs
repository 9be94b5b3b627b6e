//! The stream on which a voter takes another's signatures of commits, and asks it for haste.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use kith_core::replica::{Channel, Packet};
use quinn::{RecvStream, SendStream};
use tokio::sync::{Mutex, Notify, broadcast};

use super::budget::Budget;
use super::session::Session;
use super::{Arrival, Context, FRAME_OVERHEAD_BYTES, Link, requests};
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

    async fn deliver(&self, context: &Context, link: &Link, channel: Channel, body: &[u8]) {
        if let Some(credit) = self.budget.admit(body.len()).await {
            let packet = Packet::from_body(channel, Bytes::copy_from_slice(body));
            (context.deliver)(link.key, Arrival::Packet(packet), credit);
        }
    }
}

/// Takes the peer's signatures, from when both ends have a seat.
pub(super) async fn collect(context: Arc<Context>, link: Arc<Link>, session: Arc<Session>) {
    let has_both = |_| {
        let peers = lock(&context.peers);
        let seat = |key| peers.latest.holder_of(key);
        seat(peers.own_key).and(seat(link.key)).is_some()
    };
    loop {
        link.once(has_both).await;
        subscribe(&context, &link, &session).await;
        tokio::time::sleep(RETRY_PAUSE).await;
    }
}

async fn subscribe(context: &Context, link: &Link, session: &Session) -> Option<()> {
    let (mut send, mut receive) = requests::open(&session.connection, &SUBSCRIPTION).await?;
    let (exchange, mut bytes) = (&session.signatures, [0; SIGNATURE_BYTES]);
    let read = async {
        loop {
            receive.read_exact(&mut bytes).await.ok()?;
            (exchange.deliver(context, link, Channel::Signatures, &bytes)).await;
        }
    };
    let hasten = async {
        loop {
            exchange.haste.notified().await;
            send.write_all(&[1]).await.ok()?;
        }
    };
    tokio::select! {
        ended = read => ended,
        ended = hasten => ended,
    }
}

/// Serves a peer's subscription.
pub(super) async fn publish(
    context: &Context,
    link: &Link,
    session: &Session,
    mut send: SendStream,
    mut receive: RecvStream,
) -> Option<()> {
    let exchange = link.access().is_contact.then_some(&session.signatures)?;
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
            exchange.deliver(context, link, Channel::Haste, &[]).await;
        }
    };
    tokio::select! {
        ended = write => ended,
        ended = listen => ended,
    }
}
