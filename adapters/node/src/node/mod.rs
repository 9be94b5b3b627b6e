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

use kith_core::epochs::{Epoch, Keyring};
use kith_core::{CommitIndex, replica};
use kith_store::History;
use tokio::sync::{Semaphore, watch};

pub use self::commits::Commits;
use self::commits::Feed;
use self::driver::Input;
use self::health::Health;
use self::metrics::Metrics;
pub use self::status::{LinkStatus, Role, Status};
use self::storage::Files;
use crate::files::KeyFiles;
use crate::links::Links;
use crate::{Error, LinkKey, Network, PeerFault, Trouble};

/// A running node over links of the type `L`. Its methods take `&self`, so share it in an `Arc`.
///
/// The replica has a thread, and its writes and jobs have a pool. Links and HTTP run on the runtime
/// that started the node. Dropping the handle stops the node without waiting for it.
pub struct Node<L = ()> {
    shared: Arc<Shared>,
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
    http_address: Option<SocketAddr>,
    /// Set once the node has let go of its log and its ports.
    outcome: watch::Receiver<Option<Result<(), Error>>>,
    storage: Arc<Files>,
    /// Those that it holds, oldest first, and the same for its jobs.
    keys: Mutex<(Vec<LinkKey>, Arc<Keyring>)>,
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
    /// The commits from `first` on. After a restart, name the one after the last that you applied.
    ///
    /// [`Epoch::opened_by`](kith_core::epochs::Epoch::opened_by) tells where an epoch begins.
    pub fn commits(&self, first: CommitIndex) -> Commits {
        Commits::new(self.shared.feed.clone(), self.history(), first)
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
        self.shared.last_status().faults.clone()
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
        self.shared.http_address
    }

    /// Waits until the node has stopped. The error is why it stopped by itself.
    pub async fn stopped(&self) -> Result<(), Error> {
        let mut outcome = self.shared.outcome.clone();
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

pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let span = tracing::Span::current();
    let working = tokio::task::spawn_blocking(move || span.in_scope(work));
    working.await.unwrap_or(Err(Error::Panicked))
}
