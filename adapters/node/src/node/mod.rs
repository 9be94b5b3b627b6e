//! A running node, as the application holds it.

mod commits;
mod credentials;
mod disk;
mod driver;
mod epochs;
mod event_log;
mod health;
mod metrics;
mod requests;
mod status;
mod storage;
mod supervisor;
mod watchdog;
mod workers;

use std::fmt;
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use bytes::Bytes;
use kith_core::epochs::{Epoch, Keyring};
use kith_core::proof::Proof;
use kith_core::{CommitIndex, replica};
use kith_store::History;
use tokio::sync::{Semaphore, watch};

pub use self::commits::Commits;
use self::commits::Feed;
use self::driver::Input;
use self::health::Health;
use self::metrics::Metrics;
pub use self::status::{LinkStatus, PeerFault, SourceStatus, Status};
use self::storage::Files;
pub(crate) use self::supervisor::Recovered;
use crate::files::KeyFiles;
use crate::links::Links;
use crate::{Error, Network, Role, SubmitError, Trouble};

/// A running node over links of the type `L`. Its methods take `&self`, so share it in an `Arc`.
///
/// The replica has a thread, and its writes and jobs have a pool. Links and HTTP run on the runtime
/// that started the node. Dropping the handle stops the node without waiting for it.
pub struct Node<L = ()> {
    shared: Arc<Shared>,
    http_address: Option<SocketAddr>,
    /// Set once the node has let go of its log and its ports.
    outcome: watch::Receiver<Option<Result<(), Error>>>,
    /// Whether dropping this handle stops the node.
    is_owner: bool,
    _links: PhantomData<fn() -> L>,
}

/// What the handle, the driver and the node's tasks share.
struct Shared {
    name: String,
    /// As the node was started with it.
    network: Network,
    /// The replica's last.
    status: watch::Sender<Arc<replica::Status>>,
    /// In lower case and without a usual port, as browsers send them. `*` stands for all.
    cors_origins: Vec<String>,
    storage: Arc<Files>,
    keyring: Mutex<Arc<Keyring>>,
    key_files: KeyFiles,
    returned_dir: PathBuf,
    /// The latest files in there.
    returned: Mutex<Vec<PathBuf>>,
    metrics: Metrics,
    links: Arc<dyn Links>,
    /// It has no bound of its own: each input holds a share of some budget.
    inbox: mpsc::Sender<Input>,
    submit_budget: Arc<Semaphore>,
    command_turns: Arc<Semaphore>,
    /// How many submissions and commands there have been.
    requests: AtomicU64,
    feed: Arc<Feed>,
    log_bytes: AtomicU64,
    health: Health,
}

impl<L> Node<L> {
    /// Waits for room in the queue, and then until the transaction is on this node's disk.
    ///
    /// From then on it is committed exactly once, through any restarts, provided that the node
    /// has a live quorum. If a change takes the node's seat first, or excludes the transaction, it
    /// is [returned](Status::returned) instead. If this future is dropped, the transaction may or may not be taken.
    ///
    /// It waits through every [`Trouble`] but one that [needs the operator](Trouble::needs_operator),
    /// which gives [`SubmitError::Unable`].
    ///
    /// A follower passes it on, and waits until it is on a voter's disk. If the link fails
    /// meanwhile, that gives [`SubmitError::Unconfirmed`].
    pub async fn submit(&self, transaction: impl Into<Bytes>) -> Result<(), SubmitError> {
        self.submit_all(vec![transaction.into()]).await
    }

    /// Like [`submit`](Self::submit), but it never waits long, and succeeds only if the node
    /// expects to commit. `POST /v1/transactions` calls it.
    ///
    /// It refuses with [`Refusal::QueueFull`](kith_core::ordering::Refusal::QueueFull) where that
    /// waits for room, and with [`SubmitError::Unable`] while the node is in [`Trouble`].
    pub async fn try_submit(&self, transaction: impl Into<Bytes>) -> Result<(), SubmitError> {
        (self.try_submit_all(vec![transaction.into()], Duration::ZERO)).await
    }

    /// Like [`submit`](Self::submit) for many transactions, in order, at the cost of one.
    pub async fn submit_all(&self, transactions: Vec<Bytes>) -> Result<(), SubmitError> {
        self.shared.submit(transactions, None).await
    }

    /// Like [`try_submit`](Self::try_submit) for many transactions, in order, but it waits for room
    /// for up to `patience`. `POST /v1/batches` calls it.
    pub async fn try_submit_all(
        &self,
        transactions: Vec<Bytes>,
        patience: Duration,
    ) -> Result<(), SubmitError> {
        self.shared.submit(transactions, Some(patience)).await
    }

    /// The commits from `first` on. After a restart, name the one after the last that you applied.
    ///
    /// [`Epoch::opened_by`](kith_core::epochs::Epoch::opened_by) tells where an epoch begins.
    pub fn commits(&self, first: CommitIndex) -> Commits {
        Commits::new(self.shared.feed.clone(), self.history(), first)
    }

    /// A proof of the commit at `index`, under the keys of [its epoch](Self::epoch_of), which
    /// satisfies this node's own formula.
    ///
    /// It waits half a second for the signatures of all voters, so that it suits other formulas
    /// too, and five seconds for a quorum. Then it gives [`Error::Unproven`].
    pub async fn proof(&self, index: CommitIndex) -> Result<Proof, Error> {
        Ok(self.shared.prove(index, u64::MAX).await?.proof)
    }

    /// The commits in the log, for reading any of them by its index. Its reads block.
    pub fn history(&self) -> History {
        self.shared.storage.history.clone()
    }

    /// Whether the node can take and commit transactions now, or else the gravest reason why not.
    pub fn health(&self) -> Result<(), Trouble> {
        let troubles = self.shared.health.troubles(&self.shared.last_status());
        troubles.first().copied().map_or(Ok(()), Err)
    }

    /// How each peer has broken the protocol since the node started, by peer and then by kind.
    pub fn faults(&self) -> Vec<PeerFault> {
        status::faults(&self.shared.last_status())
    }

    /// The node's state. It never waits for the disk. What comes from the ordering machine is up to
    /// 50 ms old, unless [`Status::troubles`] says that the machine is held up.
    pub fn status(&self) -> Status {
        self.shared.status()
    }

    /// What `GET /metrics` answers, for an application with a server of its own.
    pub fn metrics(&self) -> String {
        self.shared.metrics.render(&self.status())
    }

    /// This node's name.
    pub fn name(&self) -> &str {
        &self.shared.name
    }

    /// Whether it votes or follows.
    pub fn role(&self) -> Role {
        status::role(&self.shared.last_status())
    }

    /// Epoch 0, which names the network for ever.
    pub fn genesis(&self) -> &Epoch {
        self.shared.network.genesis()
    }

    pub(crate) fn network_at(&self, epoch: &Epoch) -> Network {
        self.shared.network.at(epoch)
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

    /// Stops the node, and waits until its log is closed and its ports are free. A stalled disk
    /// holds that up for as long as it lasts.
    pub async fn shutdown(&self) -> Result<(), Error> {
        self.shared.stop();
        self.stopped().await
    }

    /// A second handle, which leaves the node running when it is dropped.
    pub(crate) fn lend(&self) -> Node {
        Node {
            shared: self.shared.clone(),
            http_address: self.http_address,
            outcome: self.outcome.clone(),
            is_owner: false,
            _links: PhantomData,
        }
    }

    /// Its links.
    pub fn links(&self) -> Option<&L>
    where
        L: Links,
    {
        (&*self.shared.links as &dyn std::any::Any).downcast_ref()
    }
}

impl<L> Drop for Node<L> {
    fn drop(&mut self) {
        if self.is_owner {
            self.shared.stop();
        }
    }
}

impl<L> fmt::Debug for Node<L> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node")
            .field("name", &self.name())
            .finish_non_exhaustive()
    }
}

impl Shared {
    fn last_status(&self) -> Arc<replica::Status> {
        self.status.borrow().clone()
    }

    fn stop(&self) {
        self.health.note_stopping();
        let _ = self.inbox.send(Input::Stop);
    }
}

/// `None` if `work` panics.
async fn blocking<T: Send + 'static>(
    shared: &Arc<Shared>,
    work: impl FnOnce(&Shared) -> T + Send + 'static,
) -> Option<T> {
    let (shared, span) = (shared.clone(), tracing::Span::current());
    let working = tokio::task::spawn_blocking(move || span.in_scope(|| work(&shared)));
    working.await.ok()
}
