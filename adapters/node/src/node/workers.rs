//! The threads that run the replica's jobs.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, RwLock};
use std::time::{Duration, Instant};

use kith_core::epochs::{Objection, Plan};
use kith_core::replica::Job;
use kith_trust::{Effort, admit_within};
use tokio::runtime::{Builder, Handle, Runtime};
use tracing::Span;

use super::Shared;
use super::driver::Input;
use crate::links::Links;
use crate::{Error, PublicKey, lock};

/// How long an answer is put off while the peer has not taken those before it.
const ROOM_PATIENCE: Duration = Duration::from_secs(1);
const ROOM_POLL: Duration = Duration::from_millis(5);

pub(super) struct Workers {
    shared: Arc<Shared>,
    /// Only its pool of threads is used. The application's would wait for a long check at its end.
    runtime: Option<Runtime>,
    pool: Handle,
    /// The open jobs that write.
    pub(super) writing: usize,
    /// They hold it while they run.
    may_write: Arc<RwLock<bool>>,
}

impl Workers {
    pub(super) fn new(shared: Arc<Shared>) -> Result<Self, Error> {
        let runtime = Builder::new_current_thread()
            .thread_name("kith-worker")
            .build();
        let runtime = runtime.map_err(Error::io("start threads"))?;
        Ok(Self {
            shared,
            pool: runtime.handle().clone(),
            runtime: Some(runtime),
            writing: 0,
            may_write: Arc::new(RwLock::new(true)),
        })
    }

    pub(super) fn pool(&self) -> Handle {
        self.pool.clone()
    }

    pub(super) fn run(&mut self, mut job: Job) {
        let shared = &self.shared;
        if job.caller().is_some_and(|key| shared.links.is_crowded(key)) {
            job.keep_small();
        }
        // A check may outlast the node, so it holds nothing of it but these.
        let (storage, inbox) = (shared.storage.clone(), shared.inbox.clone());
        let (keyring, span) = (lock(&shared.keys).1.clone(), Span::current());
        let link = job.recipient().map(|peer| (shared.links.clone(), peer));
        let may_write = job.writes().then(|| self.may_write.clone());
        self.writing += usize::from(job.writes());
        self.pool.spawn_blocking(move || {
            let guard = may_write.as_ref().and_then(|allowed| allowed.read().ok());
            if guard.as_deref() == Some(&false) {
                return;
            }
            link.into_iter().for_each(wait_for_room);
            let (started, limit) = (Instant::now(), job.check_time_limit());
            let admit = |plan: &Plan| admit(plan, limit);
            let running =
                AssertUnwindSafe(|| span.in_scope(|| job.run(&*storage, &keyring, admit)));
            let done = |outcome| Input::Done(outcome, started.elapsed(), may_write.is_some());
            let _ = inbox.send(catch_unwind(running).map_or(Input::Panicked, done));
        });
    }
}

/// Nothing may write to the node's files once it has stopped.
impl Drop for Workers {
    fn drop(&mut self) {
        if let Ok(mut may_write) = self.may_write.write() {
            *may_write = false;
        }
        (self.runtime.take().into_iter()).for_each(Runtime::shutdown_background);
    }
}

fn wait_for_room((links, peer): (Arc<dyn Links>, PublicKey)) {
    let deadline = Instant::now() + ROOM_PATIENCE;
    while links.lacks_room(peer) && Instant::now() < deadline {
        std::thread::sleep(ROOM_POLL);
    }
}

fn admit(plan: &Plan, limit: Duration) -> Result<(), Objection> {
    let verdict = admit_within(plan.trust().clone(), Effort::default().time_limit(limit));
    let Err(refusal) = verdict.map_err(|_| Objection::Undecided)? else {
        return Ok(());
    };
    let quorums = refusal.disjoint().each_ref();
    let quorums = quorums.map(|found| (found.node, found.quorum.clone()));
    Err(Objection::disjoint(plan.trust(), &quorums))
}
