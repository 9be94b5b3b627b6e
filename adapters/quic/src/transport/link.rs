//! What outlives the connections to one key.

use std::net::IpAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use kith_core::replica::{Guest, Peer};
use tokio::sync::{Semaphore, mpsc, watch};
use tokio::time::Instant;

use super::backlog::Backlog;
use super::budget::Budget;
use super::hello::{Close, Failure, Greeted, HANDSHAKE_PATIENCE};
use super::requests::MAX_REQUESTS;
use super::session::Session;
use super::{Frame, Key, Lane};
use crate::{LinkStatus, lock};

/// What may have been read from a peer and not yet stepped in.
const VOTES_BUDGET_BYTES: usize = 256 << 10;
const BULK_BUDGET_VERTICES: usize = 2;
/// What may be read beyond that while the node is held up. It takes all the answers that a node
/// which is catching up can expect from one peer, beside that peer's own vertices.
const VOTES_RESERVE_BYTES: usize = 1 << 20;
const BULK_RESERVE_BYTES: usize = 32 << 20;
/// Many times what a correct peer sends, even to a node that is catching up.
const VOTES_FRAMES_EACH_SECOND: u32 = 50_000;
const BULK_FRAMES_EACH_SECOND: u32 = 200_000;
/// A failure that repeats is logged again after this long.
const REMINDER: Duration = Duration::from_secs(60);

/// What the other end is to this node. It changes while the link stays up, as when a follower gets a seat.
#[derive(Clone, Default)]
pub(super) struct Terms {
    /// `None` for a visitor, whose link ends with its connection.
    pub(super) peer: Option<Peer>,
    pub(super) may_follow: bool,
    /// Present while it is a guest.
    pub(super) visit: Option<Visit>,
}

#[derive(Clone, Copy)]
pub(super) struct Visit {
    pub(super) kind: Guest,
    pub(super) host: IpAddr,
    pub(super) since: Instant,
}

impl Terms {
    pub(super) fn is_contact(&self) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.is_contact)
    }

    /// Whether frames pass.
    pub(super) fn trades(&self) -> bool {
        self.is_contact() || self.visit.is_some()
    }

    pub(super) fn may_ask(&self) -> bool {
        self.is_contact() || self.may_follow || self.visit.is_some_and(|v| v.kind.may_ask())
    }
}

pub(super) struct Link {
    pub(super) key: Key,
    pub(super) terms: watch::Sender<Terms>,
    /// By lane.
    pub(super) budgets: [Budget; 2],
    pub(super) offers: mpsc::Sender<Greeted>,
    /// For this node's open requests to it.
    pub(super) requests: Arc<Semaphore>,
    received_bytes: AtomicU64,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    session: Option<Arc<Session>>,
    /// The connection that the node was last told of, until it is told of its end.
    announced: Option<usize>,
    backlog: Backlog,
    /// Until when a dial that has crossed may replace the session.
    unsettled_until: Option<Instant>,
    status: LinkStatus,
    /// How many frames of QUIC had come in the session at the last look.
    heard: u64,
    /// When a mere loss, and when a failure that earns a warning, was last logged.
    logged: [Option<Instant>; 2],
}

fn bulk_budget_bytes(vertex_bytes: usize) -> usize {
    BULK_BUDGET_VERTICES * vertex_bytes + VOTES_BUDGET_BYTES
}

impl Link {
    pub(super) fn new(
        key: Key,
        terms: Terms,
        vertex_bytes: usize,
        offers: mpsc::Sender<Greeted>,
    ) -> Self {
        let bulk = bulk_budget_bytes(vertex_bytes);
        Self {
            key,
            terms: watch::Sender::new(terms),
            budgets: [
                Budget::new(
                    VOTES_BUDGET_BYTES,
                    VOTES_RESERVE_BYTES,
                    VOTES_FRAMES_EACH_SECOND,
                ),
                Budget::new(bulk, BULK_RESERVE_BYTES, BULK_FRAMES_EACH_SECOND),
            ],
            offers,
            requests: Arc::new(Semaphore::new(2 * MAX_REQUESTS as usize)),
            received_bytes: AtomicU64::new(0),
            state: Mutex::default(),
        }
    }

    /// For an epoch with another limit on vertices.
    pub(super) fn resize(&self, vertex_bytes: usize) {
        self.budgets[Lane::Bulk as usize].resize(bulk_budget_bytes(vertex_bytes));
        self.session()
            .inspect(|session| session.resize(vertex_bytes));
    }

    pub(super) fn terms(&self) -> watch::Ref<'_, Terms> {
        self.terms.borrow()
    }

    /// Waits until its terms pass `test`.
    pub(super) async fn once(&self, test: impl Fn(&Terms) -> bool) {
        // The sender is part of `self`.
        drop(self.terms.subscribe().wait_for(test).await);
    }

    pub(super) fn is_contact(&self) -> bool {
        self.terms().is_contact()
    }

    pub(super) fn name(&self) -> Option<String> {
        Some(self.terms().peer.as_ref()?.name.clone())
    }

    /// Where to dial it, if at all.
    pub(super) fn address(&self) -> Option<String> {
        self.terms().peer.as_ref()?.address.clone()
    }

    /// Whether it takes a follower's place: it has dialled and is connected, or is about to be.
    pub(super) fn follows(&self) -> bool {
        let has_dialled = || (self.session()).is_some_and(|s| s.connection.side().is_server());
        let terms = self.terms().clone();
        // A visitor's link is there for no other reason.
        terms.may_follow && !terms.is_contact() && (terms.peer.is_none() || has_dialled())
    }

    /// Ends a guest's stay. It keeps its link only if it has another reason to be there.
    pub(super) fn dismiss(&self) {
        self.terms.send_modify(|terms| terms.visit = None);
    }

    pub(super) fn send<'a>(&self, frames: impl Iterator<Item = &'a Frame>) {
        let (mut state, now) = (lock(&self.state), Instant::now());
        let session = state.session.clone();
        for frame in frames {
            match &session {
                Some(session) if session.push(frame) => {
                    state.status.sent_bytes += frame.len() as u64
                }
                Some(_) => state.status.dropped_messages += 1,
                None => {}
            }
            if session.is_none() || Some(now) < state.unsettled_until {
                state.backlog.push(now.into_std(), frame);
            } else {
                state.backlog = Backlog::default();
            }
        }
        drop(state);
        session.inspect(|session| session.wake_writer());
    }

    pub(super) fn session(&self) -> Option<Arc<Session>> {
        lock(&self.state).session.clone()
    }

    /// Makes the session that `start` gives the link's, and begins it with the backlog.
    pub(super) fn connect<T>(&self, start: impl FnOnce() -> (Arc<Session>, T)) -> T {
        // Held until the session is in place, or the answer to `Connected` could be dropped.
        let state = &mut *lock(&self.state);
        let ((session, tasks), now) = (start(), Instant::now());
        let backlog = (state.backlog).for_new_connection(now.into_std(), state.session.is_some());
        for frame in backlog {
            session.push(frame);
            state.status.sent_bytes += frame.len() as u64;
        }
        session.wake_writer();
        state.unsettled_until = Some(now + HANDSHAKE_PATIENCE);
        (state.session, state.status.last_error) = (Some(session), None);
        state.status.connections += 1;
        state.heard = 0;
        tasks
    }

    /// Calls `tell` unless `session` has ended. Under the lock, news of two sessions cannot cross.
    pub(super) fn announce(&self, session: &Session, tell: impl FnOnce()) {
        let mut state = lock(&self.state);
        if (state.session.as_deref()).is_some_and(|now| std::ptr::eq(now, session)) {
            state.announced = Some(session.connection.stable_id());
            tell();
        }
    }

    /// Calls `tell` if `session` is the last that was announced.
    pub(super) fn announce_end(&self, session: &Session, tell: impl FnOnce()) {
        let (mut state, id) = (lock(&self.state), session.connection.stable_id());
        if state.announced.take_if(|last| *last == id).is_some() {
            tell();
        }
    }

    /// How long an answer takes: a round trip, or a vertex's time on the wire if that is longer.
    /// `None` if nothing has come since the last call, not even the answer to a ping.
    pub(super) fn fresh_delay(&self) -> Option<Duration> {
        let session = self.session()?;
        let stats = session.connection.stats();
        let count = stats.frame_rx.acks + stats.frame_rx.ping + stats.frame_rx.stream;
        let frame_time = lock(&session.pace).frame_time(std::time::Instant::now());
        let is_fresh = std::mem::replace(&mut lock(&self.state).heard, count) != count;
        is_fresh.then(|| stats.path.rtt.max(frame_time))
    }

    pub(super) fn count(&self, count: impl FnOnce(&mut LinkStatus)) {
        count(&mut lock(&self.state).status);
    }

    pub(super) fn count_received(&self, bytes: usize) {
        self.received_bytes
            .fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn status(&self) -> LinkStatus {
        let state = lock(&self.state);
        let (session, mut status) = (state.session.clone(), state.status.clone());
        drop(state);
        let queues = session.iter().flat_map(|session| &session.queues);
        status.connected = session.is_some();
        status.round_trip = session.as_ref().map(|session| session.connection.rtt());
        status.queued_bytes = queues.map(|queue| queue.bytes()).sum();
        status.received_bytes = self.received_bytes.load(Ordering::Relaxed);
        status
    }

    pub(super) fn disconnect(&self) {
        if let Some(session) = lock(&self.state).session.take() {
            session.connection.close(Close::Dropped.code(), b"");
        }
    }

    /// The next failure is news.
    pub(super) fn forget_failures(&self) {
        lock(&self.state).logged = [None; 2];
    }

    /// Keeps the reason for the status, and logs it unless it is a mere repetition, or a visitor's.
    pub(super) fn report(&self, failure: &Failure) {
        let Some(peer) = self.name() else { return };
        let refused = matches!(failure, Failure::Refused(_));
        let is_warning = refused || matches!(failure, Failure::Local(_));
        let mut state = lock(&self.state);
        if state.session.is_some() && !refused {
            return;
        }
        state.status.last_error = Some(failure.to_string());
        let logged = &mut state.logged[usize::from(is_warning)];
        if logged.is_some_and(|then| then.elapsed() < REMINDER) {
            return;
        }
        *logged = Some(Instant::now());
        drop(state);
        match failure {
            Failure::Refused(_) | Failure::Local(_) => tracing::warn!(peer, "no link: {failure}"),
            Failure::Lost(_) => tracing::info!(peer, "no link: {failure}"),
            Failure::Superseded => tracing::debug!(peer, "no link: {failure}"),
        }
    }
}
