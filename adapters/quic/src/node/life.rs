//! Putting a node together, and taking it apart when its driver ends.

use std::io;
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use kith_core::NodeId;
use kith_core::follow::Follower;
use kith_core::ordering::{Event, Setup};
use kith_store::Store;
use kith_trace::Recorder;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;
use tracing::{Instrument, Span};

use super::commits::Feed;
use super::disk::Disk;
use super::driver::{Driver, Input, Machine};
use super::follow::{self, Following};
use super::health::{Activity, Health};
use super::judge::Judge;
use super::metrics::Metrics;
use super::proofs::{self, Notary};
use super::status::Report;
use super::submit::SUBMIT_BUDGET_BYTES;
use super::{Node, Shared, followers, watchdog};
use crate::options::Part;
use crate::transport::{Arrival, Transport};
use crate::{Error, Options, Role, sockets};

/// A start that takes this long is logged, and again each time that the wait doubles.
const RECOVERY_PATIENCE: Duration = Duration::from_secs(4);

type Announcer = watch::Sender<Option<Result<(), Error>>>;

/// A node that holds its log, and does not run yet.
pub(crate) struct Recovered {
    options: Options,
    store: Store,
    core: Core,
    notary: Notary,
}

enum Core {
    Voter(Box<Machine>),
    Follower(Box<Follower>, Option<Box<Recorder>>),
}

/// What must be run for as long as the node does.
pub(crate) struct Life {
    shared: Arc<Shared>,
    ended: oneshot::Receiver<Result<(), Error>>,
    announcer: Announcer,
    /// For signatures and for followers.
    tasks: JoinSet<()>,
}

/// Why the node has stopped, which its handle does not know yet.
pub(crate) struct Outcome(Result<(), Error>, Announcer);

impl Recovered {
    pub(crate) async fn open(options: Options) -> Result<Self, Error> {
        let application = &options.network.config().params().application;
        if !application.is_empty() && !options.is_rule_settled && options.role() == Role::Voter {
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
        let (options, store, core) = (self.options, self.store, self.core);
        let (network, identity, listen) = (&options.network, &options.identity, options.listen);
        let socket = options.socket.map_or_else(|| sockets::bind_udp(listen), Ok);
        let socket = socket.map_err(Error::io(format!("listen for peers on {listen}")))?;
        let (status, judge, following) = match &core {
            Core::Voter(machine) => {
                let judge = (options.has_batch_rule).then(|| Judge::new(machine.orderer.setup()));
                (machine.orderer.status(), judge, None)
            }
            Core::Follower(follower, _) => {
                let following = Following::new(network.config(), identity.sources.len());
                (follower.status().into(), None, Some(following))
            }
        };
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
            me: identity.node,
            name: options.name,
            network: network.clone(),
            history: store.history(),
            metrics: Metrics::new(),
            transport: Transport::start_with(network, identity, socket, &options.lookup, deliver)?,
            inbox,
            submit_budget: Arc::new(Semaphore::new(SUBMIT_BUDGET_BYTES)),
            feed: Arc::new(Feed::new(status.next_commit)),
            report: Mutex::new(Report::new(status, store.disk_bytes())),
            faults: Mutex::default(),
            health: Health::new(),
            judge,
            notary: self.notary,
            following,
        });
        let (for_driver, runtime) = (shared.clone(), Handle::current());
        let interval = options.batch_interval;
        let ended = spawn_driver(move || match core {
            Core::Voter(machine) => {
                let disk = Disk::new(for_driver.clone(), store)?;
                Driver::new(for_driver, *machine, disk, inputs, runtime)
                    .with_batch_interval(interval)
                    .run()
            }
            Core::Follower(follower, recorder) => {
                let disk = Disk::new(for_driver.clone(), store)?;
                follow::Driver::new(for_driver, *follower, disk, inputs, runtime)
                    .run(recorder.map(|r| *r))
            }
        });
        let ended = ended.map_err(Error::io("start a thread"))?;
        let mut tasks = JoinSet::new();
        proofs::spawn_tasks(&shared, &mut tasks);
        tasks.spawn(followers::serve(shared.clone()).in_current_span());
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
    let (store, core) = match &options.part {
        Part::Voter(setup) => recover_voter(setup.clone(), &options)?,
        Part::Follower { formula, .. } => {
            let (setup, store) = (options.follower_setup(formula)?, options.store.clone());
            let (store, mut follower) = Store::open_follower(&options.data_dir, setup, store)?;
            let mut recorder = open_recorder(&options)?;
            if let Some(recorder) = &mut recorder {
                recorder.restart_follower(&mut follower);
            }
            (
                store,
                Core::Follower(Box::new(follower), recorder.map(Box::new)),
            )
        }
    };
    let (formula, signer) = (options.formula().clone(), options.signer());
    Ok(Recovered {
        notary: Notary::open(&options.network, formula, signer, &options.data_dir),
        options,
        store,
        core,
    })
}

fn recover_voter(mut setup: Setup, options: &Options) -> Result<(Store, Core), Error> {
    if options.has_batch_rule {
        setup = setup.with_judged_submissions();
    }
    let (store, mut orderer) = Store::open(&options.data_dir, setup, options.store.clone())?;
    let mut recorder = open_recorder(options)?;
    if let Some(recorder) = &mut recorder {
        let recorded = recorder.recover_orderer(orderer.setup().clone(), &orderer.snapshot());
        orderer = recorded
            .map_err(io::Error::other)
            .map_err(Error::io("record a trace"))?;
    }
    Ok((store, Core::Voter(Box::new(Machine { orderer, recorder }))))
}

fn open_recorder(options: &Options) -> Result<Option<Recorder>, Error> {
    let open = |dir: &Path| {
        let unrecordable = Error::io(format!("record a trace in {}", dir.display()));
        Recorder::open(dir, options.trace.clone()).map_err(unrecordable)
    };
    options.trace_dir.as_deref().map(open).transpose()
}

/// Runs on the link's task, which keeps the hashing of vertices off the driver.
fn decode(peer: NodeId, arrival: Arrival) -> Event {
    match arrival {
        Arrival::Connected => Event::Connected(peer),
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
