//! Taking the connections that others dial.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use quinn::Incoming;
use tokio::task::JoinSet;
use tracing::Instrument;

use super::Context;
use super::hello::Failure;

/// Handshakes under way. Beyond half of them, a dialler must first show that its address is real.
const MAX_HANDSHAKES: usize = 256;
/// Anyone can dial, so only so many strangers are logged in each period.
const STRANGERS_LOGGED: u32 = 10;
const LOG_PERIOD: Duration = Duration::from_secs(60);

pub(super) async fn run(context: Arc<Context>) {
    let mut handshakes = JoinSet::new();
    let (mut period_start, mut logged) = (Instant::now(), 0);
    loop {
        tokio::select! {
            biased;
            Some(done) = handshakes.join_next() => {
                let Ok(Err((address, Failure::Refused(cause)))) = done else { continue };
                if period_start.elapsed() >= LOG_PERIOD {
                    (period_start, logged) = (Instant::now(), 0);
                }
                if logged < STRANGERS_LOGGED {
                    logged += 1;
                    tracing::warn!(%address, "a dialler has not connected: {cause}");
                }
            }
            incoming = context.endpoint.quic.accept() => match incoming {
                None => return,
                Some(incoming) if handshakes.len() >= MAX_HANDSHAKES => incoming.refuse(),
                Some(incoming)
                    if handshakes.len() >= MAX_HANDSHAKES / 2
                        && !incoming.remote_address_validated() =>
                {
                    let _ = incoming.retry();
                }
                Some(incoming) => {
                    handshakes.spawn(admit(context.clone(), incoming).in_current_span());
                }
            },
        }
    }
}

/// Hands the connection to its link. It fails only if the dialler has proved no known key.
async fn admit(context: Arc<Context>, incoming: Incoming) -> Result<(), (SocketAddr, Failure)> {
    let (address, mut peer) = (incoming.remote_address(), None);
    let connecting = async {
        let connection = incoming.await?;
        peer = context.endpoint.peer_of(&connection);
        Ok(connection)
    };
    let greeted = context.hello.greet(connecting).await;
    let Some(peer) = peer else {
        return greeted.map(drop).map_err(|failure| (address, failure));
    };
    let link = &context.links[peer.index()];
    match greeted {
        Ok(greeted) => _ = link.accepted.send(greeted).await,
        Err(failure) => link.report(context.network.name(peer), &failure),
    }
    Ok(())
}
