//! Putting a node together, and taking it apart when its driver ends.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use kith_core::NodeId;
use kith_core::ordering::Event;
use kith_store::Store;
use kith_trace::Recorder;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot, watch};
use tracing::Span;

use super::commits::Feed;
use super::driver::{Driver, Input, Machine};
use super::health::{Activity, Health};
use super::judge::Judge;
use super::metrics::Metrics;
use super::status::Report;
use super::submit::SUBMIT_BUDGET_BYTES;
use super::{Node, Shared, watchdog};
use crate::transport::{Arrival, Transport};
use crate::{Error, Options, sockets};

/// A start that takes this long is logged, and again each time that the wait doubles.
const RECOVERY_PATIENCE: Duration = Duration::from_secs(4);

type Announcer = watch::Sender<Option<Result<(), Error>>>;

/// A node that holds its log, and does not run yet.
pub(crate) struct Recovered {
    options: Options,
    store: Store,
    machine: Machine,
}

/// What must be run for as long as the node does.
pub(crate) struct Life {
    shared: Arc<Shared>,
    ended: oneshot::Receiver<Result<(), Error>>,
    announcer: Announcer,
}

/// Why the node has stopped, which its handle does not know yet.
pub(crate) struct Outcome(Result<(), Error>, Announcer);

impl Recovered {
    pub(crate) async fn open(options: Options) -> Result<Self, Error> {
        let application = &options.network.config().params().application;
        if !application.is_empty() && !options.is_rule_settled {
            tracing::warn!(
                "the network is for the application {application:?}, but this node has no rule for \
                 transactions, and will commit anything: call `Options::with_rule` or `without_rule`"
            );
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
        let (options, store, machine) = (self.options, self.store, self.machine);
        let (network, secret, listen) = (&options.network, &options.secret, options.listen);
        let socket = options.socket.map_or_else(|| sockets::bind_udp(listen), Ok);
        let socket = socket.map_err(Error::io(format!("listen for peers on {listen}")))?;
        let status = machine.orderer.status();
        tracing::info!(
            listen = socket.local_addr().ok().map(tracing::field::display),
            http = http_address.map(tracing::field::display),
            round = status.round.0,
            commits = status.next_commit.0,
            "started"
        );

        let (inbox, inputs) = mpsc::channel();
        let arrivals = inbox.clone();
        let deliver = move |peer, arrival, credit| {
            let _ = arrivals.send(Input::Peer(decode(peer, arrival), credit));
        };
        let shared = Arc::new(Shared {
            me: secret.node(),
            network: network.clone(),
            history: store.history(),
            metrics: Metrics::new(),
            transport: Transport::start_with(network, secret, socket, &options.lookup, deliver)?,
            inbox,
            submit_budget: Arc::new(Semaphore::new(SUBMIT_BUDGET_BYTES)),
            feed: Arc::new(Feed::new(status.next_commit)),
            report: Mutex::new(Report::new(status, store.disk_bytes())),
            faults: Mutex::default(),
            health: Health::new(),
            judge: options
                .has_batch_rule
                .then(|| Judge::new(machine.orderer.setup())),
        });
        let driver = Driver::new(shared.clone(), machine, store, inputs, Handle::current());
        let ended = spawn_driver(driver).map_err(Error::io("start a thread"))?;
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
        };
        Ok((node, life))
    }
}

impl Life {
    /// Watches the driver until it ends, and then closes the links.
    pub(crate) async fn run(self) -> Outcome {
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
        shared.transport.close().await;
        Outcome(outcome, self.announcer)
    }
}

impl Outcome {
    /// Call it once all of the node's ports are free.
    pub(crate) fn announce(self) {
        self.1.send_replace(Some(self.0));
    }
}

fn recover(mut options: Options) -> Result<Recovered, Error> {
    if options.has_batch_rule {
        options.setup = options.setup.with_judged_submissions();
    }
    let (setup, store) = (options.setup.clone(), options.store.clone());
    let (store, orderer) = Store::open(&options.data_dir, setup, store)?;
    let mut machine = Machine {
        orderer,
        recorder: None,
    };
    if let Some(dir) = &options.trace_dir {
        let unrecordable = Error::io(format!("record a trace in {}", dir.display()));
        machine = record(&machine, dir, &options).map_err(unrecordable)?;
    }
    Ok(Recovered {
        options,
        store,
        machine,
    })
}

fn record(machine: &Machine, dir: &Path, options: &Options) -> io::Result<Machine> {
    let mut recorder = Recorder::open(dir, options.trace.clone())?;
    let orderer = recorder.recover_orderer(options.setup.clone(), &machine.orderer.snapshot());
    Ok(Machine {
        orderer: orderer.map_err(io::Error::other)?,
        recorder: Some(recorder),
    })
}

/// Runs on the link's task, which keeps the hashing of vertices off the driver.
fn decode(peer: NodeId, arrival: Arrival) -> Event {
    match arrival {
        Arrival::Connected => Event::Connected(peer),
        Arrival::Frame(bytes) => Event::received(peer, bytes),
        Arrival::Oversized => Event::Garbled(peer),
    }
}

fn spawn_driver(driver: Driver) -> io::Result<oneshot::Receiver<Result<(), Error>>> {
    let ((announce, ended), span) = (oneshot::channel(), Span::current());
    let run = move || announce.send(span.in_scope(|| driver.run()));
    let thread = std::thread::Builder::new().name("kith-driver".into());
    thread.spawn(run).map(|_| ended)
}
