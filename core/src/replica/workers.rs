//! The jobs of [`Epochs`](crate::epochs::Epochs), in lanes that never wait for each other.

use alloc::boxed::Box;
use alloc::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::api::Task;
use super::outbox::Outbox;
use super::{Action, Job};
use crate::epochs;

/// Beyond this many, a late signature is left out of its handover, and a recall comes again.
const MAX_ERRANDS: usize = 4096;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Lane {
    /// Signing, dealing and checking shares.
    Secrets,
    OwnChecks,
    JointChecks,
    Handovers,
}

/// Each lane has one job open. `Epochs` bounds the jobs of one epoch, and earlier ones are dropped.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Workers {
    #[serde(skip)]
    lanes: [VecDeque<Task>; 4],
    is_busy: [bool; 4],
}

impl Workers {
    pub(super) fn push(&mut self, job: Box<epochs::Job>) {
        let lane = match &job.task {
            epochs::Task::Check(change) if change.request().is_some() => Lane::OwnChecks,
            epochs::Task::Check(_) => Lane::JointChecks,
            _ => Lane::Secrets,
        };
        let queue = &mut self.lanes[lane as usize];
        match job.task {
            // Commits wait for these two.
            epochs::Task::Sign(..) | epochs::Task::Unseal(_) => {
                queue.push_front(Task::Epochs(lane, job))
            }
            _ => queue.push_back(Task::Epochs(lane, job)),
        }
    }

    pub(super) fn push_errand(&mut self, task: Task) {
        let queue = &mut self.lanes[Lane::Handovers as usize];
        queue.extend((queue.len() < MAX_ERRANDS).then_some(task));
    }

    /// Upon entering the epoch with this number.
    pub(super) fn forget_before(&mut self, entered: u64) {
        for queue in &mut self.lanes {
            queue.retain(
                |task| !matches!(task, Task::Epochs(_, job) if job.epoch.number() < entered),
            );
        }
    }

    pub(super) fn has_waiting(&self) -> bool {
        self.lanes.iter().any(|queue| !queue.is_empty())
    }

    pub(super) fn upon_done(&mut self, lane: Lane) {
        self.is_busy[lane as usize] = false;
    }

    /// A job may sign a commit or read a handover, so it waits for the writes before it.
    pub(super) fn flush(&mut self, out: &mut Outbox) {
        for (is_busy, queue) in self.is_busy.iter_mut().zip(&mut self.lanes) {
            if let Some(task) = queue.pop_front_if(|_| !*is_busy) {
                *is_busy = true;
                out.gate.hold(Action::Work(Job(task.into())));
            }
        }
    }
}
