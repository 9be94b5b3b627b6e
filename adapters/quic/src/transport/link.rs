//! Keeping one connection to one peer.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::NodeId;
use kith_core::ordering::Config;
use quinn::Connection;
use tokio::sync::{mpsc, watch};
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, sleep_until};

use super::backlog::Backlog;
use super::backoff::Backoff;
use super::budget::Budget;
use super::hello::{Close, Failure, Greeted, HANDSHAKE_PATIENCE};
use super::session::{Session, Tasks};
use super::{Context, Lane};
use crate::ration::Ration;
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
/// A new connection makes both nodes send again what is open. A correct peer backs off sooner.
const CONNECTION_INTERVAL: Duration = Duration::from_secs(1);
pub(crate) const CONNECTIONS_IN_A_BURST: u32 = 16;
/// The later node of a pair lets the earlier dial first, so that dials seldom cross.
const HEAD_START: Duration = Duration::from_millis(100);
/// Only a connection that has lasted this long resets the backoff.
pub(super) const PROVEN: Duration = Duration::from_secs(2);
/// A failure that repeats is logged again after this long.
const REMINDER: Duration = Duration::from_secs(60);

/// What outlives the connections to a peer.
pub(super) struct Link {
    /// By lane.
    pub(super) budgets: [Budget; 2],
    pub(super) accepted: mpsc::Sender<Greeted>,
    /// That of the session, for the streams that are no part of it.
    pub(super) connection: watch::Sender<Option<Connection>>,
    received_bytes: AtomicU64,
    state: Mutex<State>,
}

struct State {
    session: Option<Arc<Session>>,
    backlog: Backlog,
    /// Until when a dial that has crossed may replace the session.
    unsettled_until: Instant,
    status: LinkStatus,
    /// When the peer was last seen to have sent anything, and the session's count of it then.
    heard: (Instant, u64),
    /// When a mere loss, and when a failure that earns a warning, was last logged.
    logged: [Option<Instant>; 2],
}

impl Link {
    pub(super) fn new(peer: NodeId, config: &Config, accepted: mpsc::Sender<Greeted>) -> Self {
        let vertex_bytes = config.params().max_vertex_bytes as usize;
        let bulk = (BULK_BUDGET_VERTICES * vertex_bytes) + VOTES_BUDGET_BYTES;
        Self {
            budgets: [
                Budget::new(
                    VOTES_BUDGET_BYTES,
                    VOTES_RESERVE_BYTES,
                    VOTES_FRAMES_EACH_SECOND,
                ),
                Budget::new(bulk, BULK_RESERVE_BYTES, BULK_FRAMES_EACH_SECOND),
            ],
            accepted,
            connection: watch::Sender::new(None),
            received_bytes: AtomicU64::new(0),
            state: Mutex::new(State {
                session: None,
                backlog: Backlog::default(),
                unsettled_until: Instant::now(),
                status: LinkStatus::new(peer),
                heard: (Instant::now(), 0),
                logged: [None; 2],
            }),
        }
    }

    pub(super) fn send<'a>(&self, frames: impl Iterator<Item = (Lane, &'a Bytes)>) {
        let (mut state, now) = (lock(&self.state), Instant::now());
        let session = state.session.clone();
        for (lane, frame) in frames {
            match &session {
                Some(session) if session.queues[lane as usize].push(frame) => {
                    state.status.sent_bytes += frame.len() as u64;
                }
                Some(_) => state.status.dropped_messages += 1,
                None => {}
            }
            if session.is_none() || now < state.unsettled_until {
                state.backlog.push(now.into_std(), lane, frame);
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

    /// How long nothing has come from the peer, not even the answer to a ping. It is counted from
    /// the node's start at the most, and is as exact as the calls are frequent.
    pub(super) fn silence(&self) -> Duration {
        let frames = self.session().map(|s| s.connection.stats().frame_rx);
        let count = frames.map(|frames| frames.acks + frames.ping + frames.stream);
        let heard = &mut lock(&self.state).heard;
        if let Some(count) = count.filter(|&count| count != heard.1) {
            *heard = (Instant::now(), count);
        }
        heard.0.elapsed()
    }

    pub(super) fn count_unread(&self) {
        lock(&self.state).status.unread_messages += 1;
    }

    pub(super) fn count_received(&self, bytes: usize) {
        self.received_bytes
            .fetch_add(bytes as u64, Ordering::Relaxed);
    }

    pub(super) fn status(&self) -> LinkStatus {
        let state = lock(&self.state);
        let (session, status) = (state.session.clone(), state.status.clone());
        drop(state);
        let queues = session.iter().flat_map(|session| &session.queues);
        LinkStatus {
            connected: session.is_some(),
            round_trip: session.as_ref().map(|session| session.connection.rtt()),
            queued_bytes: queues.map(|queue| queue.bytes()).sum(),
            received_bytes: self.received_bytes.load(Ordering::Relaxed),
            ..status
        }
    }

    pub(super) fn delay(&self) -> Option<Duration> {
        let session = self.session()?;
        let frame_time = lock(&session.pace).frame_time(std::time::Instant::now());
        Some(session.connection.rtt().max(frame_time))
    }

    pub(super) fn disconnect(&self) {
        if let Some(session) = lock(&self.state).session.take() {
            session.connection.close(Close::Dropped.code(), b"");
            self.connection.send_replace(None);
        }
    }

    /// Keeps the reason for the status, and logs it unless it is a mere repetition.
    pub(super) fn report(&self, peer: &str, failure: &Failure) {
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

/// The task that dials a peer, and chooses among the connections to it.
struct Keeper {
    context: Arc<Context>,
    peer: NodeId,
    tasks: Tasks,
    connected_at: Instant,
    backoff: Backoff,
    next_dial: Instant,
    connections: Ration,
}

pub(super) async fn maintain(
    context: Arc<Context>,
    peer: NodeId,
    mut accepted: mpsc::Receiver<Greeted>,
) {
    let mut keeper = Keeper {
        context,
        peer,
        tasks: Tasks::new(),
        connected_at: Instant::now(),
        backoff: Backoff::new(),
        next_dial: Instant::now(),
        connections: Ration::new(CONNECTION_INTERVAL * (CONNECTIONS_IN_A_BURST - 1)),
    };
    keeper.dial_in(Duration::ZERO);
    // A dial is never cancelled: the peer may have given up its own connection for this one.
    let mut dial = JoinSet::new();
    loop {
        let idle = keeper.tasks.is_empty() && dial.is_empty();
        tokio::select! {
            Some(greeted) = accepted.recv() => keeper.accept(greeted),
            Some(dialled) = dial.join_next() => match dialled.unwrap_or_else(panicked) {
                Ok(greeted) => keeper.offer(greeted),
                Err(failure) => keeper.fail(&failure),
            },
            Some(ended) = keeper.tasks.join_next() => {
                let Err(failure) = ended.unwrap_or_else(panicked);
                keeper.lose(&failure);
            }
            () = sleep_until(keeper.next_dial), if idle => {
                lock(&keeper.link().state).status.dials += 1;
                let context = keeper.context.clone();
                dial.spawn(async move { context.hello.greet(context.endpoint.connect(peer)).await });
            }
        }
    }
}

impl Keeper {
    fn link(&self) -> &Link {
        &self.context.links[self.peer.index()]
    }

    fn name(&self) -> &str {
        self.context.network.name(self.peer)
    }

    fn is_earlier(&self) -> bool {
        self.context.me < self.peer
    }

    fn dial_in(&mut self, pause: Duration) {
        self.next_dial = Instant::now() + pause + HEAD_START * u32::from(!self.is_earlier());
    }

    fn accept(&mut self, new: Greeted) {
        if self.connections.debt().is_zero() {
            self.connections.spend(CONNECTION_INTERVAL);
            self.offer(new);
        } else {
            let failure = Failure::refuse(&new.connection, "it connects too often".into());
            self.link().report(self.name(), &failure);
        }
    }

    /// Takes the new connection, unless dials have crossed and the earlier node made the old one.
    /// Both ends choose alike, in whichever order they see the two.
    fn offer(&mut self, new: Greeted) {
        let by_earlier = |c: &Connection| c.side().is_client() == self.is_earlier();
        let old = self.link().session();
        if let Some(old) = &old
            && old.incarnation == new.incarnation
            && old.connection.close_reason().is_none()
            && by_earlier(&old.connection)
            && !by_earlier(&new.connection)
        {
            return new.connection.close(Close::Superseded.code(), b"");
        }
        let had_link = old.is_some();
        match old {
            Some(old) => old.connection.close(Close::Superseded.code(), b""),
            None => tracing::info!(peer = self.name(), "connected"),
        }
        // Held until the session is in place, or the answer to `Connected` could be dropped.
        let mut state = lock(&self.context.links[self.peer.index()].state);
        let (session, tasks) = Session::start(&self.context, self.peer, new);
        self.link()
            .connection
            .send_replace(Some(session.connection.clone()));
        let State {
            backlog, status, ..
        } = &mut *state;
        for (lane, frame) in backlog.for_new_connection(Instant::now().into_std(), had_link) {
            session.queues[lane as usize].push(frame);
            status.sent_bytes += frame.len() as u64;
        }
        session.wake_writer();
        state.unsettled_until = Instant::now() + HANDSHAKE_PATIENCE;
        (state.session, state.status.last_error) = (Some(session), None);
        state.status.connections += 1;
        state.heard = (Instant::now(), 0);
        (self.tasks, self.connected_at) = (tasks, Instant::now());
    }

    fn lose(&mut self, failure: &Failure) {
        self.link().disconnect();
        self.tasks = Tasks::new();
        if self.connected_at.elapsed() >= PROVEN {
            self.backoff = Backoff::new();
            lock(&self.link().state).logged = [None; 2];
        }
        self.fail(failure);
    }

    fn fail(&mut self, failure: &Failure) {
        self.link().report(self.name(), failure);
        let pause = self.backoff.next_pause();
        self.dial_in(pause);
    }
}

fn panicked<T>(error: JoinError) -> Result<T, Failure> {
    Err(Failure::Lost(error.to_string()))
}
