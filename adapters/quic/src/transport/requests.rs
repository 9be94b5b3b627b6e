//! Requests, each on a stream of its own that also carries the response. Followers and guests get one
//! share of the node's memory and time, and peers another, so that neither can hold up the other.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::replica::{Channel, Packet};
use quinn::{Connection, ReadToEndError, RecvStream, SendStream};
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::endpoint::Endpoint;
use super::rate::RateLimiter;
use super::resolver::Resolver;
use super::session::Session;
use super::{Arrival, Context, Credit, Key, Link, signatures, tls};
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
    requests: Mutex<RateLimiter>,
    /// Each response holds a clone, from when it is made until it proves small or has been taken.
    pub(super) large_responses: Arc<()>,
}

impl Share {
    pub(super) fn new() -> Self {
        Self {
            requests: Mutex::new(RateLimiter::new(Duration::from_millis(100))),
            large_responses: Arc::default(),
        }
    }

    pub(super) fn is_spent(&self) -> bool {
        Arc::strong_count(&self.large_responses) > MAX_LARGE_RESPONSES
    }
}

/// With its place among the large ones.
type Response = (Packet, Arc<()>);

/// The requests that have come on one connection, and wait for their response.
#[derive(Default)]
pub(crate) struct Calls(Mutex<BTreeMap<u64, oneshot::Sender<Response>>>);

impl Calls {
    fn open(&self) -> (u64, oneshot::Receiver<Response>) {
        // One count for all connections, so that a late response finds no call of the next.
        static NUMBERS: AtomicU64 = AtomicU64::new(0);
        let (number, (sender, response)) =
            (NUMBERS.fetch_add(1, Ordering::Relaxed), oneshot::channel());
        let mut calls = lock(&self.0);
        calls.retain(|_, call| !call.is_closed());
        calls.insert(number, sender);
        (number, response)
    }

    pub(crate) fn respond(&self, number: u64, response: Response) {
        if let Some(call) = lock(&self.0).remove(&number) {
            let _ = call.send(response);
        }
    }
}

struct Caller {
    context: Arc<Context>,
    link: Arc<Link>,
    session: Arc<Session>,
    /// For the bytes of its open requests. A longer one, which a later epoch allows, takes all.
    budget: (Arc<Semaphore>, usize),
    /// Held until the caller has its bulky response.
    bulky: tokio::sync::Mutex<()>,
}

/// Takes the requests that come on the connection of `session`.
pub(super) async fn serve(context: Arc<Context>, link: Arc<Link>, session: Arc<Session>) {
    let (connection, bytes) = (session.connection.clone(), context.max_request_bytes());
    let caller = Arc::new(Caller {
        context,
        link,
        session,
        budget: (Arc::new(Semaphore::new(bytes)), bytes),
        bulky: tokio::sync::Mutex::default(),
    });
    let mut handlers = JoinSet::new();
    connection.set_max_concurrent_bi_streams(MAX_REQUESTS.into());
    while let Ok((send, receive)) = connection.accept_bi().await {
        let debt = {
            let mut limiter = lock(&caller.context.share_of(&caller.link).requests);
            limiter.spend(Duration::from_secs(1) / REQUESTS_EACH_SECOND);
            limiter.debt()
        };
        if !debt.is_zero() {
            sleep(debt).await;
        }
        while handlers.try_join_next().is_some() {}
        // QUIC's own count leaves out a stream that was ended while its request is in hand.
        if handlers.len() < 2 * MAX_REQUESTS as usize && caller.link.access().may_ask() {
            handlers.spawn(caller.clone().handle(send, receive));
        }
    }
}

impl Caller {
    async fn handle(self: Arc<Self>, send: SendStream, mut receive: RecvStream) -> Option<()> {
        let (context, mut length) = (&self.context, [0; 4]);
        receive.read_exact(&mut length).await.ok()?;
        let length = u32::from_le_bytes(length) as usize;
        (length <= context.max_request_bytes()).then_some(())?;
        let (budget, most) = self.budget.clone();
        let share = (budget.try_acquire_many_owned(length.min(most) as u32)).ok()?;
        let mut body = vec![0; length];
        receive.read_exact(&mut body).await.ok()?;
        if body == signatures::SUBSCRIPTION {
            drop(share);
            return signatures::publish(context, &self.link, &self.session, send, receive).await;
        }
        drop(self.bulky.lock().await);
        let (number, response) = self.session.calls.open();
        let request = Packet::from_body(Channel::Request(number), body.into());
        (context.deliver)(self.link.key, Arrival::Packet(request), None);
        let (response, place) = response.await.ok()?;
        let [_, body] = response.body();
        drop((share, response));
        let _place = (body.len() > LARGE_BYTES).then_some(place);
        self.respond(send, body).await
    }

    async fn respond(&self, mut send: SendStream, body: Bytes) -> Option<()> {
        let is_bulky = body.len() > BULKY_BYTES;
        if is_bulky && timeout(Duration::ZERO, send.stopped()).await.is_ok() {
            return None;
        }
        let _only = is_bulky.then(|| self.bulky.try_lock()).transpose().ok()?;
        // Receipts go first.
        let _ = send.set_priority(-i32::from(is_bulky));
        let is_taken = timeout(PATIENCE, async {
            send.write_chunk(body).await.is_ok()
                && send.finish().is_ok()
                && matches!(send.stopped().await, Ok(None))
        });
        // QUIC keeps a response that is given up halfway for as long as the caller likes.
        if (is_taken.await).map_or(true, |is_taken| is_bulky && !is_taken) {
            self.session.connection.close(0u32.into(), b"");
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
    /// Delivers the response, or an empty one.
    pub(super) async fn ask(&self, link: &Link, number: u64, request: Packet, credit: Credit) {
        let channel = Channel::Response(number);
        let response = timeout(PATIENCE, self.fetch(link, request, channel)).await;
        let none = || (link.key, Packet::from_body(channel, Bytes::new()));
        let (from, response) = response.ok().flatten().unwrap_or_else(none);
        (self.deliver)(from, Arrival::Packet(response), credit);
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
    async fn dial_successor(&self, link: &Link) -> Option<super::hello::Greeted> {
        (link.last_error()).filter(|error| error.contains(tls::WRONG_KEY))?;
        self.latest().holder_of(link.key)?;
        let address = link.terms.borrow().address.clone()?;
        let resolver = Resolver::new(&address, self.lookup.clone());
        let greeted = self.dial(tls::ANY_KEY, &resolver).await.ok()?;
        (greeted.theirs.latest > self.hello().latest).then_some(greeted)
    }

    fn max_request_bytes(&self) -> usize {
        lock(&self.peers).max_body_bytes(Channel::Request(0))
    }

    pub(super) fn share_of(&self, link: &Link) -> &Share {
        &self.shares[usize::from(link.access().is_contact)]
    }
}
