//! The open connections: how many there may be, and which makes way for a newcomer.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::process::{Resource, getrlimit};
use tokio::sync::SetOnce;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep};

use crate::lock;

pub(super) const MAX_CONNECTIONS: usize = 1024;
const MIN_CONNECTIONS: usize = 4;
/// Clients get half of the process's descriptors beyond these.
const RESERVED_DESCRIPTORS: u64 = 64;
/// A connection is safe for this long after it has opened, or has begun or ended a request.
const GRACE: Duration = Duration::from_millis(100);
const POLL: Duration = Duration::from_millis(5);
const LOG_PERIOD: Duration = Duration::from_secs(60);

/// The servers in this process, which share its descriptors.
static SERVERS: AtomicUsize = AtomicUsize::new(0);

/// What a connection tells the pool, and learns from it.
pub(super) struct Seat {
    /// `None` while the node owes it the answer to a submission.
    quiet_since: Mutex<Option<Instant>>,
    hang_up: SetOnce<()>,
    is_crowded: Arc<AtomicBool>,
}

impl Seat {
    pub(super) fn note_activity(&self) {
        *lock(&self.quiet_since) = Some(Instant::now());
    }

    /// Keeps it open until its next activity, since a client must learn what became of its transaction.
    pub(super) fn hold(&self) {
        *lock(&self.quiet_since) = None;
    }

    pub(super) fn note_hang_up(&self) {
        let _ = self.hang_up.set(());
    }

    /// Waits until the client has closed its end.
    pub(super) async fn hung_up(&self) {
        self.hang_up.wait().await;
    }

    pub(super) fn is_crowded(&self) -> bool {
        self.is_crowded.load(Ordering::Relaxed)
    }
}

pub(crate) struct ConnectionPool {
    max_connections: usize,
    tasks: JoinSet<()>,
    seats: Vec<(Arc<Seat>, AbortHandle)>,
    is_crowded: Arc<AtomicBool>,
    logged_at: Option<Instant>,
}

impl ConnectionPool {
    pub(crate) fn of_at_most(max_connections: usize) -> Self {
        SERVERS.fetch_add(1, Ordering::Relaxed);
        Self {
            max_connections,
            tasks: JoinSet::new(),
            seats: Vec::new(),
            is_crowded: Arc::default(),
            logged_at: None,
        }
    }

    fn cap(&self) -> usize {
        let descriptors = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let for_clients = descriptors.saturating_sub(RESERVED_DESCRIPTORS) / 2;
        let share = for_clients / SERVERS.load(Ordering::Relaxed) as u64;
        (share.min(self.max_connections as u64) as usize).max(MIN_CONNECTIONS)
    }

    /// Runs a new connection. If there is no room, one whose client has hung up goes, or else the one
    /// that has been quiet for longest.
    pub(super) async fn admit<F>(&mut self, converse: impl FnOnce(Arc<Seat>) -> F)
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let cap = self.cap();
        let is_full = self.count() >= cap;
        self.is_crowded.store(is_full, Ordering::Relaxed);
        if is_full && self.logged_at.is_none_or(|at| at.elapsed() >= LOG_PERIOD) {
            self.logged_at = Some(Instant::now());
            tracing::warn!("HTTP is at its cap of {cap} connections, so the quietest are closed");
        }
        while self.count() >= cap {
            if self.close_quietest() {
                // Its descriptor is free only once the task has ended.
                self.tasks.join_next().await;
            } else {
                sleep(POLL).await;
            }
        }
        let seat = Arc::new(Seat {
            quiet_since: Mutex::new(Some(Instant::now())),
            hang_up: SetOnce::new(),
            is_crowded: self.is_crowded.clone(),
        });
        let task = self.tasks.spawn(converse(seat.clone()));
        self.seats.push((seat, task));
    }

    fn count(&mut self) -> usize {
        while self.tasks.try_join_next().is_some() {}
        if self.seats.len() > self.tasks.len() {
            self.seats.retain(|(_, task)| !task.is_finished());
        }
        self.tasks.len()
    }

    fn close_quietest(&mut self) -> bool {
        let gone = self.seats.iter().position(|(s, _)| s.hang_up.initialized());
        let seats = self.seats.iter().enumerate();
        let quiet = seats.filter_map(|(at, (seat, _))| Some(((*lock(&seat.quiet_since))?, at)));
        let quietest = quiet.min().filter(|(since, _)| since.elapsed() >= GRACE);
        let chosen = gone.or(quietest.map(|(_, at)| at));
        let closed = chosen.map(|at| self.seats.swap_remove(at).1.abort());
        closed.is_some()
    }

    /// Gives the answers that are under way a moment, and then closes all connections.
    pub(super) async fn dismiss(mut self) {
        let is_owed = |(seat, task): &(Arc<Seat>, AbortHandle)| {
            !task.is_finished() && lock(&seat.quiet_since).is_none()
        };
        if self.seats.iter().any(is_owed) {
            sleep(GRACE).await;
        }
        self.tasks.shutdown().await;
    }
}

impl Drop for ConnectionPool {
    fn drop(&mut self) {
        SERVERS.fetch_sub(1, Ordering::Relaxed);
    }
}
