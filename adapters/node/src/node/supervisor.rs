//! Putting a node together, and taking it apart when its driver ends.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use kith_core::replica::{Action, Replica};
use kith_store::{HandoverFiles, Store};
use kith_trace::Recorder;
use tokio::sync::{Semaphore, oneshot, watch};
use tracing::Span;

use super::commits::Feed;
use super::driver::{self, Driver, Input, Recorded};
use super::health::{Activity, Health};
use super::metrics::Metrics;
use super::requests::{MAX_COMMANDS, SUBMIT_BUDGET_BYTES};
use super::status::latest_returned;
use super::storage::Files;
use super::{Node, Shared, watchdog};
use crate::files::returned;
use crate::links::Links;
use crate::{Error, Options};

/// A start that takes this long is logged, and again each time that the wait doubles.
const RECOVERY_PATIENCE: Duration = Duration::from_secs(4);

type Announcer = watch::Sender<Option<Result<(), Error>>>;

/// A node that holds its log, and does not run yet.
pub(crate) struct Recovered {
    options: Options,
    store: Store,
    handovers: HandoverFiles,
    /// It has taken its first step, which has named its peers.
    begun: (Recorded, Vec<Action>),
    returned: Vec<PathBuf>,
}

/// What must be run for as long as the node does.
pub(crate) struct Supervisor {
    shared: Arc<Shared>,
    ended: oneshot::Receiver<Result<(), Error>>,
    announcer: Announcer,
}

/// Why the node has stopped, which its handle does not know yet.
pub(crate) struct Outcome(Result<(), Error>, Announcer);

impl Recovered {
    pub(crate) async fn open(options: Options) -> Result<Self, Error> {
        let application = &options.network.config().params().application;
        // A follower needs the rule too, since a change may give it a vote while it runs.
        if !application.is_empty() && !options.is_rule_settled {
            return Err(Error::Invalid(format!(
                "the network is for the application {application:?}, but this node has no rule for \
                 transactions, and would commit anything: call `Options::with_rule` or `without_rule`"
            )));
        }
        let (span, dir) = (Span::current(), options.data_dir.clone());
        let mut recovery = tokio::task::spawn_blocking(move || span.in_scope(|| recover(options)));
        let started = Instant::now();
        loop {
            let patience = started.elapsed().max(RECOVERY_PATIENCE);
            if let Ok(recovered) = tokio::time::timeout(patience, &mut recovery).await {
                return recovered.map_err(|_| Error::Panicked)?;
            }
            let (dir, seconds) = (dir.display(), started.elapsed().as_secs());
            tracing::warn!("the disk is stalled or slow: opening {dir} has taken {seconds} s");
        }
    }

    pub(crate) fn launch<L: Links>(
        self,
        http_address: Option<SocketAddr>,
    ) -> Result<(Node<L>, Supervisor), Error> {
        let (mut options, store, begun) = (self.options, self.store, self.begun);
        options.warn_of_unknown_names(&self.handovers.latest());
        let (inbox, inputs) = mpsc::channel();
        let arrivals = inbox.clone();
        let deliver = move |event, credit| drop(arrivals.send(Input::Peer(event, credit)));
        let (status, peers) = (begun.0.0.status(), begun.0.0.peers().cloned());
        let peers = peers.ok_or_else(|| Error::Invalid("a node needs a key".into()))?;
        let links = L::open(options.links(self.handovers.clone()), peers, deliver)?;
        tracing::info!(
            listen = links.local_address().map(tracing::field::display),
            http = http_address.map(tracing::field::display),
            round = status.epochs.ordering.round.0,
            commits = store.history().next_commit().0,
            epoch = status.epochs.epoch.number(),
            "started"
        );
        let shared = Arc::new(Shared {
            feed: Arc::new(Feed::new(store.history().next_commit())),
            status: watch::Sender::new(status.into()),
            storage: Arc::new(Files {
                history: store.history(),
                handovers: self.handovers,
                data_dir: options.data_dir.clone(),
                pruned: Mutex::default(),
            }),
            keyring: Mutex::new(options.keyring().into()),
            key_files: options.key_files.clone(),
            returned_dir: options.returned_dir(),
            returned: Mutex::new(self.returned),
            metrics: Metrics::default(),
            links: Arc::new(links),
            inbox,
            submit_budget: Arc::new(Semaphore::new(SUBMIT_BUDGET_BYTES)),
            command_turns: Arc::new(Semaphore::new(MAX_COMMANDS)),
            requests: 0.into(),
            log_bytes: store.disk_bytes().into(),
            health: Health::new(),
            cors_origins: options.cors_origins,
            name: options.name,
            network: options.network.without_handovers(),
        });
        let (for_driver, interval) = (shared.clone(), options.batch_interval);
        let ended =
            spawn_driver(move || Driver::new(for_driver, begun, store, inputs)?.run(interval));
        let ended = ended.map_err(Error::io("start a thread"))?;
        let (announcer, outcome) = watch::channel(None);
        let node = Node {
            shared: shared.clone(),
            http_address,
            outcome,
            is_owner: true,
            _links: std::marker::PhantomData,
        };
        let supervisor = Supervisor {
            shared,
            ended,
            announcer,
        };
        Ok((node, supervisor))
    }
}

impl Supervisor {
    /// Watches the driver until it ends, and then closes the links.
    pub(crate) async fn run(self) -> Outcome {
        let shared = &self.shared;
        let outcome = tokio::select! {
            ended = self.ended => ended.unwrap_or(Err(Error::Panicked)),
            never = watchdog::run(shared) => match never {},
        };
        shared.health.note_stopping();
        shared.health.begin(Activity::Idle);
        match &outcome {
            Ok(()) => tracing::info!("stopped"),
            Err(error) => tracing::error!("stopped: {error}"),
        }
        shared.submit_budget.close();
        let reason = outcome.clone().err().unwrap_or(Error::ShutDown);
        shared.feed.end(reason);
        shared.links.close().await;
        Outcome(outcome, self.announcer)
    }
}

impl Outcome {
    /// Call it once all of the node's ports are free.
    pub(crate) fn announce(self) {
        self.1.send_replace(Some(self.0));
    }
}

fn recover(options: Options) -> Result<Recovered, Error> {
    options.expect_log()?;
    let handovers = options.open_handovers()?;
    let setup = options.epochs_setup(handovers.latest())?;
    let (store, epochs) = Store::open_epochs(&options.data_dir, setup, options.store.clone())?;
    let (entered, known) = (epochs.epoch().number(), handovers.latest().number());
    if entered > known {
        return Err(Error::Invalid(format!(
            "the log is in epoch {entered}, but the handovers in {} lead only to epoch {known}: \
             check `state_dir`, or copy the directory `handovers` from any other node, or from an export",
            options.state_dir().display()
        )));
    }
    let replica = Replica::around(epochs, options.settings());
    let (mut replica, mut actions) = (Recorded::new(replica, open_recorder(&options)?), Vec::new());
    replica.step_into(driver::time(Duration::ZERO), &mut actions);
    Ok(Recovered {
        begun: (replica, actions),
        returned: latest_returned(returned::list(&options.returned_dir())),
        options,
        store,
        handovers,
    })
}

fn open_recorder(options: &Options) -> Result<Option<Recorder>, Error> {
    let open = |dir: &Path| {
        let unrecordable = Error::io(format!("record a trace in {}", dir.display()));
        Recorder::open(dir, options.trace.clone()).map_err(unrecordable)
    };
    options.trace_dir.as_deref().map(open).transpose()
}

fn spawn_driver(
    run: impl FnOnce() -> Result<(), Error> + Send + 'static,
) -> io::Result<oneshot::Receiver<Result<(), Error>>> {
    let ((announce, ended), span) = (oneshot::channel(), Span::current());
    let log = tracing::dispatcher::get_default(Clone::clone);
    let run = move || {
        announce.send(tracing::dispatcher::with_default(&log, || {
            span.in_scope(run)
        }))
    };
    let thread = std::thread::Builder::new().name("kith-driver".into());
    thread.spawn(run).map(|_| ended)
}
