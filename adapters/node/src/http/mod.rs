//! The HTTP server. It uses a [`Node`] as any application could.

mod body;
mod commits;
mod connection;
mod epochs;
mod failure;
mod origins;
mod pages;
mod pool;
mod routes;
mod status;
mod submissions;

use std::convert::Infallible;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::time::sleep;

pub(crate) use self::pool::ConnectionPool;
use crate::Node;

/// After a failed accept, such as for want of descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Serves until `end` is ready, and returns its output with all connections closed.
pub(crate) async fn serve_until<T>(
    listener: Option<TcpListener>,
    node: Node,
    cors_origins: Vec<String>,
    end: impl Future<Output = T>,
) -> T {
    let Some(listener) = listener else {
        return end.await;
    };
    let mut pool = ConnectionPool::of_at_most(pool::MAX_CONNECTIONS);
    let output = tokio::select! {
        output = end => output,
        never = accept(listener, node, &cors_origins, &mut pool) => match never {},
    };
    pool.dismiss().await;
    output
}

pub(crate) async fn accept(
    listener: TcpListener,
    node: Node,
    cors_origins: &[String],
    pool: &mut ConnectionPool,
) -> Infallible {
    let listen = listener.local_addr().ok().map(|address| address.ip());
    let router = origins::guard(routes::router(node.into()), cors_origins, listen);
    let mut failures = 0_u64;
    loop {
        match listener.accept().await {
            Ok((stream, _)) => {
                let serve = |seat| connection::serve(stream, router.clone(), seat);
                pool.admit(serve).await;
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
