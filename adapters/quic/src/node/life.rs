//! Putting a node together, and taking it apart when its driver ends.

use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use kith_core::CommitIndex;
use kith_core::epochs::Event;
use kith_store::{HandoverFiles, Store};
use kith_trace::Recorder;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;
use tracing::{Instrument, Span};

use super::commits::Feed;
use super::driver::{Begun, Driver, Input, Machine};
use super::follow::Following;
use super::health::{Activity, Health};
use super::judge::Judge;
use super::metrics::Metrics;
use super::place::Place;
use super::proofs::{self, Notary};
use super::status::{Report, latest_returned};
use super::submit::SUBMIT_BUDGET_BYTES;
use super::wishes::MAX_PETITIONS;
use super::{Node, Shared, callers, watchdog};
use crate::files::returned;
use crate::transport::{Arrival, Key, Transport};
use crate::{Error, Options, sockets};

/// A start that takes this long is logged, and again each time that the wait doubles.
const RECOVERY_PATIENCE: Duration = Duration::from_secs(4);

type Announcer = watch::Sender<Option<Result<(), Error>>>;

/// A node that holds its log, and does not run yet.
pub(crate) struct Recovered {
    options: Options,
    store: Store,
    handovers: HandoverFiles,
    begun: Begun,
    /// The first that the log lacks.
    next_commit: CommitIndex,
    returned: Vec<PathBuf>,
}

/// What must be run for as long as the node does.
pub(crate) struct Life {
    shared: Arc<Shared>,
    ended: oneshot::Receiver<Result<(), Error>>,
    announcer: Announcer,
    /// For signatures and for requests.
    tasks: JoinSet<()>,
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

    pub(crate) fn launch(self, http_address: Option<SocketAddr>) -> Result<(Node, Life), Error> {
        let (mut options, store, begun) = (self.options, self.store, self.begun);
        options.warn_of_unknown_names(&self.handovers.latest());
        let listen = options.listen;
        let socket = (options.socket.take()).map_or_else(|| sockets::bind_udp(listen), Ok);
        let socket = socket.map_err(Error::io(format!("listen for peers on {listen}")))?;
        let report = Report::new(&begun.machine.epochs).with_disk_bytes(store.disk_bytes());
        let status = &report.epochs;
        tracing::info!(
            listen = socket.local_addr().ok().map(tracing::field::display),
            http = http_address.map(tracing::field::display),
            round = status.ordering.round.0,
            commits = self.next_commit.0,
            epoch = status.epoch.number(),
            "started"
        );

        let (inbox, inputs) = mpsc::channel();
        let arrivals = inbox.clone();
        let deliver = move |peer, arrival, credit| {
            let _ = arrivals.send(Input::Peer(decode(peer, arrival), credit));
        };
        let following = Following::new(options.sources.clone(), options.addresses.clone());
        let wiring = following.wire(&options.network, &begun.contacts, &begun.machine);
        let outfit = options.outfit(self.handovers.clone());
        // The application's signer holds the first key alone.
        options.signer.take_if(|_| options.keys.link.is_none());
        let keyring = Arc::new(Mutex::new(options.keyring()));
        let shared = Arc::new(Shared {
            place: watch::Sender::new(Place::of(status)),
            history: store.history(),
            handovers: self.handovers,
            notary: Notary::new(&options, keyring.clone()),
            keyring,
            key_files: options.key_files.clone(),
            returned_dir: options.returned_dir(),
            returned: Mutex::new(self.returned),
            metrics: Metrics::new(),
            transport: Transport::start_with(outfit, wiring, socket, deliver)?,
            inbox,
            submit_budget: Arc::new(Semaphore::new(SUBMIT_BUDGET_BYTES)),
            petition_turns: Arc::new(Semaphore::new(MAX_PETITIONS)),
            feed: Arc::new(Feed::new(self.next_commit)),
            report: Mutex::new(report),
            faults: Mutex::default(),
            health: Health::new(),
            judge: options.batch_rule().map(Judge::new),
            following,
            cors_origins: options.cors_origins,
            data_dir: options.data_dir,
            name: options.name,
            network: options.network.without_handovers(),
        });
        shared.troubles();
        let (for_driver, runtime) = (shared.clone(), Handle::current());
        let interval = options.batch_interval;
        let ended = spawn_driver(move || {
            let driver = Driver::new(for_driver, begun, store, inputs, runtime)?;
            driver.with_batch_interval(interval).run()
        });
        let ended = ended.map_err(Error::io("start a thread"))?;
        let mut tasks = JoinSet::new();
        proofs::spawn_tasks(&shared, &mut tasks);
        tasks.spawn(callers::serve(shared.clone()).in_current_span());
        let (announcer, outcome) = watch::channel(None);
        let node = Node {
            shared: shared.clone(),
            http_address,
            outcome,
            is_owner: true,
        };
        let life = Life {
            shared,
            ended,
            announcer,
            tasks,
        };
        Ok((node, life))
    }
}

impl Life {
    /// Watches the driver until it ends, and then closes the links.
    pub(crate) async fn run(mut self) -> Outcome {
        let shared = &self.shared;
        let outcome = tokio::select! {
            ended = self.ended => ended.unwrap_or(Err(Error::Panicked)),
            never = watchdog::run(shared) => match never {},
        };
        shared.health.note_stopping();
        shared.health.begin(Activity::Idle);
        shared.troubles();
        match &outcome {
            Ok(()) => tracing::info!("stopped"),
            Err(error) => tracing::error!("stopped: {error}"),
        }
        shared.submit_budget.close();
        let reason = outcome.clone().err().unwrap_or(Error::ShutDown);
        shared.feed.end(reason);
        self.tasks.shutdown().await;
        shared.transport.close().await;
        shared.save_signatures().await;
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
    Ok(Recovered {
        next_commit: epochs.next_commit(),
        begun: Begun::new(Machine::new(epochs, open_recorder(&options)?))?,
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

/// Runs on the link's task, which keeps the hashing of vertices off the driver.
fn decode(peer: Key, arrival: Arrival) -> Event {
    match arrival {
        Arrival::Connected { is_first_release } => Event::Connected {
            peer,
            is_first_release,
        },
        Arrival::Frame(bytes) => Event::received(peer, bytes),
        Arrival::Oversized => Event::Garbled(peer),
    }
}

fn spawn_driver(
    run: impl FnOnce() -> Result<(), Error> + Send + 'static,
) -> io::Result<oneshot::Receiver<Result<(), Error>>> {
    let ((announce, ended), span) = (oneshot::channel(), Span::current());
    let run = move || announce.send(span.in_scope(run));
    let thread = std::thread::Builder::new().name("kith-driver".into());
    thread.spawn(run).map(|_| ended)
}
