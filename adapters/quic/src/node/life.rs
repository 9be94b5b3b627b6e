//! Putting a node together, and taking it apart when its driver ends.

use std::io;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};

use kith_core::NodeId;
use kith_core::ordering::{Event, Setup};
use kith_store::Store;
use kith_trace::Recorder;
use tokio::net::TcpListener;
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot, watch};
use tracing::{Instrument, Span};

use super::commits::Feed;
use super::driver::{Driver, Input, Machine};
use super::metrics::Metrics;
use super::status::Report;
use super::submit::SUBMIT_BUDGET_BYTES;
use super::{Node, Shared};
use crate::transport::{Arrival, Transport};
use crate::{Error, Options, http};

pub(super) async fn start(options: Options) -> Result<Node, Error> {
    // At the level of errors, so that no filter takes the name off a warning.
    let span = tracing::error_span!("node", name = options.name());
    assemble(options).instrument(span).await
}

async fn assemble(options: Options) -> Result<Node, Error> {
    let (network, listen) = (&options.network, options.listen);
    let (dir, setup, span) = (options.data_dir, options.setup, Span::current());
    let trace = options.trace_dir.map(|dir| (dir, options.trace));
    let recovery = move || span.in_scope(|| recover(dir, setup, options.store, trace));
    let recovered = tokio::task::spawn_blocking(recovery).await;
    let (store, machine) = recovered.map_err(|_| Error::Panicked)??;

    let socket = options.socket.map_or_else(|| UdpSocket::bind(listen), Ok);
    let socket = socket.map_err(Error::io(format!("listen for peers on {listen}")))?;
    let mut listener = None;
    if let Some(address) = options.http {
        let bound = TcpListener::bind(address).await;
        listener = Some(bound.map_err(Error::io(format!("serve HTTP on {address}")))?);
    }
    let http_address = listener.as_ref().and_then(|l| l.local_addr().ok());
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
        me: options.secret.node(),
        network: network.clone(),
        history: store.history(),
        metrics: Metrics::new(network),
        transport: Transport::start(network, &options.secret, socket, deliver)?,
        inbox,
        submit_budget: Arc::new(Semaphore::new(SUBMIT_BUDGET_BYTES)),
        feed: Arc::new(Feed::new(status.next_commit)),
        report: Mutex::new(Report {
            ordering: status,
            disk_bytes: store.disk_bytes(),
        }),
    });
    let driver = Driver::new(shared.clone(), machine, store, inputs, Handle::current());
    let ended = spawn_driver(driver).map_err(Error::io("start a thread"))?;
    let (announce, outcome) = watch::channel(None);
    tokio::spawn(supervise(shared.clone(), listener, ended, announce).in_current_span());
    Ok(Node {
        shared,
        http_address,
        outcome,
    })
}

fn recover(
    dir: PathBuf,
    setup: Setup,
    store: kith_store::Options,
    trace: Option<(PathBuf, kith_trace::Options)>,
) -> Result<(Store, Machine), Error> {
    let (store, mut orderer) = Store::open(&dir, setup.clone(), store)?;
    let mut recorder = None;
    if let Some((dir, options)) = trace {
        let unrecordable = || Error::io(format!("record a trace in {}", dir.display()));
        let recorder = recorder.insert(Recorder::open(&dir, options).map_err(unrecordable())?);
        let recovered = recorder.recover_orderer(setup, &orderer.snapshot());
        orderer = recovered
            .map_err(io::Error::other)
            .map_err(unrecordable())?;
    }
    Ok((store, Machine { orderer, recorder }))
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

async fn supervise(
    shared: Arc<Shared>,
    listener: Option<TcpListener>,
    ended: oneshot::Receiver<Result<(), Error>>,
    announce: watch::Sender<Option<Result<(), Error>>>,
) {
    let driver = async {
        let outcome = ended.await.unwrap_or(Err(Error::Panicked));
        match &outcome {
            Ok(()) => tracing::info!("stopped"),
            Err(error) => tracing::error!("stopped: {error}"),
        }
        shared.submit_budget.close();
        shared
            .feed
            .end(outcome.clone().err().unwrap_or(Error::ShutDown));
        shared.transport.close().await;
        outcome
    };
    let outcome = match listener {
        Some(listener) => http::serve_until(listener, shared.clone(), driver).await,
        None => driver.await,
    };
    announce.send_replace(Some(outcome));
}
