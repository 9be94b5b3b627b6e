//! The HTTP server: its connections here, and its routes beside. It uses a [`Node`] as any
//! application could.

mod batches;
mod body;
mod commits;
mod crowd;
mod network;
mod pages;
mod proof;
mod routes;
mod status;
mod transactions;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{HeaderValue, Request, header};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use self::crowd::{Crowd, Seat};
use crate::Node;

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
    node: Node,
    end: impl Future<Output = T>,
) -> T {
    let mut crowd = Crowd::new();
    let output = tokio::select! {
        output = end => output,
        never = accept(listener, routes::router(Arc::new(node)), &mut crowd) => match never {},
    };
    crowd.dismiss().await;
    output
}

/// Serves for ever, with a lower cap on connections.
#[cfg(test)]
pub(crate) async fn serve_few(listener: TcpListener, node: Arc<Node>, cap: usize) -> Infallible {
    accept(listener, routes::router(node), &mut Crowd::of_at_most(cap)).await
}

async fn accept(listener: TcpListener, router: Router, crowd: &mut Crowd) -> Infallible {
    let mut failures = 0_u64;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                let router = router.clone();
                crowd.admit(|seat| converse(stream, router, seat)).await;
            }
            Err(error) => {
                failures += 1;
                if failures.is_power_of_two() {
                    tracing::warn!(failures, "cannot accept an HTTP connection: {error}");
                }
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn converse(mut stream: TcpStream, router: Router, seat: Arc<Seat>) {
    let _ = stream.set_nodelay(true);
    let (routes, request_began) = (TowerToHyperService::new(router), Notify::new());
    let service = service_fn(|mut request: Request<_>| {
        request_began.notify_one();
        seat.note_activity();
        request.extensions_mut().insert(seat.clone());
        let (answering, seat) = (routes.call(request), seat.clone());
        async move {
            let mut answer = answering.await?;
            seat.note_activity();
            // A client that is told to go loses no request, as it can when it is cut off.
            if seat.is_crowded() {
                let close = HeaderValue::from_static("close");
                answer.headers_mut().insert(header::CONNECTION, close);
            }
            Ok::<_, Infallible>(answer)
        }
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
