//! What a node needs while it does not vote.

mod ask;
mod forward;
mod wire;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Instant;

use quinn::Connection;
use tokio::sync::Semaphore;

pub(super) use self::ask::Asker;
use super::request::FORWARD_BUDGET_BYTES;
use super::{Shared, SourceStatus};
use crate::transport::Key;
use crate::{Source, lock};

/// What the driver shares with the handle about sources.
pub(super) struct Following {
    /// Those that the operator has named.
    named: Vec<Source>,
    /// By name, in the place of those in the epochs.
    addresses: BTreeMap<String, String>,
    /// The named ones as they are now, and then the contacts that the node dials.
    sources: Mutex<Vec<Source>>,
    lies: Mutex<BTreeMap<Key, u64>>,
    /// For the bytes of transactions on their way, so that no source's budget is overrun.
    forward_budget: Semaphore,
    pub(super) started: Instant,
}

impl Following {
    pub(super) fn new(named: Vec<Source>, addresses: BTreeMap<String, String>) -> Self {
        Self {
            named,
            addresses,
            sources: Mutex::default(),
            lies: Mutex::default(),
            forward_budget: Semaphore::new(FORWARD_BUDGET_BYTES),
            started: Instant::now(),
        }
    }

    /// The machine knows a named source by the key that it had when the node started.
    fn key_now(&self, key: Key) -> Key {
        let sources = lock(&self.sources);
        let mut pairs = self.named.iter().zip(sources.iter());
        let pair = pairs.find(|(named, _)| key == named.key.into());
        pair.map_or(key, |(_, now)| now.key.into())
    }

    /// Returns how often the source has lied now.
    pub(super) fn count_lie(&self, source: Key) -> u64 {
        let source = self.key_now(source);
        *lock(&self.lies)
            .entry(source)
            .and_modify(|count| *count += 1)
            .or_insert(1)
    }

    fn lies_of(&self, source: Key) -> u64 {
        lock(&self.lies).get(&source).copied().unwrap_or(0)
    }

    fn keys(&self) -> Vec<Key> {
        lock(&self.sources)
            .iter()
            .map(|source| source.key.into())
            .collect()
    }
}

impl Shared {
    fn connection_to(&self, key: Key) -> Option<Connection> {
        self.transport.link(key)?.connection()
    }

    pub(super) fn has_source(&self) -> bool {
        (self.following.keys().into_iter()).any(|key| self.connection_to(key).is_some())
    }

    /// Voters come first, and the current source before others of its kind. Each comes with
    /// whether it votes. One that has lied is left out.
    pub(super) fn connected_sources(&self) -> Vec<(bool, Connection)> {
        let (current, epoch) = (lock(&self.report).epochs.source, self.handovers.latest());
        let current = current.map(|key| self.following.key_now(key));
        let mut keys = self.following.keys();
        let start = keys.iter().position(|&key| Some(key) == current);
        keys.rotate_left(start.unwrap_or(0));
        keys.retain(|&key| self.following.lies_of(key) == 0);
        let connect = |key| Some((epoch.holder_of(key).is_some(), self.connection_to(key)?));
        let mut connected: Vec<_> = keys.into_iter().filter_map(connect).collect();
        connected.sort_by_key(|(votes, _)| !votes);
        connected
    }

    pub(super) fn source_statuses(&self, current: Option<Key>) -> Vec<SourceStatus> {
        let current = current.map(|key| self.following.key_now(key));
        let status = |source: Source| {
            let key = Key::from(source.key);
            SourceStatus {
                source,
                is_current: current == Some(key),
                connected: self.connection_to(key).is_some(),
                last_error: self.transport.link(key).and_then(|link| link.last_error()),
                lies: self.following.lies_of(key),
            }
        };
        let sources = lock(&self.following.sources).clone();
        sources.into_iter().map(status).collect()
    }
}
