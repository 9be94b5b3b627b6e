//! A running node, as the application holds it.

mod commits;
mod driver;
mod journal;
pub(crate) mod metrics;
mod serve;
mod start;
mod status;
mod submit;

use std::fmt;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, mpsc};

use bytes::Bytes;
use kith_core::ordering::Archive;
use kith_core::{CommitIndex, NodeId};
use kith_store::History;
use tokio::sync::{Semaphore, watch};

pub use self::commits::Commits;
use self::commits::Feed;
use self::driver::Input;
use self::metrics::Metrics;
use self::status::Report;
pub use self::status::{LinkStatus, Status};
pub(crate) use self::submit::WhenFull;
use crate::transport::Transport;
use crate::{Error, Network, Options, SubmitError, lock};

/// A running node. Its methods take `&self`, so share it in an `Arc`.
///
/// The ordering machine and the log have a thread of their own. Links and HTTP run on the runtime
/// that started the node. Dropping the handle stops the node without waiting for it.
pub struct Node {
    pub(crate) shared: Arc<Shared>,
    http_address: Option<SocketAddr>,
    /// Set once the node has let go of its log and its ports.
    outcome: watch::Receiver<Option<Result<(), Error>>>,
}

/// What the handle, the driver and the HTTP routes share.
pub(crate) struct Shared {
    pub(crate) me: NodeId,
    pub(crate) network: Network,
    pub(crate) history: History,
    pub(crate) metrics: Metrics,
    pub(crate) transport: Transport,
    /// It has no bound of its own: each input holds a share of some budget.
    inbox: mpsc::Sender<Input>,
    submit_budget: Arc<Semaphore>,
    feed: Arc<Feed>,
    report: Mutex<Report>,
}

impl Node {
    /// Recovers the node from its log, and starts it on the current tokio runtime.
    pub async fn start(options: Options) -> Result<Self, Error> {
        start::start(options).await
    }

    /// Waits for room in the queue, and then until the transaction is on this node's disk.
    ///
    /// From then on it is committed exactly once, through any restarts, provided that the node
    /// has a live quorum. If this future is dropped, the transaction may or may not be taken.
    pub async fn submit(&self, transaction: impl Into<Bytes>) -> Result<(), SubmitError> {
        self.submit_all(vec![transaction.into()]).await
    }

    /// Like [`submit`](Self::submit), but refuses with
    /// [`Refusal::QueueFull`](kith_core::ordering::Refusal::QueueFull) where that waits for room.
    pub async fn try_submit(&self, transaction: impl Into<Bytes>) -> Result<(), SubmitError> {
        let transactions = vec![transaction.into()];
        self.shared.submit(transactions, WhenFull::Refuse).await
    }

    /// Like [`submit`](Self::submit) for many transactions, in order, at the cost of one.
    pub async fn submit_all(&self, transactions: Vec<Bytes>) -> Result<(), SubmitError> {
        self.shared.submit(transactions, WhenFull::Wait).await
    }

    /// The commits from `first` on. After a restart, name the one after the last that you applied.
    pub fn commits(&self, first: CommitIndex) -> Commits {
        Commits::new(self.shared.feed.clone(), self.shared.history.clone(), first)
    }

    /// The node's state. What comes from the ordering machine is up to one tick old: 50 ms, or up
    /// to 2 s while the links are slow.
    pub fn status(&self) -> Status {
        self.shared.status()
    }

    /// What `GET /metrics` answers, for an application with a server of its own.
    pub fn metrics(&self) -> String {
        self.shared.metrics.render(&self.status())
    }

    /// This node.
    pub fn id(&self) -> NodeId {
        self.shared.me
    }

    /// The network that it belongs to.
    pub fn network(&self) -> &Network {
        &self.shared.network
    }

    /// Where it serves HTTP, if it does.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.http_address
    }

    /// Waits until the node has stopped. The error is why it stopped by itself.
    pub async fn stopped(&self) -> Result<(), Error> {
        let mut outcome = self.outcome.clone();
        let outcome = outcome.wait_for(Option::is_some).await;
        outcome.map_or(Ok(()), |outcome| outcome.clone().unwrap_or(Ok(())))
    }

    /// Stops the node, and waits until its log is closed and its ports are free.
    pub async fn shutdown(&self) -> Result<(), Error> {
        let _ = self.shared.inbox.send(Input::Stop);
        self.stopped().await
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        let _ = self.shared.inbox.send(Input::Stop);
    }
}

impl fmt::Debug for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node")
            .field("name", &self.network().name(self.id()))
            .finish_non_exhaustive()
    }
}

impl Shared {
    pub(crate) fn status(&self) -> Status {
        let report = lock(&self.report).clone();
        let formula = self.network.config().trust().formula(self.me);
        let (links, first_kept) = (self.transport.links(), self.history.first_kept());
        Status::new(report, links, first_kept, formula, self.me)
    }
}
