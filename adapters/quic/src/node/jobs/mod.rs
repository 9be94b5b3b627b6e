//! What the machine wants done away from the path of ordering. No kind of it waits for another.

mod lane;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use kith_core::epochs::{Event, Handovers, Job, Keyring, Objection, Plan, Task};
use kith_core::proof::Attestation;
use kith_trust::{Effort, admit_within};

use self::lane::Lane;
use super::Shared;
use super::driver::Input;
use crate::{Error, lock};

/// For the check of an own change, which any node can ask for.
const OWN_CHECK_TIME: Duration = Duration::from_secs(10);
/// For one that this node's operator has asked for. It only keeps the lane from being taken for ever.
const JOINT_CHECK_TIME: Duration = Duration::from_secs(600);
/// Beyond this many, a late signature is left out of its handover, and a recall comes again.
const MAX_ERRANDS: usize = 4096;

/// The machine bounds the jobs of one epoch, and those of earlier ones are dropped.
pub(super) struct Jobs {
    /// Signing, dealing and checking shares.
    secrets: Lane<Job>,
    own_checks: Lane<Job>,
    joint_checks: Lane<Job>,
    archive: Lane<Errand>,
}

enum Errand {
    Recall(u64),
    Endorse(u64, Attestation),
}

impl Jobs {
    pub(super) fn new(shared: &Arc<Shared>) -> Self {
        // A check may outlast the node, so it holds nothing of it but these.
        let lane = |limit| {
            let (keyring, inbox) = (shared.keyring.clone(), shared.inbox.clone());
            Lane::new(move |job| run(&job, &keyring, limit, &inbox))
        };
        let for_errands = shared.clone();
        Self {
            secrets: lane(Duration::ZERO),
            own_checks: lane(OWN_CHECK_TIME),
            joint_checks: lane(JOINT_CHECK_TIME),
            archive: Lane::new(move |errand| for_errands.run_errand(errand)),
        }
    }

    pub(super) fn run(&mut self, job: Job) -> Result<(), Error> {
        let lane = match &job.task {
            Task::Check(change) if change.request().is_some() => &mut self.own_checks,
            _ if job.is_slow() => &mut self.joint_checks,
            _ => &mut self.secrets,
        };
        match job.task {
            // Commits wait for these two.
            Task::Sign(..) | Task::Unseal(_) => lane.edit(|queue| queue.push_front(job)),
            _ => lane.edit(|queue| queue.push_back(job)),
        }
    }

    pub(super) fn recall(&mut self, closed: u64) -> Result<(), Error> {
        self.send(Errand::Recall(closed))
    }

    pub(super) fn endorse(&mut self, closed: u64, signature: Attestation) -> Result<(), Error> {
        self.send(Errand::Endorse(closed, signature))
    }

    fn send(&mut self, errand: Errand) -> Result<(), Error> {
        (self.archive).edit(|queue| queue.extend((queue.len() < MAX_ERRANDS).then_some(errand)))
    }

    /// Upon entering the epoch with this number.
    pub(super) fn forget_before(&self, entered: u64) {
        self.retain(|job| !job.is_obsolete(entered));
    }

    fn retain(&self, is_wanted: impl Fn(&Job) -> bool) {
        for lane in [&self.secrets, &self.own_checks, &self.joint_checks] {
            lane.retain(&is_wanted);
        }
    }
}

/// Nothing may write to the handovers once the node has stopped.
impl Drop for Jobs {
    fn drop(&mut self) {
        self.retain(|_| false);
        self.archive.finish();
    }
}

fn run(job: &Job, keyring: &Mutex<Keyring>, limit: Duration, inbox: &mpsc::Sender<Input>) {
    let keyring = lock(keyring).clone();
    let running = AssertUnwindSafe(|| job.run(&keyring, |plan| admit(plan, limit)));
    let outcome = catch_unwind(running).map(Event::done);
    let _ = inbox.send(outcome.map_or(Input::Panicked, Input::Result));
}

fn admit(plan: &Plan, limit: Duration) -> Result<(), Objection> {
    if !plan.changes_trust() {
        return Ok(());
    }
    let verdict = admit_within(plan.trust().clone(), Effort::default().time_limit(limit));
    let Err(refusal) = verdict.map_err(|_| Objection::Undecided)? else {
        return Ok(());
    };
    let quorums = refusal.disjoint().each_ref();
    let quorums = quorums.map(|found| (found.node, found.quorum.clone()));
    Err(Objection::disjoint(plan.trust(), &quorums))
}

impl Shared {
    fn run_errand(&self, errand: Errand) {
        match errand {
            Errand::Recall(closed) => {
                if let Some(handover) = self.handovers.handover(closed) {
                    let _ = self
                        .inbox
                        .send(Input::Result(Event::Recalled(handover.into())));
                }
            }
            Errand::Endorse(closed, signature) => match self.handovers.endorse(closed, signature) {
                Ok(()) => self.notary.wake(),
                Err(error) => tracing::warn!("a signature of a handover is not saved: {error}"),
            },
        }
    }
}
