//! The HTTP server: its connections here, and its routes beside.

mod commits;
mod routes;
mod status;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::node::Shared;

/// Further clients wait in the system's backlog.
const MAX_CONNECTIONS: usize = 512;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// For the head of a request, counted from the connection's start or the last answer.
const HEAD_PATIENCE: Duration = Duration::from_secs(10);
/// For one request with its answer, so that a client that does not read is dropped.
const EXCHANGE_PATIENCE: Duration = Duration::from_secs(30);
/// How long a refused body is discarded. Closing at once would destroy the refusal in transit.
const LINGER: Duration = Duration::from_secs(2);
/// After a failed accept, such as for want of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Serves until `end` is ready, and returns its output with all connections closed.
pub(crate) async fn serve_until<T>(
    listener: TcpListener,
    node: Arc<Shared>,
    end: impl Future<Output = T>,
) -> T {
    let (router, mut end) = (routes::router(node), pin!(end));
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            output = &mut end => {
                connections.shutdown().await;
                return output;
            }
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => _ = connections.spawn(converse(stream, router.clone())),
                Err(error) => {
                    tracing::debug!("cannot accept an HTTP connection: {error}");
                    sleep(ACCEPT_PAUSE).await;
                }
            },
        }
    }
}

async fn converse(mut stream: TcpStream, router: Router) {
    let _ = stream.set_nodelay(true);
    let (routes, request_began) = (TowerToHyperService::new(router), Notify::new());
    let service = service_fn(|request| {
        request_began.notify_one();
        routes.call(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_PATIENCE)
        .max_buf_size(MAX_HEAD_BYTES)
        .half_close(true)
        .serve_connection(TokioIo::new(&mut stream), service);
    let stalled = async {
        while timeout(EXCHANGE_PATIENCE, request_began.notified())
            .await
            .is_ok()
        {}
    };
    tokio::select! {
        _ = connection => {}
        () = stalled => return,
    }
    let _ = stream.shutdown().await;
    let _ = timeout(LINGER, tokio::io::copy(&mut stream, &mut tokio::io::sink())).await;
}
