//! From a client or a follower to a voter's queue, with back-pressure.

mod forward;

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub(super) use self::forward::{FORWARD_BUDGET_BYTES, Forwarder, MAX_FORWARDED};
use super::api::{Content, Receipt, Response};
use super::outbox::Outbox;
use super::{Action, Packet, Reply, SubmitError, Trouble, Write};
use crate::epochs::{Epochs, Recipients, ReturnReason, Returned, Standing};
use crate::ordering::{Refusal, Setup};
use crate::proof::PublicKey;
use crate::{CommitIndex, Micros};

/// What all submissions in hand may take. A larger one is taken alone. More are refused, so a host
/// whose clients would rather wait keeps them outside.
const MAX_BYTES: usize = 16 << 20;
const TRANSACTION_OVERHEAD_BYTES: usize = 32;
const SUBMISSION_OVERHEAD_BYTES: usize = 256;
/// The deadline of a submission that waits as long as it takes.
pub(super) const NEVER: Micros = Micros(u64::MAX);

/// What a submission counts against a bound on memory. A host that keeps clients outside counts the same.
pub fn submission_bytes(transactions: &[Bytes]) -> usize {
    let sizes = (transactions.iter()).map(|t| t.len() + TRANSACTION_OVERHEAD_BYTES);
    SUBMISSION_OVERHEAD_BYTES + sizes.sum::<usize>()
}

/// Who waits for the answer.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Origin {
    Client(u64),
    /// A follower, with the number of its request, and how many followers have passed it on.
    Follower(PublicKey, u64, u8),
    /// Nobody: the node has accepted them as a voter, and has returned them before this commit.
    Leaver(CommitIndex),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Submission {
    origin: Origin,
    pub(super) rest: VecDeque<Bytes>,
    taken: usize,
    /// Until when it may wait for room.
    pub(super) deadline: Micros,
    /// Why the transaction after the `rest` was refused, if one was.
    cut_by: Option<Refusal>,
    cost: usize,
}

impl Submission {
    pub(super) fn new(origin: Origin, transactions: Vec<Bytes>, deadline: Micros) -> Self {
        Self {
            cost: submission_bytes(&transactions),
            origin,
            rest: transactions.into(),
            taken: 0,
            deadline,
            cut_by: None,
        }
    }

    fn refused(&self, reason: Refusal) -> Result<(), SubmitError> {
        let position = self.taken;
        Err(SubmitError::Refused { position, reason })
    }

    /// Cuts it short at the first that the rule refuses. One of a wrong size is refused here, or an epoch
    /// with a higher limit could take it unjudged.
    pub(super) fn screened(mut self, setup: &Setup) -> Self {
        let rest = &self.rest;
        let max_bytes = setup.config().params().max_transaction_bytes as usize;
        let sized = rest
            .iter()
            .take_while(|t| (1..=max_bytes).contains(&t.len()));
        let batch: Vec<&[u8]> = sized.map(AsRef::as_ref).collect();
        let refused = if setup.accepts(&batch) {
            rest.get(batch.len()).map(|next| match next.len() {
                0 => (batch.len(), Refusal::Empty),
                _ => (batch.len(), Refusal::TooLarge),
            })
        } else {
            let culprit = batch.iter().position(|&one| !setup.accepts(&[one]));
            Some((culprit.unwrap_or(0), Refusal::Rule))
        };
        if let Some((position, reason)) = refused {
            self.rest.truncate(position);
            self.cut_by = Some(reason);
        }
        self
    }
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Intake {
    /// Of all in hand, those of the [`Forwarder`] too.
    bytes: usize,
    pub(super) unscreened: VecDeque<Submission>,
    /// For room in the queue, first come first served.
    waiting: VecDeque<Submission>,
    /// Why the transaction that was just stepped in was refused.
    pub(super) refusal: Option<Refusal>,
}

impl Intake {
    /// Gives it back unless it is refused at once. `trouble` is why the node refuses transactions.
    pub(super) fn admit(
        &mut self,
        submission: Submission,
        node: &Epochs,
        trouble: Option<Trouble>,
        out: &mut Outbox,
    ) -> Option<Submission> {
        let max_bytes = node.epoch().config().params().max_transaction_bytes as usize;
        let is_full = self.bytes > 0 && self.bytes + submission.cost > MAX_BYTES;
        self.bytes += submission.cost;
        let refusal = trouble.and_then(|trouble| trouble.refuses(submission.deadline == NEVER));
        let result = match refusal {
            _ if submission.rest.front().is_some_and(|t| t.len() > max_bytes) => {
                submission.refused(Refusal::TooLarge)
            }
            Some(error) => Err(error),
            _ if is_full => submission.refused(Refusal::QueueFull),
            _ => return Some(submission),
        };
        self.answer(&submission, result, out);
        None
    }

    /// Puts it in line for the queue, or for a job that screens it first.
    pub(super) fn enqueue(&mut self, submission: Submission, needs_screening: bool) {
        match needs_screening {
            true => self.unscreened.push_back(submission),
            false => self.waiting.push_back(submission),
        }
    }

    pub(super) fn submissions_mut(&mut self) -> impl Iterator<Item = &mut Submission> {
        self.waiting.iter_mut().chain(&mut self.unscreened)
    }

    pub(super) fn answer_finished(&mut self, out: &mut Outbox) {
        while let Some(done) = self.waiting.pop_front_if(|first| first.rest.is_empty()) {
            self.answer(
                &done,
                done.cut_by.map_or(Ok(()), |reason| done.refused(reason)),
                out,
            );
        }
    }

    /// Step it in, and then call [`upon_verdict`](Self::upon_verdict).
    pub(super) fn next(&mut self) -> Option<Bytes> {
        self.waiting.front_mut()?.rest.pop_front()
    }

    /// Whether `node` would take the next transaction or refuse it for good. Otherwise that waits, for
    /// room or for a seat that is about to come.
    pub(super) fn can_go_on(&self, node: &Epochs, standing: Standing) -> bool {
        let next = self.waiting.front().and_then(|first| first.rest.front());
        next.is_some_and(|transaction| match node.orderer() {
            Some(orderer) => orderer.has_room(transaction) || node.takes_transactions().is_err(),
            None => standing != Standing::Voter && !standing.may_vote_soon(),
        })
    }

    /// Tells whether the transaction was taken.
    pub(super) fn upon_verdict(&mut self, out: &mut Outbox) -> bool {
        let Some(reason) = self.refusal.take() else {
            self.waiting
                .front_mut()
                .into_iter()
                .for_each(|first| first.taken += 1);
            return true;
        };
        if let Some(first) = self.waiting.pop_front() {
            self.answer(&first, first.refused(reason), out);
        }
        false
    }

    /// Refuses those that have waited for room as long as they may, for this `trouble` if there is one.
    pub(super) fn expire(&mut self, trouble: Option<Trouble>, out: &mut Outbox) {
        if self
            .waiting
            .iter()
            .any(|waiting| out.has_come(waiting.deadline))
        {
            let (overdue, patient) = (self.waiting.drain(..)).partition(|s| s.deadline <= out.now);
            self.waiting = patient;
            for late in overdue {
                let unable = trouble.filter(|_| late.taken == 0).map(SubmitError::Unable);
                self.answer(
                    &late,
                    unable.map_or(late.refused(Refusal::QueueFull), Err),
                    out,
                );
            }
        }
    }

    /// Answers once what was taken is durable.
    fn answer(
        &mut self,
        submission: &Submission,
        result: Result<(), SubmitError>,
        out: &mut Outbox,
    ) {
        self.bytes -= submission.cost;
        match submission.origin {
            Origin::Client(id) => out.reply(id, Reply::Submitted(result)),
            // They stay uncertain.
            Origin::Leaver(_) if matches!(result, Err(SubmitError::Unconfirmed(_))) => {}
            Origin::Leaver(before) => {
                let (reason, transactions) =
                    (ReturnReason::Left, Vec::from(submission.rest.clone()));
                let rest = (!transactions.is_empty()).then(|| Returned {
                    before,
                    reason,
                    transactions,
                });
                rest.into_iter()
                    .for_each(|rest| out.gate.write(Write::Returned(rest.into())));
                out.gate.write(Write::Forwarded(before));
                out.gate.hurry();
            }
            Origin::Follower(key, number, _) => {
                let response = Content::Response(number, Response::Receipt(receipt_for(result)));
                out.gate
                    .hold(Action::Send(Recipients::Key(key), Packet(response)));
            }
        }
    }
}

fn receipt_for(result: Result<(), SubmitError>) -> Receipt {
    match result {
        Ok(()) => Receipt::Stored,
        // Another source may take them.
        Err(SubmitError::Refused {
            position,
            reason: Refusal::Leaving | Refusal::NotVoting,
        }) => match position {
            0 => Receipt::Unable,
            _ => Receipt::Refused(position as u32, Refusal::QueueFull),
        },
        Err(SubmitError::Refused { position, reason }) => Receipt::Refused(position as u32, reason),
        Err(SubmitError::Unable(_)) => Receipt::Unable,
        Err(SubmitError::Stopped | SubmitError::Unconfirmed(_)) => Receipt::Unconfirmed,
    }
}
