//! From the handle to the replica and back, with back-pressure.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::Bytes;
use kith_core::CommitIndex;
use kith_core::epochs::EpochProof;
use kith_core::ordering::Refusal;
use kith_core::proof::Proof;
use kith_core::replica::{Command, Event, Progress, ProveError, Reply, submission_bytes};
use tokio::sync::{OwnedSemaphorePermit, oneshot};
use tokio::time::{sleep, timeout};

use super::driver::Input;
use super::{Node, Shared};
use crate::{Error, SubmitError, Trouble};

/// What may be on its way to the disk. A larger submission goes alone.
pub(super) const SUBMIT_BUDGET_BYTES: usize = 4 << 20;
/// The commands that may wait for the driver. Further callers wait in front of them.
pub(super) const MAX_COMMANDS: usize = 16;
/// How often a submission looks whether the driver is held up.
const HOLD_UP_POLL: Duration = Duration::from_millis(250);

type Answer = Result<(), SubmitError>;

impl<L> Node<L> {
    /// Waits for room in the queue, and then until the transaction is on this node's disk.
    ///
    /// From then on it is committed exactly once, through any restarts, provided that the node
    /// has a live quorum. If a change takes the node's seat first, or excludes the transaction, it
    /// is [returned](crate::Status::returned) instead. If this future is dropped, the transaction may or may not be taken.
    ///
    /// It waits through every [`Trouble`] but one that [needs the operator](Trouble::needs_operator),
    /// which gives [`SubmitError::Unable`].
    ///
    /// A follower passes it on, and waits until it is on a voter's disk. If the link fails
    /// meanwhile, that gives [`SubmitError::Unconfirmed`].
    pub async fn submit(&self, transaction: impl Into<Bytes>) -> Result<(), SubmitError> {
        self.submit_all(vec![transaction.into()]).await
    }

    /// Like [`submit`](Self::submit), but it never waits long, and succeeds only if the node
    /// expects to commit. `POST /v1/transactions` calls it.
    ///
    /// It refuses with [`Refusal::QueueFull`](kith_core::ordering::Refusal::QueueFull) where that
    /// waits for room, and with [`SubmitError::Unable`] while the node is in [`Trouble`].
    pub async fn try_submit(&self, transaction: impl Into<Bytes>) -> Result<(), SubmitError> {
        (self.try_submit_all(vec![transaction.into()], Duration::ZERO)).await
    }

    /// Like [`submit`](Self::submit) for many transactions, in order, at the cost of one.
    pub async fn submit_all(&self, transactions: Vec<Bytes>) -> Result<(), SubmitError> {
        self.shared.submit(transactions, None).await
    }

    /// Like [`try_submit`](Self::try_submit) for many transactions, in order, but it waits for room
    /// for up to `patience`. `POST /v1/batches` calls it.
    pub async fn try_submit_all(
        &self,
        transactions: Vec<Bytes>,
        patience: Duration,
    ) -> Result<(), SubmitError> {
        self.shared.submit(transactions, Some(patience)).await
    }

    /// A proof of the commit at `index`, under the keys of [its epoch](Self::epoch_of), which
    /// satisfies this node's own formula.
    ///
    /// It waits half a second for the signatures of all voters, so that it suits other formulas
    /// too, and five seconds for a quorum. Then it gives [`Error::Unproven`].
    pub async fn proof(&self, index: CommitIndex) -> Result<Proof, Error> {
        Ok(self.epoch_proof(index, u64::MAX).await?.proof)
    }

    /// Like [`proof`](Self::proof), for a verifier that knows the epoch numbered `from_epoch`: it
    /// also holds the handovers from there to the commit's epoch.
    pub async fn epoch_proof(
        &self,
        index: CommitIndex,
        from_epoch: u64,
    ) -> Result<EpochProof, Error> {
        let command = Command::Prove { index, from_epoch };
        let Some(Reply::Proof(proof)) = self.shared.command(command).await else {
            return Err(Error::ShutDown);
        };
        proof.map(|proof| *proof).map_err(|error| match error {
            ProveError::Deleted(first_kept) => Error::Deleted { index, first_kept },
            ProveError::Uncommitted(next) => Error::Uncommitted { index, next },
            ProveError::Unsigned => Error::Unproven { index },
            ProveError::TooLong(_) => Error::Invalid(error.to_string()),
            ProveError::Unreadable(cause) => Error::Unreadable(cause),
        })
    }
}

impl Shared {
    /// `None` if the node stops first.
    async fn request(
        &self,
        event: impl FnOnce(u64) -> Event,
        share: OwnedSemaphorePermit,
    ) -> Option<Reply> {
        let id = self.requests.fetch_add(1, Ordering::Relaxed);
        let (reply, answer) = oneshot::channel();
        let _ = self.inbox.send(Input::Request(id, event(id), reply, share));
        answer.await.ok()
    }

    /// With no `patience` it waits as long as it takes.
    async fn submit(&self, batch: Vec<Bytes>, patience: Option<Duration>) -> Answer {
        let answer = self.hand_over(batch, patience).await;
        if let Err(SubmitError::Refused { .. } | SubmitError::Unable(_)) = answer {
            self.metrics.refused.inc();
        }
        answer
    }

    async fn hand_over(&self, transactions: Vec<Bytes>, patience: Option<Duration>) -> Answer {
        refuse(self.health.own_troubles().next(), patience)?;
        let started = Instant::now();
        let share = self.share_for(&transactions, patience).await?;
        let event = |id| Event::Submit {
            id,
            transactions,
            patience: patience.map(|patience| patience.saturating_sub(started.elapsed())),
        };
        tokio::select! {
            biased;
            reply = self.request(event, share) => match reply {
                Some(Reply::Submitted(answer)) => answer,
                _ => Err(SubmitError::Stopped),
            },
            trouble = self.held_up(), if patience.is_some() => Err(SubmitError::Unconfirmed(trouble)),
        }
    }

    async fn share_for(
        &self,
        transactions: &[Bytes],
        patience: Option<Duration>,
    ) -> Result<OwnedSemaphorePermit, SubmitError> {
        let bytes = submission_bytes(transactions).min(SUBMIT_BUDGET_BYTES);
        let budget = || self.submit_budget.clone();
        if let Ok(share) = budget().try_acquire_many_owned(bytes as u32) {
            return Ok(share);
        }
        refuse(self.last_status().refusal, patience)?;
        let share = budget().acquire_many_owned(bytes as u32);
        let (position, reason) = (0, Refusal::QueueFull);
        let share = timeout(patience.unwrap_or(Duration::MAX), share).await;
        let share = share.map_err(|_| SubmitError::Refused { position, reason })?;
        share.map_err(|_| SubmitError::Stopped)
    }

    async fn held_up(&self) -> Trouble {
        loop {
            sleep(HOLD_UP_POLL).await;
            if let Some(trouble) = self.health.hold_up() {
                return trouble;
            }
        }
    }

    async fn command(&self, command: Command) -> Option<Reply> {
        let turn = self.command_turns.clone().acquire_owned().await.ok()?;
        self.request(|id| Event::Command(id, command), turn).await
    }

    /// For a wish or a withdrawal.
    pub(super) async fn progress(&self, command: Command) -> Result<Progress, Error> {
        match self.command(command).await {
            Some(Reply::Wish(progress)) => Ok(progress?),
            _ => Err(Error::ShutDown),
        }
    }
}

/// As the replica would, for a submission that cannot reach it now.
fn refuse(trouble: Option<Trouble>, patience: Option<Duration>) -> Answer {
    let refusal = trouble.and_then(|trouble| trouble.refuses(patience.is_none()));
    refusal.map_or(Ok(()), Err)
}
