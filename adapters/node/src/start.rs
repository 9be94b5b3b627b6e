//! Starting a node, with the HTTP server and the control socket around its handle.

use tracing::Instrument;

#[cfg(feature = "http")]
use crate::http;
use crate::links::Links;
use crate::node::Recovered;
use crate::{Error, Node, Options, control};

impl<L: Links> Node<L> {
    /// Recovers the node from its log, and starts it on the current tokio runtime.
    pub async fn start(options: Options) -> Result<Self, Error> {
        // At the level of errors, so that no filter takes the name off a warning.
        let span = tracing::error_span!("node", node = options.name());
        start(options).instrument(span).await
    }
}

async fn start<L: Links>(options: Options) -> Result<Node<L>, Error> {
    let (http, socket) = (options.http, options.control_socket());
    // The log comes first, since its lock tells best that the node already runs.
    let recovered = Recovered::open(options).await?;
    let listener = http.map(http::listen).transpose()?;
    let address = listener.as_ref().and_then(|l| l.local_addr().ok());
    let (node, supervisor) = recovered.launch(address)?;
    let (handle, control) = (node.lend(), control::serve(socket.as_deref(), node.lend()));
    let supervisor = async move {
        tokio::select! {
            outcome = supervisor.run() => outcome,
            never = control => match never {},
        }
    };
    let supervise = async move {
        let outcome = match listener {
            Some(listener) => http::serve_until(listener, handle, supervisor).await,
            None => supervisor.await,
        };
        outcome.announce();
    };
    tokio::spawn(supervise.in_current_span());
    Ok(node)
}

/// What stands in for the server where it is not built.
#[cfg(not(feature = "http"))]
mod http {
    use std::net::SocketAddr;

    use tokio::net::TcpListener;

    use crate::{Error, Node};

    pub(super) fn listen(_: SocketAddr) -> Result<TcpListener, Error> {
        Err(Error::Invalid(
            "serving HTTP needs the feature `http`".into(),
        ))
    }

    pub(super) async fn serve_until<T>(_: TcpListener, _: Node, end: impl Future<Output = T>) -> T {
        end.await
    }
}
