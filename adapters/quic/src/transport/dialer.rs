//! The task that dials one key, and chooses among the connections to it.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

use kith_core::NodeId;
use quinn::Connection;
use tokio::sync::mpsc;
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep_until};

use super::endpoint::CONNECTION_WINDOW_BYTES;
use super::hello::{Close, Failure, Greeted};
use super::resolver::Resolver;
use super::session::{Session, Tasks};
use super::{Context, Key, Link, Throttle};

/// A new connection makes both nodes send again what is open. A correct peer backs off sooner.
const CONNECTION_INTERVAL: Duration = Duration::from_secs(1);
pub(crate) const CONNECTIONS_IN_A_BURST: u32 = 16;
const BURST_MICROS: u64 =
    (CONNECTIONS_IN_A_BURST - 1) as u64 * CONNECTION_INTERVAL.as_micros() as u64;
/// The later node of a pair lets the earlier dial first, so that dials seldom cross.
const HEAD_START: Duration = Duration::from_millis(100);
/// The pause between dials doubles from the first to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(50);
const LONGEST_PAUSE: Duration = Duration::from_secs(8);
/// Only a connection that has lasted this long resets the pause.
const PROVEN: Duration = Duration::from_secs(2);
/// What a visitor may have sent that has not been read.
const VISITOR_WINDOW_BYTES: u32 = 256 << 10;

struct Dialer {
    context: Arc<Context>,
    link: Arc<Link>,
    /// Present if the key is to be dialled.
    resolver: Option<Arc<Resolver>>,
    tasks: Tasks,
    connected_at: Instant,
    pause: Duration,
    next_dial: Instant,
    connections: Throttle<BURST_MICROS>,
}

pub(super) async fn maintain(
    context: Arc<Context>,
    link: Arc<Link>,
    mut offered: mpsc::Receiver<Greeted>,
) {
    let mut terms = link.terms.subscribe();
    let mut dialer = Dialer {
        context,
        link,
        resolver: None,
        tasks: Tasks::new(),
        connected_at: Instant::now(),
        pause: FIRST_PAUSE,
        next_dial: Instant::now(),
        connections: Throttle::new(),
    };
    dialer.apply_terms();
    // A dial is never cancelled: the peer may have given up its own connection for this one.
    let mut dial = JoinSet::new();
    while !(dialer.tasks.is_empty() && dialer.context.forget(&dialer.link)) {
        let to_dial = (dialer.resolver.clone()).filter(|_| dial.is_empty() && dialer.needs_dial());
        let visit = dialer.link.terms().visit;
        let stay_ends = visit.and_then(|visit| Some(visit.since + visit.kind.stay()?));
        tokio::select! {
            Some(greeted) = offered.recv() => dialer.accept(greeted),
            Ok(()) = terms.changed() => dialer.apply_terms(),
            Some(dialled) = dial.join_next() => match dialled.unwrap_or_else(panicked) {
                Ok(greeted) => dialer.offer(greeted),
                Err(failure) => dialer.fail(&failure),
            },
            Some(ended) = dialer.tasks.join_next() => {
                let Err(failure) = ended.unwrap_or_else(panicked);
                dialer.lose(&failure);
            }
            () = sleep_until(dialer.next_dial), if to_dial.is_some() => {
                dialer.link.count(|all| all.dials += 1);
                let (context, key) = (dialer.context.clone(), dialer.link.key);
                to_dial.map(|resolver| dial.spawn(async move { context.dial(key, &resolver).await }));
            }
            () = sleep_until(stay_ends.unwrap_or(dialer.next_dial)), if stay_ends.is_some() => dialer.link.dismiss(),
        }
    }
}

impl Context {
    pub(super) async fn dial(&self, key: Key, resolver: &Resolver) -> Result<Greeted, Failure> {
        let own_key = self.endpoint.keys().presented();
        let connection = self.endpoint.connect_to(key, resolver).await?;
        self.hello().greet(connection, own_key).await
    }
}

impl Dialer {
    /// Both ends must agree: the nodes of the genesis by position, and then the others by key.
    fn is_earlier(&self, own_key: Key) -> bool {
        let rank = |key| {
            let position = self.context.genesis.holder_of(key);
            (position.unwrap_or(NodeId(u16::MAX)), key)
        };
        rank(own_key) < rank(self.link.key)
    }

    fn dial_in(&mut self, pause: Duration) {
        let is_later = !self.is_earlier(self.context.endpoint.keys().presented());
        self.next_dial = Instant::now() + pause + HEAD_START * u32::from(is_later);
    }

    /// A connection under a key that this node has given up stays until there is another.
    fn needs_dial(&self) -> bool {
        let keys = self.context.endpoint.keys();
        let session = self.link.session();
        session.is_none_or(|session| keys.is_older(session.own_key, keys.presented()))
    }

    fn apply_terms(&mut self) {
        let address = self.link.address();
        if address.as_ref() != self.resolver.as_ref().map(|resolver| &resolver.address) {
            let resolver = |address| Arc::new(Resolver::new(address, self.context.lookup.clone()));
            (self.resolver, self.pause) = (address.as_deref().map(resolver), FIRST_PAUSE);
            self.dial_in(Duration::ZERO);
        }
        let Some(session) = self.link.session() else {
            return;
        };
        let (connection, terms) = (&session.connection, self.link.terms().clone());
        if terms.peer.is_none() && !terms.may_follow && terms.visit.is_none() {
            connection.close(Close::Dropped.code(), b"");
        }
        let window = match terms.peer {
            Some(_) => CONNECTION_WINDOW_BYTES,
            None => VISITOR_WINDOW_BYTES,
        };
        connection.set_receive_window(window.into());
    }

    fn accept(&mut self, new: Greeted) {
        if self.connections.try_spend(CONNECTION_INTERVAL) {
            self.offer(new);
        } else {
            self.link.report(&Failure::too_often(&new.connection));
        }
    }

    /// Whether the old connection stays: it is under a later key of this node, or dials have crossed
    /// and the earlier node made it. Both ends choose alike, in whichever order they see the two.
    fn prefers(&self, old: &Session, new: &Greeted) -> bool {
        let by_earlier = |c: &Connection| c.side().is_client() == self.is_earlier(new.own_key);
        let is_better = match old.own_key == new.own_key {
            true => by_earlier(&old.connection) && !by_earlier(&new.connection),
            false => (self.context.endpoint.keys()).is_older(new.own_key, old.own_key),
        };
        is_better
            && old.theirs.incarnation == new.theirs.incarnation
            && old.connection.close_reason().is_none()
    }

    fn offer(&mut self, new: Greeted) {
        match (self.link.session(), self.link.name()) {
            (Some(old), _) if self.prefers(&old, &new) => {
                return new.connection.close(Close::Superseded.code(), b"");
            }
            (Some(old), _) => old.connection.close(Close::Superseded.code(), b""),
            (None, Some(peer)) => tracing::info!(peer, "connected"),
            (None, None) => {}
        }
        let (context, link) = (&self.context, &self.link);
        self.tasks = link.connect(|| Session::start(context, link, new));
        self.connected_at = Instant::now();
        self.apply_terms();
    }

    fn lose(&mut self, failure: &Failure) {
        self.link.disconnect();
        self.tasks = Tasks::new();
        if self.connected_at.elapsed() >= PROVEN {
            self.pause = FIRST_PAUSE;
            self.link.forget_failures();
        }
        self.fail(failure);
    }

    fn fail(&mut self, failure: &Failure) {
        self.link.report(failure);
        // Up to half is taken off at random, so that nodes do not dial in step.
        let jitter = RandomState::new().hash_one(()) as u8;
        self.dial_in(self.pause - self.pause * u32::from(jitter) / 512);
        self.pause = (2 * self.pause).min(LONGEST_PAUSE);
    }
}

/// The link and its session hold each other.
impl Drop for Dialer {
    fn drop(&mut self) {
        self.link.disconnect();
    }
}

fn panicked<T>(error: JoinError) -> Result<T, Failure> {
    Err(Failure::Lost(error.to_string()))
}
