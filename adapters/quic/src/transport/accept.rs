//! Taking the connections that others dial.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use kith_core::epochs::Handovers;
use kith_core::replica::Guest;
use quinn::{Connection, Incoming};
use tokio::task::{AbortHandle, JoinSet};
use tracing::Instrument;

use super::endpoint::Endpoint;
use super::hello::{Failure, Greeted, in_time};
use super::{Context, Key, Throttle};
use crate::lock;

/// Handshakes under way. Beyond half of them, a dialler must first show that its address is real.
pub(crate) const MAX_HANDSHAKES: usize = 256;
/// Anyone can dial, so after the first ten only one stranger in this time is logged.
const LOG_INTERVAL: Duration = Duration::from_secs(6);
const LOG_BURST_MICROS: u64 = 9 * LOG_INTERVAL.as_micros() as u64;
/// Looking up diallers in past epochs gets one part in this many of one thread's time. Each look
/// also costs a fixed time in advance, so that few are ever under way.
const PAST_TIME_SHARE: u32 = 10;
const PAST_LOOK_COST: Duration = Duration::from_millis(10);

pub(super) async fn run(context: Arc<Context>) {
    let (mut handshakes, mut places) = (JoinSet::new(), Places::default());
    let log = Throttle::<LOG_BURST_MICROS>::new();
    loop {
        tokio::select! {
            biased;
            Some(done) = handshakes.join_next() => {
                let Ok(Err((address, Failure::Refused(cause)))) = done else { continue };
                if log.try_spend(LOG_INTERVAL) {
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
        let hosts = Vec::from_iter(self.0.iter().map(|(host, _)| *host));
        let own = hosts.iter().filter(|&&host| host == newcomer).count();
        let oldest = greediest(&hosts).filter(|&(_, most)| own + 1 < most);
        oldest.map(|(at, _)| self.0.remove(at).1.abort()).is_some()
    }
}

/// What counts as one host. In IPv6 that is a /64, since one machine can take any address in it.
pub(crate) fn host_of(address: SocketAddr) -> IpAddr {
    match address.ip().to_canonical() {
        IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() >> 64 << 64).into(),
        ip => ip,
    }
}

/// The first position of a host that is there most often, and how often that is.
pub(super) fn greediest(hosts: &[IpAddr]) -> Option<(usize, usize)> {
    let mut counts = HashMap::new();
    (hosts.iter()).for_each(|host| *counts.entry(host).or_default() += 1);
    let most = *counts.values().max()?;
    Some((hosts.iter().position(|host| counts[host] == most)?, most))
}

/// Hands the connection to its link. It fails only if the dialler is nobody whom the node names.
async fn admit(context: Arc<Context>, incoming: Incoming) -> Result<(), (SocketAddr, Failure)> {
    let address = incoming.remote_address();
    let refused = |failure| (address, failure);
    let connection = in_time(async { Ok(incoming.await?) }).await;
    let connection = connection.map_err(refused)?;
    let key = Endpoint::key_of(&connection).ok_or_else(|| refused(Failure::silence()))?;
    let Err(failure) = in_time(welcome(&context, key, connection)).await else {
        return Ok(());
    };
    let named = context.link(key).filter(|link| link.name().is_some());
    (named.map(|link| link.report(&failure))).ok_or_else(|| refused(failure))
}

async fn welcome(context: &Arc<Context>, key: Key, connection: Connection) -> Result<(), Failure> {
    let hello = context.hello();
    let (theirs, receive) = hello.hear(&connection).await?;
    let is_contact = || context.link(key).is_some_and(|link| link.is_contact());
    let guest = match is_contact() {
        true => None,
        false => context.guest_for(key, theirs.latest).await,
    };
    let may_follow = lock(&context.peers).followers.admits(key);
    if guest.is_none() && !may_follow && !is_contact() {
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
    /// What a key may be that is no contact, if it knows of the epochs up to `claimed`. Once the time
    /// for reading past epochs is spent it may say no, and the dialler tries again.
    async fn guest_for(self: &Arc<Self>, key: Key, claimed: u64) -> Option<Guest> {
        let guest = lock(&self.peers).guest(key, claimed, None);
        let is_past = claimed < self.latest().number();
        if guest.is_some() || !is_past || !self.lookups.try_spend(PAST_LOOK_COST) {
            return guest;
        }
        let context = self.clone();
        let looking = tokio::task::spawn_blocking(move || {
            let started = Instant::now();
            let past = context.handovers.as_ref()?.epoch(claimed);
            context.lookups.spend(PAST_TIME_SHARE * started.elapsed());
            lock(&context.peers).guest(key, claimed, past.as_ref())
        });
        looking.await.ok()?
    }
}
