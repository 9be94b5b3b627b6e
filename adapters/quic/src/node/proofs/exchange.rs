//! Two voters send each other their signatures, beside the streams of ordering.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use kith_core::CommitIndex;
use kith_core::proof::{Attestation, Signature};
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep};

use super::{HASTE, QUEUED_SIGNATURES, Shared, blocking};
use crate::lock;
use crate::node::place::Place;
use crate::node::request::Request;
use crate::ration::Ration;
use crate::transport::{Key, Link};

/// A peer that is an epoch behind may not know this node yet.
const RETRY_PAUSE: Duration = Duration::from_secs(1);
/// What a signature or a wish for haste takes from a peer's time. A correct peer sends
/// 50 a second, and one for each milestone.
const ITEM_COST: Duration = Duration::from_millis(2);
const BURST: Duration = Duration::from_secs(1);
/// An index and a signature.
const SIGNATURE_BYTES: usize = 72;

/// Takes the signatures that come over `connection`, from when both its ends vote.
pub(in crate::node) async fn collect(
    shared: &Arc<Shared>,
    link: &Link,
    connection: &Connection,
) -> Infallible {
    loop {
        let has_both = |place: &Place| place.voter().and(place.epoch.holder_of(link.key)).is_some();
        shared.once_placed(has_both).await;
        match subscribe(shared, link, connection).await {
            Some(FalseSignature) => return std::future::pending().await,
            None => sleep(RETRY_PAUSE).await,
        }
    }
}

struct FalseSignature;

/// A peer counts as subscribed until this is dropped.
struct Subscription<'a>(&'a Shared, Key, &'a Connection);

impl Drop for Subscription<'_> {
    fn drop(&mut self) {
        let is_this = |key: &Key, other: &Connection| {
            *key == self.1 && other.stable_id() == self.2.stable_id()
        };
        lock(&self.0.notary.subscribed).retain(|key, other| !is_this(key, other));
    }
}

async fn pay(ration: &mut Ration) {
    ration.spend(ITEM_COST);
    if !ration.debt().is_zero() {
        sleep(ration.debt()).await;
    }
}

async fn subscribe(
    shared: &Arc<Shared>,
    link: &Link,
    connection: &Connection,
) -> Option<FalseSignature> {
    // A name outlasts a change of key, and the signatures run on across epochs.
    let peer = link.name()?;
    let (mut send, mut receive) = Request::Subscribe.send(connection).await?;
    lock(&shared.notary.subscribed).insert(link.key, connection.clone());
    let _subscription = Subscription(shared, link.key, connection);
    // The stream is read even while this node lacks the commits, or QUIC would end the connection.
    let (queue, mut unchecked) = mpsc::channel(QUEUED_SIGNATURES);
    let read = async {
        let (mut bytes, mut ration) = ([0; SIGNATURE_BYTES], Ration::new(BURST));
        loop {
            receive.read_exact(&mut bytes).await.ok()?;
            let _ = queue.try_send(decode(&bytes)?);
            pay(&mut ration).await;
        }
    };
    let check = async {
        loop {
            let (index, signature) = unchecked.recv().await?;
            shared.feed.reach(index).await.then_some(())?;
            let volume = shared.notary.open_volume(shared.handovers.number_at(index));
            let read = move |shared: &Shared| shared.volume_at(index).zip(shared.digest_of(index));
            let found = match volume.zip(shared.feed.recent_digest(index)) {
                None => blocking(shared, read).await?,
                recent => recent,
            };
            if let Some((volume, digest)) = found.filter(|(volume, _)| volume.verifier.is_some())
                && let Some(signer) = volume.epoch.trust().find(&peer)
                && let attestation = (Attestation {
                    signer,
                    index,
                    signature,
                })
                && !shared.notary.check_and_keep(&volume, attestation, digest)
            {
                tracing::warn!(
                    peer,
                    "a peer's signature does not hold for this node's commit {index}"
                );
                return Some(FalseSignature);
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

/// Serves a peer's subscription.
pub(in crate::node) async fn publish(
    shared: &Shared,
    mut send: SendStream,
    mut receive: RecvStream,
) -> Option<()> {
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

fn decode(bytes: &[u8]) -> Option<(CommitIndex, Signature)> {
    let (index, signature) = bytes.split_first_chunk()?;
    let index = CommitIndex(u64::from_le_bytes(*index));
    Some((index, Signature::from_bytes(*signature.first_chunk()?)))
}
