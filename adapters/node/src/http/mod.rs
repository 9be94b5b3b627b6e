//! The HTTP server. It uses a [`Node`] as any application could.

mod batches;
mod body;
mod commits;
mod connection;
mod network;
mod origins;
mod pages;
mod pool;
mod proof;
mod routes;
mod status;
mod transactions;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::time::sleep;

use self::pool::ConnectionPool;
use crate::Node;

/// After a failed accept, such as for want of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Serves until `end` is ready, and returns its output with all connections closed.
pub(crate) async fn serve_until<T>(
    listener: TcpListener,
    node: Node,
    end: impl Future<Output = T>,
) -> T {
    let mut pool = ConnectionPool::new();
    let output = tokio::select! {
        output = end => output,
        never = accept(listener, Arc::new(node), &mut pool) => match never {},
    };
    pool.dismiss().await;
    output
}

pub(crate) fn listen(address: std::net::SocketAddr) -> Result<TcpListener, crate::Error> {
    let listener = crate::sockets::listen_tcp(address).and_then(TcpListener::from_std);
    listener.map_err(crate::Error::io(format!("serve HTTP on {address}")))
}

/// Serves for ever, with a lower cap on connections.
#[cfg(feature = "testing")]
pub(crate) async fn serve_few(listener: TcpListener, node: Arc<Node>, cap: usize) -> Infallible {
    accept(listener, node, &mut ConnectionPool::of_at_most(cap)).await
}

async fn accept(listener: TcpListener, node: Arc<Node>, pool: &mut ConnectionPool) -> Infallible {
    let listen = listener.local_addr().ok().map(|address| address.ip());
    let router = origins::guard(routes::router(node.clone()), node.cors_origins(), listen);
    let mut failures = 0_u64;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                let router = router.clone();
                pool.admit(|seat| connection::serve(stream, router, seat))
                    .await;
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
