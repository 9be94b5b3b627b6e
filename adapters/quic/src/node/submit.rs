//! From the application to the machine's queue, with back-pressure.

use std::collections::VecDeque;
use std::time::Instant;

use bytes::Bytes;
use kith_core::epochs::{Action, Event, Standing};
use kith_core::ordering::{Record, Refusal};
use tokio::sync::{OwnedSemaphorePermit, TryAcquireError, oneshot};

use super::Shared;
use super::driver::{Input, Machine};
use crate::{SubmitError, Trouble};

/// What may wait in front of the machine's queue. A larger submission waits there alone.
pub(super) const SUBMIT_BUDGET_BYTES: usize = 4 << 20;
/// What a transaction counts beyond its bytes, here as in the machine's queue.
const TRANSACTION_OVERHEAD_BYTES: usize = 32;
const SUBMISSION_OVERHEAD_BYTES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WhenFull {
    Wait,
    /// Wait for room, and refuse once this has come. A node in trouble refuses at once.
    WaitUntil(Instant),
    Refuse,
}

impl WhenFull {
    pub(super) fn still_waits(self) -> bool {
        match self {
            Self::Wait => true,
            Self::WaitUntil(deadline) => Instant::now() < deadline,
            Self::Refuse => false,
        }
    }
}

type Answer = Result<(), SubmitError>;

pub(super) struct Submission {
    rest: VecDeque<Bytes>,
    taken: usize,
    when_full: WhenFull,
    reply: oneshot::Sender<Answer>,
    _share: OwnedSemaphorePermit,
}

fn cost(transaction: &Bytes) -> usize {
    transaction.len() + TRANSACTION_OVERHEAD_BYTES
}

fn refused(position: usize, reason: Refusal) -> SubmitError {
    SubmitError::Refused { position, reason }
}

impl Shared {
    pub(super) async fn submit(&self, transactions: Vec<Bytes>, when_full: WhenFull) -> Answer {
        let answer = self.hand_over(transactions, when_full).await;
        if let Err(SubmitError::Refused { .. } | SubmitError::Unable(_)) = answer {
            self.metrics.refused.inc();
        }
        answer
    }

    async fn hand_over(&self, mut transactions: Vec<Bytes>, when_full: WhenFull) -> Answer {
        let max_bytes = self.place.borrow().max_transaction_bytes();
        if transactions.first().is_some_and(|t| t.len() > max_bytes) {
            return Err(refused(0, Refusal::TooLarge));
        }
        let refusal = *self.health.refusal.borrow();
        match (refusal, when_full) {
            (Some(Trouble::Stopping), _) => return Err(SubmitError::Stopped),
            (Some(trouble), _) if trouble.needs_operator() || when_full != WhenFull::Wait => {
                return Err(SubmitError::Unable(trouble));
            }
            _ => {}
        }
        if !self.forwards() {
            return self.enqueue(transactions, when_full).await;
        }
        let forwarded = self.forward(&transactions, when_full, 0).await?;
        if forwarded == transactions.len() {
            return Ok(());
        }
        let rest = self.enqueue(transactions.split_off(forwarded), when_full);
        rest.await.map_err(|error| match error {
            SubmitError::Refused { position, reason } => refused(forwarded + position, reason),
            other => other,
        })
    }

    /// Whether transactions go to a source, since no epoch has named this node.
    pub(super) fn forwards(&self) -> bool {
        self.place.borrow().standing == Standing::Follower
    }

    async fn enqueue(&self, transactions: Vec<Bytes>, when_full: WhenFull) -> Answer {
        let bytes = SUBMISSION_OVERHEAD_BYTES + transactions.iter().map(cost).sum::<usize>();
        let (budget, bytes) = (self.submit_budget.clone(), bytes.min(SUBMIT_BUDGET_BYTES));
        let share = match when_full {
            WhenFull::Wait => budget.acquire_many_owned(bytes as u32).await.ok(),
            WhenFull::WaitUntil(deadline) => {
                let share = budget.acquire_many_owned(bytes as u32);
                let timed = tokio::time::timeout_at(deadline.into(), share).await;
                timed.map_err(|_| refused(0, Refusal::QueueFull))?.ok()
            }
            WhenFull::Refuse => match budget.try_acquire_many_owned(bytes as u32) {
                Err(TryAcquireError::NoPermits) => return Err(refused(0, Refusal::QueueFull)),
                share => share.ok(),
            },
        };
        let share = share.ok_or(SubmitError::Stopped)?;
        let (transactions, unruly) = self.apply_rule(transactions).await?;
        let (reply, answer) = oneshot::channel();
        let _ = self.inbox.send(Input::Submit(Submission {
            rest: transactions.into(),
            taken: 0,
            when_full,
            reply,
            _share: share,
        }));
        tokio::select! {
            biased;
            answer = answer => answer.unwrap_or(Err(SubmitError::Stopped)).and(unruly),
            trouble = self.held_up(), if when_full != WhenFull::Wait => {
                Err(SubmitError::Unconfirmed(trouble))
            }
        }
    }

    /// The transactions before the first that a batch rule refuses, and that refusal.
    async fn apply_rule(
        &self,
        transactions: Vec<Bytes>,
    ) -> Result<(Vec<Bytes>, Answer), SubmitError> {
        let Some(judge) = &self.judge else {
            return Ok((transactions, Ok(())));
        };
        let max_bytes = self.place.borrow().max_transaction_bytes();
        let judged = judge.first_refused(transactions, max_bytes).await;
        let Some((mut transactions, refusal)) = judged else {
            let _ = self.inbox.send(Input::Panicked);
            return Err(SubmitError::Stopped);
        };
        let Some((position, reason)) = refusal else {
            return Ok((transactions, Ok(())));
        };
        transactions.truncate(position);
        Ok((transactions, Err(refused(position, reason))))
    }

    /// Waits until the driver is found not to get on.
    async fn held_up(&self) -> Trouble {
        let mut refusal = self.health.refusal.subscribe();
        loop {
            let trouble = *refusal.borrow_and_update();
            if let Some(trouble @ (Trouble::DiskStalled | Trouble::Hung)) = trouble {
                return trouble;
            }
            // The sender is part of `self`.
            let _ = refusal.changed().await;
        }
    }
}

/// The answer to a submission. Give it only once what was taken is durable.
pub(super) struct Receipt(oneshot::Sender<Answer>, Answer);

impl Receipt {
    pub(super) fn give(self) {
        let _ = self.0.send(self.1);
    }
}

/// The driver's side: submissions that wait for room.
#[derive(Default)]
pub(super) struct Intake {
    arrived: Vec<Submission>,
    waiting: VecDeque<Submission>,
    receipts: Vec<Receipt>,
}

impl Intake {
    pub(super) fn push(&mut self, submission: Submission) {
        self.arrived.push(submission);
    }

    /// Whether the last flush has made room for something that waits.
    pub(super) fn can_go_on(&self, machine: &Machine) -> bool {
        let next = self.waiting.front().and_then(|first| first.rest.front());
        next.is_some_and(|transaction| machine.can_answer(transaction))
    }

    /// Steps in what has room, first come first served. Returns the number of transactions taken.
    pub(super) fn feed(&mut self, machine: &mut Machine, actions: &mut Vec<Action>) -> u64 {
        if self.waiting.is_empty() && self.arrived.is_empty() {
            return 0;
        }
        let before = actions.len();
        while let Some(first) = self.waiting.front_mut()
            && let Some(answer) = first.feed(machine, actions)
        {
            let done = self.waiting.pop_front();
            self.receipts
                .extend(done.map(|done| Receipt(done.reply, answer)));
        }
        for mut submission in self.arrived.drain(..) {
            let is_next = self.waiting.is_empty();
            let answer = is_next.then(|| submission.feed(machine, actions));
            match answer.flatten() {
                Some(answer) => self.receipts.push(Receipt(submission.reply, answer)),
                None if submission.when_full.still_waits() => self.waiting.push_back(submission),
                None => self.receipts.push(submission.give_up()),
            }
        }
        if self.waiting.iter().any(|s| !s.when_full.still_waits()) {
            let waiting = self.waiting.drain(..);
            let (patient, overdue) = waiting.partition(|s| s.when_full.still_waits());
            self.waiting = patient;
            (self.receipts).extend(overdue.into_iter().map(Submission::give_up));
        }
        let is_taken = |a: &&Action| matches!(a, Action::Store(Record::Transaction(_)));
        actions[before..].iter().filter(is_taken).count() as u64
    }

    pub(super) fn take_receipts(&mut self) -> impl Iterator<Item = Receipt> {
        self.receipts.drain(..)
    }
}

impl Submission {
    fn give_up(self) -> Receipt {
        Receipt(self.reply, Err(refused(self.taken, Refusal::QueueFull)))
    }

    /// `None` if the room runs out first.
    fn feed(&mut self, machine: &mut Machine, actions: &mut Vec<Action>) -> Option<Answer> {
        while let Some(transaction) = self.rest.pop_front_if(|next| machine.can_answer(next)) {
            machine.step(Event::Submit(transaction), actions);
            let refusal = actions.pop_if(|last| matches!(last, Action::Refuse { .. }));
            if let Some(Action::Refuse { reason, .. }) = refusal {
                return Some(Err(refused(self.taken, reason)));
            }

            self.taken += 1;
        }
        self.rest.is_empty().then_some(Ok(()))
    }
}
