//! The stream of commits: from memory while the consumer keeps up, and from the log otherwise.

use std::collections::VecDeque;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use kith_core::CommitIndex;
use kith_core::ordering::{Archive, Commit};
use kith_store::History;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::{Error, lock};

/// The most that is held for all consumers that have yet to take it.
const RECENT_BYTES: usize = 32 << 20;
/// What a vertex costs in memory beyond its bytes.
const VERTEX_OVERHEAD_BYTES: usize = 512;
/// One visit to the log takes no further commit once it has this much.
const READ_AHEAD_BYTES: usize = 1 << 20;

/// The driver's end.
pub(super) struct Feed {
    state: Mutex<State>,
    changed: Notify,
}

struct State {
    next: CommitIndex,
    /// The commits just before `next`.
    recent: VecDeque<Commit>,
    recent_bytes: usize,
    /// The index that each consumer takes next.
    cursors: Vec<Weak<AtomicU64>>,
    ended: Option<Error>,
}

impl Feed {
    pub(super) fn new(next: CommitIndex) -> Self {
        let state = Mutex::new(State {
            next,
            recent: VecDeque::new(),
            recent_bytes: 0,
            cursors: Vec::new(),
            ended: None,
        });
        Self {
            state,
            changed: Notify::new(),
        }
    }

    /// The commits must be durable.
    pub(super) fn publish(&self, commits: Vec<Commit>) {
        let Some(last) = commits.last() else { return };
        let mut state = lock(&self.state);
        state.next = last.index().next();
        state.recent_bytes += commits.iter().map(cost).sum::<usize>();
        state.recent.extend(commits);
        drop(state);
        self.trim();
        self.changed.notify_waiters();
    }

    /// Lets go of what every consumer has taken, and of the oldest beyond the cap.
    pub(super) fn trim(&self) {
        let state = &mut *lock(&self.state);
        state.cursors.retain(|cursor| cursor.strong_count() > 0);
        let cursors = state.cursors.iter().filter_map(Weak::upgrade);
        let needed = cursors.map(|cursor| cursor.load(Ordering::Relaxed)).min();
        while let Some(oldest) = state.recent.pop_front_if(|oldest| {
            state.recent_bytes > RECENT_BYTES || needed.is_none_or(|n| oldest.index().0 < n)
        }) {
            state.recent_bytes -= cost(&oldest);
        }
    }

    pub(super) fn end(&self, reason: Error) {
        lock(&self.state).ended = Some(reason);
        self.changed.notify_waiters();
    }

    /// Waits until the commit is made. `None` if only the log has it.
    async fn wait_for(&self, index: CommitIndex) -> Result<Option<Commit>, Error> {
        loop {
            let changed = self.changed.notified();
            {
                let state = lock(&self.state);
                if index < state.next {
                    let first = state.next.minus(state.recent.len() as u64);
                    let position = index.0.checked_sub(first.0);
                    return Ok(position.and_then(|p| state.recent.get(p as usize).cloned()));
                } else if let Some(reason) = &state.ended {
                    return Err(reason.clone());
                }
            }
            changed.await;
        }
    }
}

fn cost(commit: &Commit) -> usize {
    let sizes = commit.vertices().iter().map(|v| v.as_bytes().len());
    sizes.map(|bytes| bytes + VERTEX_OVERHEAD_BYTES).sum()
}

/// A node's commits in order, without gaps, each only once it is durable.
///
/// The node never waits for a consumer. One that falls behind is served from the log.
pub struct Commits {
    feed: Arc<Feed>,
    history: History,
    cursor: Arc<AtomicU64>,
    read_ahead: VecDeque<Commit>,
    reading: Option<JoinHandle<Result<VecDeque<Commit>, Error>>>,
}

impl Commits {
    pub(super) fn new(feed: Arc<Feed>, history: History, first: CommitIndex) -> Self {
        let cursor = Arc::new(AtomicU64::new(first.0));
        lock(&feed.state).cursors.push(Arc::downgrade(&cursor));
        Self {
            feed,
            history,
            cursor,
            read_ahead: VecDeque::new(),
            reading: None,
        }
    }

    /// The index of the commit that [`next`](Self::next) gives.
    pub fn next_index(&self) -> CommitIndex {
        CommitIndex(self.cursor.load(Ordering::Relaxed))
    }

    /// Waits for the next commit. Dropping the future loses none.
    ///
    /// A node that has stopped first gives all its commits, and then the reason why it stopped.
    /// [`Error::Deleted`] means that the consumer is behind the node's retention.
    pub async fn next(&mut self) -> Result<Commit, Error> {
        let index = self.next_index();
        let commit = loop {
            if let Some(reading) = &mut self.reading {
                let read = reading.await;
                self.reading = None;
                self.read_ahead = read.map_err(|_| Error::Panicked)??;
            }
            if let Some(commit) = self.read_ahead.pop_front() {
                break commit;
            } else if let Some(commit) = self.feed.wait_for(index).await? {
                break commit;
            }
            let history = self.history.clone();
            self.reading = Some(tokio::task::spawn_blocking(move || read(&history, index)));
        };
        self.cursor.store(index.next().0, Ordering::Relaxed);
        Ok(commit)
    }
}

impl fmt::Debug for Commits {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Commits").field(&self.next_index()).finish()
    }
}

/// At least the commit at `index`, which has been made.
fn read(history: &History, index: CommitIndex) -> Result<VecDeque<Commit>, Error> {
    let first = history.commit(index)?.ok_or_else(|| Error::Deleted {
        index,
        first_kept: history.first_kept(),
    })?;
    let (mut bytes, mut commits) = (cost(&first), VecDeque::from([first]));
    // An error shows when its commit is the first.
    while bytes < READ_AHEAD_BYTES
        && let Ok(Some(commit)) = history.commit(index.plus(commits.len() as u64))
    {
        bytes += cost(&commit);
        commits.push_back(commit);
    }
    Ok(commits)
}
