//! The work that needs a secret, the storage, a solver or the application's rule.

use alloc::boxed::Box;
use alloc::string::{String, ToString};
use core::fmt;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::Storage;
use crate::epochs::{self, Handover, Keyring, Objection, Plan};
use crate::ordering;
use crate::proof::{Attestation, PublicKey};
use crate::replica::intake::Submission;
use crate::replica::validation::Validation;
use crate::replica::{serving, signatures, workers};

/// Work for the host. Run each once, on any thread, and step in its outcome. A node has a bounded
/// number open, and none waits for another.
pub struct Job(pub(in crate::replica) Box<Task>);

/// What a [`Job`] has found.
#[derive(Serialize, Deserialize)]
pub struct Outcome(pub(in crate::replica) Box<Done>);

pub(in crate::replica) enum Task {
    Epochs(workers::Lane, Box<epochs::Job>),
    Recall(u64),
    Endorse(u64, Attestation),
    Validate(ordering::Setup, Validation),
    Screen(ordering::Setup, Submission),
    Serve(serving::Task),
    Signatures(signatures::Task),
}

#[derive(Serialize, Deserialize)]
pub(in crate::replica) enum Done {
    Epochs(workers::Lane, epochs::Outcome),
    Recalled(Option<Handover>),
    Endorsed(Result<(), String>),
    Validated(Validation),
    Screened(Submission),
    Served(serving::Done),
    Signatures(signatures::Done),
}

impl Job {
    /// Does the work.
    ///
    /// `admit` checks exactly that the trust system of a plan is admissible, as
    /// [`Objection::by_plain_search`] or a solver does. Let it give up after
    /// [`check_time_limit`](Self::check_time_limit).
    pub fn run(
        self,
        storage: &impl Storage,
        keyring: &Keyring,
        admit: impl FnOnce(&Plan) -> Result<(), Objection>,
    ) -> Outcome {
        let admit = |plan: &Plan| {
            if plan.changes_trust() {
                admit(plan)
            } else {
                Ok(())
            }
        };
        Outcome(Box::new(match *self.0 {
            Task::Epochs(lane, job) => Done::Epochs(lane, job.run(keyring, admit)),
            Task::Recall(closed) => Done::Recalled(storage.handover(closed)),
            Task::Endorse(closed, signature) => Done::Endorsed(
                storage
                    .endorse(closed, signature)
                    .map_err(|e| e.to_string()),
            ),
            Task::Validate(setup, validation) => Done::Validated(validation.run(&setup)),
            Task::Screen(setup, submission) => Done::Screened(submission.screened(&setup)),
            Task::Serve(task) => Done::Served(task.run(storage, keyring)),
            Task::Signatures(task) => Done::Signatures(task.run(storage, keyring)),
        }))
    }

    /// How long `admit` may take. Any node can ask for the check of an own change.
    /// For one that the operator has asked for, the limit only keeps a thread from being taken for ever.
    pub fn check_time_limit(&self) -> Duration {
        match *self.0 {
            Task::Epochs(workers::Lane::OwnChecks, _) => Duration::from_secs(10),
            _ => Duration::from_secs(600),
        }
    }

    /// Whether it writes to the storage. A host that stops waits for these, and may drop the others.
    pub fn writes(&self) -> bool {
        matches!(
            *self.0,
            Task::Endorse(..) | Task::Signatures(signatures::Task::Save(_))
        )
    }

    /// The peer to which it sends past commits in bulk. A host can put it off while that link has no room.
    pub fn recipient(&self) -> Option<PublicKey> {
        match &*self.0 {
            Task::Serve(serving::Task::Query(query)) => Some(query.peer()),
            _ => None,
        }
    }

    /// The node whose request it makes a response to.
    pub fn caller(&self) -> Option<PublicKey> {
        match &*self.0 {
            Task::Serve(serving::Task::Call(caller, ..)) => Some(*caller),
            _ => None,
        }
    }

    /// Keeps a response to 64 KiB and one vertex, for a host whose links hold many unsent ones.
    pub fn keep_small(&mut self) {
        if let Task::Serve(task) = &mut *self.0 {
            task.keep_small();
        }
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").finish_non_exhaustive()
    }
}

impl fmt::Debug for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Outcome").finish_non_exhaustive()
    }
}
