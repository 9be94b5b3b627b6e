//! From a peer's address to where it is dialled, whatever the system's resolver does.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use kith_node::links::Lookup;
use tokio::sync::watch;

/// glibc takes 5 s for each nameserver that is dead, and tries each twice.
const PATIENCE: Duration = Duration::from_secs(30);
/// With the addresses of an earlier answer at hand, a dial waits only this long for a new one.
const PATIENCE_WHEN_KNOWN: Duration = Duration::from_secs(1);
const MAX_ADDRESSES: usize = 16;

/// Resolves one peer's address, with at most one question under way.
pub(crate) struct Resolver {
    pub(super) address: String,
    lookup: Lookup,
    state: watch::Sender<State>,
}

#[derive(Default)]
struct State {
    is_asking: bool,
    /// The last answer that held any address.
    known: Vec<SocketAddr>,
    error: Option<String>,
}

impl Resolver {
    pub(crate) fn new(address: &str, lookup: Lookup) -> Self {
        Self {
            address: address.into(),
            lookup,
            state: watch::Sender::default(),
        }
    }

    /// At least one address, in the order in which to try them.
    pub(super) async fn resolve(&self) -> Result<Vec<SocketAddr>, String> {
        if let Ok(address) = self.address.parse() {
            return Ok(vec![address]);
        }
        self.ask();
        let mut state = self.state.subscribe();
        let patience = match state.borrow().known.is_empty() {
            true => PATIENCE,
            false => PATIENCE_WHEN_KNOWN,
        };
        let _ = tokio::time::timeout(patience, state.wait_for(|state| !state.is_asking)).await;
        let state = state.borrow();
        if !state.known.is_empty() {
            return Ok(state.known.clone());
        }
        let late = format!("no answer within {} s", PATIENCE.as_secs());
        let (address, cause) = (&self.address, state.error.as_ref().unwrap_or(&late));
        Err(format!("this node cannot resolve {address}: {cause}"))
    }

    /// On a thread of its own, since a runtime does not end before its blocking tasks do.
    fn ask(&self) {
        let begin = |state: &mut State| {
            state.error = None;
            !std::mem::replace(&mut state.is_asking, true)
        };
        if !self.state.send_if_modified(begin) {
            return;
        }
        let (address, lookup) = (self.address.clone(), self.lookup.clone());
        let (state, thread) = (self.state.clone(), std::thread::Builder::new());
        let ask = move || {
            let answer = lookup(&address);
            state.send_modify(|state| state.take(answer));
        };
        if let Err(error) = thread.name("kith-resolver".into()).spawn(ask) {
            self.state.send_modify(|state| state.take(Err(error)));
        }
    }
}

impl State {
    fn take(&mut self, answer: io::Result<Vec<SocketAddr>>) {
        self.is_asking = false;
        match answer {
            Ok(found) if found.is_empty() => self.error = Some("it has no address".into()),
            Ok(found) => self.known = alternate_families(found),
            Err(error) => self.error = Some(error.to_string()),
        }
    }
}

/// So that a family that is down costs one turn, however many addresses it has.
fn alternate_families(found: Vec<SocketAddr>) -> Vec<SocketAddr> {
    let mut counts = [0, 0];
    let with_turn = |address: SocketAddr| {
        let count = &mut counts[usize::from(address.is_ipv6())];
        *count += 1;
        (*count, address)
    };
    let mut turns: Vec<_> = found.into_iter().map(with_turn).collect();
    turns.sort_by_key(|&(turn, _)| turn);
    let addresses = turns.into_iter().map(|(_, address)| address);
    addresses.take(MAX_ADDRESSES).collect()
}

#[cfg(test)]
mod tests;
