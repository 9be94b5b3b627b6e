//! Taking the connections that others dial.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use kith_core::epochs::Handovers;
use kith_store::HandoverFiles;
use quinn::{Connection, Incoming};
use tokio::task::{AbortHandle, JoinSet};
use tracing::Instrument;

use super::access::Guest;
use super::endpoint::Endpoint;
use super::hello::{Failure, Greeted, in_time};
use super::rate::RateLimiter;
use super::{Context, Key};
use crate::lock;
use kith_node::sockets::host_of;

/// Handshakes under way. Beyond half of them, a dialler must first show that its address is real.
pub(crate) const MAX_HANDSHAKES: usize = 256;
/// Anyone can dial, so only so many strangers are logged in each period.
const STRANGERS_LOGGED: u32 = 10;
const LOG_PERIOD: Duration = Duration::from_secs(60);
/// Looking up diallers in past epochs gets one part in this many of one thread's time. Each look
/// also costs a fixed time in advance, so that few are ever under way.
const PAST_TIME_SHARE: u32 = 10;
const PAST_LOOK_COST: Duration = Duration::from_millis(10);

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
                Some(incoming) if !places.make_room(host_of(incoming.remote_address())) => {
                    incoming.refuse();
                }
                Some(incoming) => {
                    let host = host_of(incoming.remote_address());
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

/// Hands the connection to its link. It fails only if the dialler is nobody whom the node names.
async fn admit(context: Arc<Context>, incoming: Incoming) -> Result<(), (SocketAddr, Failure)> {
    let address = incoming.remote_address();
    let refused = |failure| (address, failure);
    let connection = in_time(async { Ok(incoming.await?) })
        .await
        .map_err(refused)?;
    let key = Endpoint::key_of(&connection).ok_or_else(|| refused(Failure::silence()))?;
    let Err(failure) = in_time(welcome(&context, key, connection)).await else {
        return Ok(());
    };
    let named = context.link(key).filter(|link| link.name().is_some());
    named
        .map(|link| link.report(&failure))
        .ok_or_else(|| refused(failure))
}

async fn welcome(context: &Arc<Context>, key: Key, connection: Connection) -> Result<(), Failure> {
    let hello = context.hello();
    let (theirs, receive) = hello.hear(&connection).await?;
    let is_contact = || {
        context
            .link(key)
            .is_some_and(|link| link.access().is_contact)
    };
    let guest = match is_contact() {
        true => None,
        false => context.guest_for(key, theirs.latest).await,
    };
    if guest.is_none() && !context.followers.admits(key) && !is_contact() {
        // The text reaches the other side too, so it names nobody.
        let reason = format!(
            "the key {key} is unknown: it is not in the network's configuration, nor in `followers`"
        );
        return Err(Failure::refuse(&connection, reason));
    }
    let greeted = Greeted {
        votes: (hello.say(&connection).await?, receive),
        own_key: context.endpoint.own_key_in(&connection),
        connection,
        theirs,
    };
    context.enter(key, guest, greeted)
}

impl Context {
    /// What a key may be that is no contact, if it knows of the epochs up to `claimed`.
    async fn guest_for(&self, key: Key, claimed: u64) -> Option<Guest> {
        let latest = self.latest();
        if claimed > latest.number() {
            return Some(Guest::UnknownPeer);
        }
        let has_had_a_seat = latest.retired().any(|(_, retired)| retired == key)
            || (claimed < latest.number() && self.past.has_seated(key, claimed).await);
        has_had_a_seat.then_some(Guest::FormerValidator)
    }
}

/// The epochs on disk. A node presents the key that it has in the last one that it knows of.
pub(super) struct Past {
    handovers: Option<HandoverFiles>,
    limiter: Arc<Mutex<RateLimiter>>,
}

impl Past {
    pub(super) fn new(handovers: Option<HandoverFiles>) -> Self {
        let limiter = Arc::new(Mutex::new(RateLimiter::new(Duration::from_secs(1))));
        Self { handovers, limiter }
    }

    /// Once the limiter is spent it says no, and the dialler tries again.
    async fn has_seated(&self, key: Key, epoch: u64) -> bool {
        let limiter = self.limiter.clone();
        let Some(handovers) = self
            .handovers
            .clone()
            .filter(|_| lock(&limiter).debt().is_zero())
        else {
            return false;
        };
        lock(&limiter).spend(PAST_LOOK_COST);
        let looking = tokio::task::spawn_blocking(move || {
            let started = Instant::now();
            let seat = handovers
                .epoch(epoch)
                .and_then(|epoch| epoch.holder_of(key));
            lock(&limiter).spend(PAST_TIME_SHARE * started.elapsed());
            seat.is_some()
        });
        looking.await.unwrap_or(false)
    }
}
