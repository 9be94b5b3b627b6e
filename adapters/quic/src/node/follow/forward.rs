//! Passing a follower's transactions on towards a voter.

use std::time::Duration;

use bytes::Bytes;
use kith_core::ordering::Refusal;
use tokio::time::{sleep, timeout};

use crate::node::Shared;
use crate::node::callers::MAX_REQUESTS;
use crate::node::request::{
    self, FORWARD_BUDGET_BYTES, FORWARD_OVERHEAD_BYTES, MAX_FORWARDED, Receipt, Request, Unanswered,
};
use crate::node::submit::WhenFull;
use crate::{SubmitError, Trouble};

/// Followers may follow each other in a circle.
const MAX_HOPS: u8 = 8;
/// Leaves streams for questions.
const MAX_SUBMISSIONS: usize = MAX_REQUESTS as usize - 8;
const ROOM_PATIENCE: Duration = Duration::from_secs(1);
const RECEIPT_PATIENCE: Duration = Duration::from_secs(10);
const RETRY_PAUSE: Duration = Duration::from_millis(20);
const MAX_RECEIPT_BYTES: usize = 16;

impl Shared {
    /// Tells how many a voter has stored: all, unless this node gets a seat meanwhile. `hops`
    /// followers have had them before this one.
    ///
    /// What may have been taken is never sent again, or it could be committed twice.
    pub(in crate::node) async fn forward(
        &self,
        transactions: &[Bytes],
        when_full: WhenFull,
        hops: u8,
    ) -> Result<usize, SubmitError> {
        let mut position = 0;
        while position < transactions.len() && self.forwards() {
            let batch = self.next_batch(&transactions[position..]);
            let receipt = match batch {
                [] => Receipt::Refused(0, Refusal::TooLarge),
                _ => self.send_batch(batch, hops).await,
            };
            let (taken, error) = match receipt {
                Receipt::Stored => (batch.len(), None),
                Receipt::Refused(taken, reason) if (taken as usize) < batch.len().max(1) => {
                    let position = position + taken as usize;
                    (
                        taken as usize,
                        Some(SubmitError::Refused { position, reason }),
                    )
                }
                Receipt::Unable if position == 0 => {
                    (0, Some(SubmitError::Unable(Trouble::NoVoter)))
                }
                // It says exactly how many were taken, which `Unable` cannot.
                Receipt::Unable => {
                    let reason = Refusal::QueueFull;
                    (0, Some(SubmitError::Refused { position, reason }))
                }
                _ => (0, Some(SubmitError::Unconfirmed(Trouble::NoVoter))),
            };
            position += taken;
            self.metrics.submitted.inc_by(taken as u64);
            match error {
                None => {}
                Some(
                    SubmitError::Unable(_)
                    | SubmitError::Refused {
                        reason: Refusal::QueueFull,
                        ..
                    },
                ) if when_full.still_waits() => {
                    sleep(RETRY_PAUSE).await;
                    if self.submit_budget.is_closed() {
                        return Err(SubmitError::Stopped);
                    }
                }
                Some(error) => return Err(error),
            }
        }
        Ok(position)
    }

    /// As many as fit one request. It ends before a transaction that is too large.
    fn next_batch<'a>(&self, transactions: &'a [Bytes]) -> &'a [Bytes] {
        let (max_bytes, mut bytes) = (self.place.borrow().max_transaction_bytes(), 0);
        let fitting = transactions.iter().take(MAX_FORWARDED).take_while(|next| {
            let is_first = bytes == 0;
            bytes += cost(next);
            (is_first || bytes <= FORWARD_BUDGET_BYTES) && next.len() <= max_bytes
        });
        &transactions[..fitting.count()]
    }

    async fn send_batch(&self, batch: &[Bytes], hops: u8) -> Receipt {
        if hops >= MAX_HOPS {
            return Receipt::Unable;
        }
        let bytes = batch.iter().map(cost).sum::<usize>();
        let bytes = bytes.clamp(FORWARD_BUDGET_BYTES / MAX_SUBMISSIONS, FORWARD_BUDGET_BYTES);
        let room = self.following.forward_budget.acquire_many(bytes as u32);
        let Ok(_share) = timeout(ROOM_PATIENCE, room).await else {
            return Receipt::Refused(0, Refusal::QueueFull);
        };
        let request = Request::Submit(hops, batch.to_vec());
        for (votes, connection) in self.connected_sources() {
            let reply = timeout(
                RECEIPT_PATIENCE,
                request.ask(&connection, MAX_RECEIPT_BYTES),
            )
            .await;
            let receipt = match reply {
                Ok(Ok(reply)) => request::decode(&reply).unwrap_or(Receipt::Unconfirmed),
                Ok(Err(Unanswered::Unsent)) => Receipt::Unable,
                _ => Receipt::Unconfirmed,
            };
            // Only the first follower tries several others, or a circle would multiply requests.
            if receipt != Receipt::Unable || (hops > 0 && !votes) {
                return receipt;
            }
        }
        Receipt::Unable
    }
}

fn cost(transaction: &Bytes) -> usize {
    transaction.len() + FORWARD_OVERHEAD_BYTES
}
