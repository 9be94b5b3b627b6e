//! Putting a node together, and taking it apart when its driver ends.

use std::marker::PhantomData;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use kith_core::replica::{Action, Replica};
use kith_store::{HandoverFiles, Store};
use kith_trace::Recorder;
use tokio::sync::{Semaphore, oneshot, watch};
use tracing::{Instrument, Span};

use super::commits::Feed;
use super::driver::{self, Driver, Input, Recorded};
use super::health::Activity;
use super::requests::{MAX_COMMANDS, SUBMIT_BUDGET_BYTES};
use super::storage::Files;
use super::{Node, Shared, blocking, status, watchdog};
use crate::files::returned;
use crate::links::Links;
use crate::{Error, Options, control, sockets};

/// A start that takes this long is logged, and again each time that the wait doubles.
const RECOVERY_PATIENCE: Duration = Duration::from_secs(4);

/// A node that holds its log, and does not run yet.
struct Recovered {
    options: Options,
    store: Store,
    handovers: HandoverFiles,
    /// It has taken its first step, which has named its peers.
    begun: (Recorded, Vec<Action>),
    returned: Vec<PathBuf>,
}

impl<L: Links> Node<L> {
    /// Recovers the node from its log, and starts it on the current tokio runtime.
    pub async fn start(options: Options) -> Result<Self, Error> {
        // At the level of errors, so that no filter takes the name off a warning.
        let span = tracing::error_span!("node", node = options.name());
        // The log comes before the ports, since its lock tells best that the node already runs.
        let starting = async { launch(recover_watched(options).await?) };
        starting.instrument(span).await
    }
}

async fn recover_watched(options: Options) -> Result<Recovered, Error> {
    let (dir, started) = (options.data_dir.clone(), Instant::now());
    let mut recovery = std::pin::pin!(blocking(|| recover(options)));
    loop {
        let patience = started.elapsed().max(RECOVERY_PATIENCE);
        if let Ok(recovered) = tokio::time::timeout(patience, &mut recovery).await {
            return recovered;
        }
        let (dir, seconds) = (dir.display(), started.elapsed().as_secs());
        tracing::warn!("the disk is stalled or slow: opening {dir} has taken {seconds} s");
    }
}

fn recover(options: Options) -> Result<Recovered, Error> {
    options.expect_startable()?;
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
    let mut replica = Replica::around(epochs, options.settings.clone());
    if options.skips_log_check {
        replica.skip_log_check_for_testing();
    }
    let (mut replica, mut actions) = (Recorded::new(replica, open_recorder(&options)?), Vec::new());
    replica.step_into(driver::time(Duration::ZERO), &mut actions);
    let mut returned = returned::list(&options.returned_dir());
    status::keep_latest(&mut returned);
    Ok(Recovered {
        begun: (replica, actions),
        returned,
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

fn launch<L: Links>(recovered: Recovered) -> Result<Node<L>, Error> {
    let (mut options, store, begun) = (recovered.options, recovered.store, recovered.begun);
    let listen = |at| sockets::listen_tcp(at).map_err(Error::io(format!("serve HTTP on {at}")));
    let listener = options.http.map(listen).transpose()?;
    let http_address = listener.as_ref().and_then(|l| l.local_addr().ok());
    options.warn_of_unknown_names(&recovered.handovers.latest());
    let ((inbox, inputs), (announcer, outcome)) = (mpsc::channel(), watch::channel(None));
    let arrivals = inbox.clone();
    let deliver = move |event, credit| drop(arrivals.send(Input::Peer(event, credit)));
    let (status, peers) = (begun.0.0.status(), begun.0.0.peers().cloned());
    let peers = peers.ok_or_else(|| Error::Invalid("a node needs a key".into()))?;
    let links = L::open(options.links(recovered.handovers.clone()), peers, deliver)?;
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
            handovers: recovered.handovers,
            data_dir: options.data_dir.clone(),
            pruned: Mutex::default(),
        }),
        keys: Mutex::new((
            options.keys.held().cloned().collect(),
            options.keyring().into(),
        )),
        returned_dir: options.returned_dir(),
        returned: Mutex::new(recovered.returned),
        key_files: options.key_files,
        metrics: Default::default(),
        links: Arc::new(links),
        inbox,
        submit_budget: Arc::new(Semaphore::new(SUBMIT_BUDGET_BYTES)),
        command_turns: Arc::new(Semaphore::new(MAX_COMMANDS)),
        requests: 0.into(),
        log_bytes: store.disk_bytes().into(),
        health: Default::default(),
        name: options.name,
        network: options.network.without_handovers(),
        http_address,
        outcome,
    });
    let (for_driver, interval) = (shared.clone(), options.batch_interval);
    let ended = spawn_driver(move || Driver::new(for_driver, begun, store, inputs)?.run(interval))?;
    let node = Node {
        shared: shared.clone(),
        is_owner: true,
        _links: PhantomData,
    };
    let control = control::serve(options.control_socket.as_deref(), node.lend());
    let running = async move {
        tokio::select! {
            outcome = supervise(&shared, ended) => outcome,
            never = control => match never {},
        }
    };
    #[cfg(feature = "http")]
    let running = crate::http::serve_until(listener, node.lend(), options.cors_origins, running);
    // The handle hears of the end only once all ports are free.
    tokio::spawn(async move { announcer.send_replace(Some(running.await)) }.in_current_span());
    Ok(node)
}

type Ended = oneshot::Receiver<Result<(), Error>>;

fn spawn_driver(run: impl FnOnce() -> Result<(), Error> + Send + 'static) -> Result<Ended, Error> {
    let ((announce, ended), span) = (oneshot::channel(), Span::current());
    let log = tracing::dispatcher::get_default(Clone::clone);
    let run = move || tracing::dispatcher::with_default(&log, || announce.send(span.in_scope(run)));
    let thread = std::thread::Builder::new().name("kith-driver".into());
    thread.spawn(run).map_err(Error::io("start a thread"))?;
    Ok(ended)
}

/// Watches the driver until it ends, and then closes the links.
async fn supervise(shared: &Shared, ended: Ended) -> Result<(), Error> {
    let outcome = tokio::select! {
        ended = ended => ended.unwrap_or(Err(Error::Panicked)),
        never = watchdog::run(shared) => match never {},
    };
    shared.health.note_stopping();
    shared.health.driver.begin(Activity::Idle);
    match &outcome {
        Ok(()) => tracing::info!("stopped"),
        Err(error) => tracing::error!("stopped: {error}"),
    }
    shared.submit_budget.close();
    (shared.feed).end(outcome.clone().err().unwrap_or(Error::ShutDown));
    shared.links.close().await;
    outcome
}
