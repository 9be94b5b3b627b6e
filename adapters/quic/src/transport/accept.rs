//! Taking the connections that others dial.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use kith_core::follow::FOLLOWER;
use quinn::Incoming;
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::timeout;
use tracing::Instrument;

use super::Context;
use super::endpoint::Endpoint;
use super::hello::{Failure, HANDSHAKE_PATIENCE};
use super::lobby::FOLLOWER_WINDOW_BYTES;

/// Handshakes under way. Beyond half of them, a dialler must first show that its address is real.
pub(crate) const MAX_HANDSHAKES: usize = 256;
/// Anyone can dial, so only so many strangers are logged in each period.
const STRANGERS_LOGGED: u32 = 10;
const LOG_PERIOD: Duration = Duration::from_secs(60);

pub(super) async fn run(context: Arc<Context>) {
    let (mut handshakes, mut places) = (JoinSet::new(), Places::default());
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
                Some(incoming)
                    if handshakes.len() >= MAX_HANDSHAKES / 2
                        && !incoming.remote_address_validated() =>
                {
                    let _ = incoming.retry();
                }
                Some(incoming) if !places.make_room(incoming.remote_address().ip()) => {
                    incoming.refuse();
                }
                Some(incoming) => {
                    let host = incoming.remote_address().ip();
                    let admitting = admit(context.clone(), incoming).in_current_span();
                    places.0.push((host, handshakes.spawn(admitting)));
                }
            },
        }
    }
}

/// The handshakes under way, oldest first, each with the dialler's host.
#[derive(Default)]
struct Places(Vec<(IpAddr, AbortHandle)>);

impl Places {
    /// When all are taken, the host that has the most gives up its oldest to one that has fewer.
    fn make_room(&mut self, newcomer: IpAddr) -> bool {
        self.0.retain(|(_, handshake)| !handshake.is_finished());
        if self.0.len() < MAX_HANDSHAKES {
            return true;
        }
        let mut counts = HashMap::from([(newcomer, 0)]);
        for (host, _) in &self.0 {
            *counts.entry(*host).or_default() += 1;
        }
        let most = counts.values().copied().max().unwrap_or(0);
        let has_most = |(host, _): &(IpAddr, _)| counts[host] == most;
        let oldest = self.0.iter().position(has_most);
        let oldest = oldest.filter(|_| counts[&newcomer] + 1 < most);
        oldest.map(|at| self.0.remove(at).1.abort()).is_some()
    }
}

/// Hands the connection to its link, or to the lobby. It fails only if the dialler is no peer.
async fn admit(context: Arc<Context>, incoming: Incoming) -> Result<(), (SocketAddr, Failure)> {
    let address = incoming.remote_address();
    let refused = |failure| (address, failure);
    let connected = timeout(HANDSHAKE_PATIENCE, incoming.into_future()).await;
    let connection = connected.map_err(|_| refused(Failure::silence()))?;
    let connection = connection.map_err(|error| refused(error.into()))?;
    let key = Endpoint::key_of(&connection).ok_or_else(|| refused(Failure::silence()))?;
    let Some(peer) = context
        .network
        .holder_of(key)
        .filter(|_| context.me != FOLLOWER)
    else {
        let greeted = context
            .hello
            .greet_within(connection, FOLLOWER_WINDOW_BYTES)
            .await;
        let admitted = greeted.and_then(|greeted| context.lobby.admit(key, greeted.connection));
        return admitted.map_err(refused);
    };
    let greeted = context.hello.greet(async { Ok(connection) }).await;
    let link = &context.links[peer.index()];
    match greeted {
        Ok(greeted) => _ = link.accepted.send(greeted).await,
        Err(failure) => link.report(context.network.name(peer), &failure),
    }
    Ok(())
}
