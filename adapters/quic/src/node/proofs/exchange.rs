//! Two voters send each other their signatures, beside the streams of ordering.

use std::sync::Arc;
use std::time::Duration;

use kith_core::proof::{Attestation, Signature};
use kith_core::{CommitIndex, NodeId};
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use super::{HASTE, QUEUED_SIGNATURES, Shared, blocking};
use crate::lock;
use crate::node::request::{self, Request};
use crate::ration::Ration;

/// A subscription, and one request with room for the next.
const MAX_STREAMS: u32 = 3;
const MAX_REQUEST_BYTES: usize = 4096;
const REQUEST_PATIENCE: Duration = Duration::from_secs(10);
/// What a signature, a request or a wish for haste takes from a peer's time. A correct peer sends
/// 50 a second, and one for each milestone.
const ITEM_COST: Duration = Duration::from_millis(2);
const BURST: Duration = Duration::from_secs(1);
/// An index and a signature.
const SIGNATURE_BYTES: usize = 72;

pub(super) async fn run(shared: Arc<Shared>, peer: NodeId) {
    let mut connections = shared.transport.connections_to(peer);
    loop {
        let connection = connections.borrow_and_update().clone();
        let exchange = async {
            if let Some(connection) = &connection {
                connection.set_max_concurrent_bi_streams(MAX_STREAMS.into());
                let subscription = async {
                    subscribe(&shared, peer, connection).await;
                    lock(&shared.notary.subscribed).remove(peer);
                };
                tokio::join!(subscription, serve(&shared, connection));
            }
            std::future::pending().await
        };
        tokio::select! {
            _ = connections.changed() => {}
            () = exchange => {}
        }
        lock(&shared.notary.subscribed).remove(peer);
    }
}

async fn pay(ration: &mut Ration) {
    ration.spend(ITEM_COST);
    if !ration.debt().is_zero() {
        sleep(ration.debt()).await;
    }
}

/// With a peer of the first release, which allows no such stream, it waits for ever.
async fn subscribe(shared: &Arc<Shared>, peer: NodeId, connection: &Connection) -> Option<()> {
    let (mut send, mut receive) = Request::Subscribe.send(connection).await?;
    lock(&shared.notary.subscribed).insert(peer);
    // The stream is read even while this node lacks the commits, or QUIC would end the connection.
    let (queue, mut unchecked) = mpsc::channel(QUEUED_SIGNATURES);
    let read = async {
        let (mut bytes, mut ration) = ([0; SIGNATURE_BYTES], Ration::new(BURST));
        loop {
            receive.read_exact(&mut bytes).await.ok()?;
            let _ = queue.try_send(decode(peer, &bytes)?);
            pay(&mut ration).await;
        }
    };
    let check = async {
        loop {
            let attestation: Attestation = unchecked.recv().await?;
            let index = attestation.index;
            shared.feed.reach(index).await.then_some(())?;
            let digest = match shared.feed.recent_digest(index) {
                None => blocking(shared, move |shared| shared.digest_of(index)).await?,
                recent => recent,
            };
            if digest.is_some_and(|digest| !shared.notary.check_and_keep(attestation, digest)) {
                let peer = shared.network.name(peer);
                tracing::warn!(
                    peer,
                    "a peer's signature does not hold for this node's commit {index}"
                );
                return None;
            }
        }
    };
    let hasten = async {
        let mut demand = shared.notary.demand.subscribe();
        loop {
            if *demand.borrow_and_update() > Instant::now() {
                send.write_all(&[1]).await.ok()?;
            }
            demand.changed().await.ok()?;
        }
    };
    tokio::select! {
        ended = read => ended,
        ended = check => ended,
        ended = hasten => ended,
    }
}

/// Serves one subscription, and one request at a time.
async fn serve(shared: &Arc<Shared>, connection: &Connection) {
    let (subscriptions, mut subscription) = mpsc::channel(1);
    let requests = async move {
        let mut ration = Ration::new(BURST);
        while let Ok((send, mut receive)) = connection.accept_bi().await {
            let handle = async {
                let length = Request::read_length(&mut receive).await;
                let length = length.filter(|&length| length <= MAX_REQUEST_BYTES)?;
                match Request::read(&mut receive, length).await? {
                    Request::Subscribe => subscriptions.try_send((send, receive)).ok(),
                    Request::Signatures(first, signers) => {
                        let turns = &shared.notary.peers_turns;
                        let found = shared.offer_signatures(turns, first, signers).await?;
                        request::reply(send, found).await;
                        Some(())
                    }
                    Request::Question(_) | Request::Submit(..) => None,
                }
            };
            let _ = timeout(REQUEST_PATIENCE, handle).await;
            pay(&mut ration).await;
        }
    };
    let publishing = async {
        let (send, receive) = subscription.recv().await?;
        publish(shared, send, receive).await
    };
    tokio::join!(requests, publishing);
}

async fn publish(shared: &Shared, mut send: SendStream, mut receive: RecvStream) -> Option<()> {
    let mut own = shared.notary.own.subscribe();
    let write = async {
        let mut next = *lock(&shared.notary.latest_own);
        loop {
            if let Some(attestation) = next {
                send.write_all(&encode(&attestation)).await.ok()?;
            }
            next = match own.recv().await {
                Err(RecvError::Closed) => return None,
                received => received.ok(),
            };
        }
    };
    let listen = async {
        let mut ration = Ration::new(BURST);
        loop {
            receive.read(&mut [0; 64]).await.ok()??;
            *lock(&shared.notary.peers_demand) = Instant::now() + HASTE;
            pay(&mut ration).await;
        }
    };
    tokio::select! {
        ended = write => ended,
        ended = listen => ended,
    }
}

fn encode(attestation: &Attestation) -> Vec<u8> {
    let index = attestation.index.0.to_le_bytes();
    [&index[..], &attestation.signature.to_bytes()].concat()
}

fn decode(signer: NodeId, bytes: &[u8]) -> Option<Attestation> {
    let (index, signature) = bytes.split_first_chunk()?;
    Some(Attestation {
        signer,
        index: CommitIndex(u64::from_le_bytes(*index)),
        signature: Signature::from_bytes(*signature.first_chunk()?),
    })
}
