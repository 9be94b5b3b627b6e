//! What a node needs in order to follow.

mod driver;
mod forward;

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use kith_core::ordering::Config;
use quinn::Connection;
use tokio::sync::Semaphore;

pub(super) use self::driver::Driver;
use super::{Shared, SourceStatus, request};
use crate::lock;

/// What a follower's driver shares with its handle.
pub(super) struct Following {
    /// The position of the source that it takes its commits from.
    current: AtomicUsize,
    /// By source.
    lies: Mutex<Vec<u64>>,
    /// For the bytes of transactions on their way, so that no source's budget is overrun.
    forward_budget: Semaphore,
    pub(super) started: Instant,
}

impl Following {
    pub(super) fn new(config: &Config, sources: usize) -> Self {
        Self {
            current: AtomicUsize::new(0),
            lies: Mutex::new(vec![0; sources]),
            forward_budget: Semaphore::new(request::forward_budget_bytes(config)),
            started: Instant::now(),
        }
    }
}

impl Shared {
    /// Voters come first, and the current source before others of its kind. Each comes with
    /// whether it votes. One that has lied is left out.
    pub(super) fn connected_sources(&self) -> Vec<(bool, Connection)> {
        let Some(following) = &self.following else {
            return Vec::new();
        };
        let (current, lies) = (
            following.current.load(Ordering::Relaxed),
            lock(&following.lies),
        );
        let (before, from_current) = (0..current, current..lies.len());
        let honest = from_current
            .chain(before)
            .filter(|&source| lies[source] == 0);
        let connected = honest.filter_map(|source| {
            let link = &self.transport.sources()[source];
            Some((
                self.network.holder_of(link.source.key).is_some(),
                link.connection()?,
            ))
        });
        let mut connected: Vec<_> = connected.collect();
        connected.sort_by_key(|(votes, _)| !votes);
        connected
    }

    pub(super) fn source_statuses(&self) -> Vec<SourceStatus> {
        let Some(following) = &self.following else {
            return Vec::new();
        };
        let (current, lies) = (
            following.current.load(Ordering::Relaxed),
            lock(&following.lies),
        );
        let links = self.transport.sources().iter().zip(&*lies).enumerate();
        let statuses = links.map(|(position, (link, &lies))| SourceStatus {
            source: link.source.clone(),
            is_current: position == current,
            connected: link.connection().is_some(),
            last_error: link.last_error(),
            lies,
        });
        statuses.collect()
    }
}
