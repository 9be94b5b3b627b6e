//! Requests, each on a stream of its own that also carries the response. Followers and guests get one
//! share of the node's memory and time, and peers another, so that neither can hold up the other.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::replica::{Channel, Packet};
use quinn::{Connection, ReadToEndError, RecvStream, SendStream};
use tokio::io::AsyncReadExt;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::endpoint::Endpoint;
use super::hello::Greeted;
use super::resolver::Resolver;
use super::session::Session;
use super::{Context, Key, Link, Throttle, signatures, tls};
use crate::lock;

/// The requests that one caller may have open.
pub(super) const MAX_REQUESTS: u32 = 64;
/// For all callers of one kind together.
const REQUESTS_EACH_SECOND: u32 = 20_000;
/// While this many responses of over this size are being sent, the next are kept small.
const MAX_LARGE_RESPONSES: usize = 8;
const LARGE_BYTES: usize = 64 << 10;
/// A caller has one response of over this size on its way, and loses its connection if it gives that up.
const BULKY_BYTES: usize = 8 << 10;
/// For a response to come, and for a caller to take one.
const PATIENCE: Duration = Duration::from_secs(60);

/// What all callers of one kind share.
pub(super) struct Share {
    requests: Throttle<100_000>,
    /// Each response holds a clone, from when it is made until it proves small or has been taken.
    large_responses: Arc<()>,
}

impl Share {
    pub(super) fn new() -> Self {
        Self {
            requests: Throttle::new(),
            large_responses: Arc::default(),
        }
    }

    pub(super) fn is_spent(&self) -> bool {
        Arc::strong_count(&self.large_responses) > MAX_LARGE_RESPONSES
    }
}

/// With its place among the large ones.
type Response = (Packet, Arc<()>);

/// The requests that have come on one connection.
pub(super) struct Calls {
    /// Those that wait for their response.
    waiting: Mutex<BTreeMap<u64, oneshot::Sender<Response>>>,
    /// For the bytes of the open ones. A longer one, which a later epoch allows, takes all.
    budget: (Semaphore, usize),
    /// Held until the caller has its bulky response.
    bulky: tokio::sync::Mutex<()>,
}

impl Calls {
    pub(super) fn new(context: &Context) -> Self {
        let bytes = context.max_request_bytes();
        Self {
            waiting: Mutex::default(),
            budget: (Semaphore::new(bytes), bytes),
            bulky: tokio::sync::Mutex::default(),
        }
    }
}

impl Session {
    pub(super) async fn serve_requests(self: Arc<Self>) {
        let mut handlers = JoinSet::new();
        (self.connection).set_max_concurrent_bi_streams(MAX_REQUESTS.into());
        while let Ok((send, receive)) = self.connection.accept_bi().await {
            let cost = Duration::from_secs(1) / REQUESTS_EACH_SECOND;
            self.context.share_of(&self.link).requests.pay(cost).await;
            while handlers.try_join_next().is_some() {}
            // QUIC's own count leaves out a stream that was ended while its request is in hand.
            if handlers.len() < 2 * MAX_REQUESTS as usize && self.link.terms().may_ask() {
                handlers.spawn(self.clone().handle(send, receive));
            }
        }
    }

    pub(super) fn respond(&self, number: u64, response: Packet) {
        let place = self.context.share_of(&self.link).large_responses.clone();
        if let Some(call) = lock(&self.calls.waiting).remove(&number) {
            let _ = call.send((response, place));
        }
    }

    async fn handle(self: Arc<Self>, send: SendStream, mut receive: RecvStream) -> Option<()> {
        // One count for all connections, so that a late response finds no call of the next.
        static NUMBERS: AtomicU64 = AtomicU64::new(0);
        let (calls, length) = (&self.calls, receive.read_u32_le().await.ok()? as usize);
        (length <= self.context.max_request_bytes()).then_some(())?;
        let (budget, most) = &calls.budget;
        let share = budget.try_acquire_many(length.min(*most) as u32).ok()?;
        let mut body = vec![0; length];
        receive.read_exact(&mut body).await.ok()?;
        if body == signatures::SUBSCRIPTION {
            drop(share);
            return self.publish(send, receive).await;
        }
        drop(calls.bulky.lock().await);
        let (number, (call, response)) =
            (NUMBERS.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        lock(&calls.waiting).insert(number, call);
        let request = Packet::from_body(Channel::Request(number), body.into());
        self.context.deliver_packet(self.link.key, request, None);
        let (response, place) = response.await.ok()?;
        let chunks = response.chunks();
        drop((share, response));
        self.send_response(send, chunks, place).await
    }

    async fn send_response(
        &self,
        mut send: SendStream,
        mut chunks: Vec<Bytes>,
        place: Arc<()>,
    ) -> Option<()> {
        let bytes: usize = chunks.iter().map(Bytes::len).sum();
        let (_place, is_bulky) = ((bytes > LARGE_BYTES).then_some(place), bytes > BULKY_BYTES);
        if is_bulky && timeout(Duration::ZERO, send.stopped()).await.is_ok() {
            return None;
        }
        let _only = (is_bulky.then(|| self.calls.bulky.try_lock()).transpose()).ok()?;
        // Receipts go first.
        let _ = send.set_priority(-i32::from(is_bulky));
        let is_taken = timeout(PATIENCE, async {
            send.write_all_chunks(&mut chunks).await.is_ok()
                && send.finish().is_ok()
                && matches!(send.stopped().await, Ok(None))
        });
        // QUIC keeps a response that is given up halfway for as long as the caller likes.
        if (is_taken.await).map_or(true, |is_taken| is_bulky && !is_taken) {
            self.connection.close(0u32.into(), b"");
        }
        Some(())
    }
}

/// Sends the body of a request on a new stream, after its length.
pub(crate) async fn open(to: &Connection, body: &[u8]) -> Option<(SendStream, RecvStream)> {
    let frame = [&(body.len() as u32).to_le_bytes()[..], body].concat();
    let (mut send, receive) = to.open_bi().await.ok()?;
    send.write_chunk(frame.into()).await.ok()?;
    Some((send, receive))
}

impl Context {
    /// Delivers the response, or an empty one. Beyond the link's limit the request is lost, and the
    /// replica's patience runs out.
    pub(super) fn ask(self: &Arc<Self>, link: Arc<Link>, number: u64, request: Packet) {
        let Ok(turn) = link.requests.clone().try_acquire_owned() else {
            return;
        };
        let (context, channel) = (self.clone(), Channel::Response(number));
        self.spawn(&mut lock(&self.table), async move {
            let response = timeout(PATIENCE, context.fetch(&link, request, channel)).await;
            let none = || (link.key, Packet::from_body(channel, Bytes::new()));
            let (from, response) = response.ok().flatten().unwrap_or_else(none);
            context.deliver_packet(from, response, Some(turn));
        });
    }

    async fn fetch(&self, link: &Link, request: Packet, channel: Channel) -> Option<(Key, Packet)> {
        // Its streams must last as long as the connection is used.
        let successor;
        let connection = match link.session() {
            Some(session) => session.connection.clone(),
            None => {
                successor = self.dial_successor(link).await?;
                successor.connection.clone()
            }
        };
        let max_bytes = lock(&self.peers).max_body_bytes(channel);
        let (_, mut receive) = open(&connection, &request.body()[1]).await?;
        let response = match receive.read_to_end(max_bytes).await {
            Ok(body) => Packet::from_body(channel, body.into()),
            Err(ReadToEndError::TooLong) => Packet::garbled(channel),
            Err(_) => return None,
        };
        Some((Endpoint::key_of(&connection)?, response))
    }

    /// A voter that has changed its key no longer answers under the old one, and dials no follower. So
    /// a node that has missed the change asks whoever is at the voter's address and claims a later
    /// epoch. From that key the machine takes only a handover, which proves itself.
    async fn dial_successor(&self, link: &Link) -> Option<Greeted> {
        (link.status().last_error).filter(|error| error.contains(tls::WRONG_KEY))?;
        self.latest().holder_of(link.key)?;
        let address = link.address()?;
        let resolver = Resolver::new(&address, self.lookup.clone());
        let greeted = self.dial(tls::ANY_KEY, &resolver).await.ok()?;
        (greeted.theirs.latest > self.hello().latest).then_some(greeted)
    }

    fn max_request_bytes(&self) -> usize {
        lock(&self.peers).max_body_bytes(Channel::Request(0))
    }

    pub(super) fn share_of(&self, link: &Link) -> &Share {
        &self.shares[usize::from(link.is_contact())]
    }
}
