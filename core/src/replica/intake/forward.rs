//! Passing a follower's transactions on towards a voter.
//!
//! What may have been taken is never sent again, or it could be committed twice.

use alloc::collections::{BTreeMap, VecDeque};
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Intake, Origin, Submission};
use crate::Micros;
use crate::epochs::Returned;
use crate::ordering::Refusal;
use crate::proof::PublicKey;
use crate::replica::api::{Receipt, Request};
use crate::replica::outbox::Outbox;
use crate::replica::{Note, SubmitError, Trouble, millis};

/// The most transactions in one request.
pub(in crate::replica) const MAX_FORWARDED: usize = 256;
/// What a follower's requests may hold of its sources at one time. A larger transaction goes alone.
pub(in crate::replica) const FORWARD_BUDGET_BYTES: usize = 256 << 10;
/// What a request takes beyond the bytes of its transactions, for each of them.
const OVERHEAD_BYTES: usize = 16;
/// A link may limit the open requests to 64, and questions need some.
const MAX_OPEN: usize = 56;
/// Followers may follow each other in a circle.
const MAX_HOPS: u8 = 8;
const ROOM_PATIENCE: u64 = millis(1000);
const RECEIPT_PATIENCE: u64 = millis(10_000);
/// How long a node that has lost its seat looks for a voter that takes its transactions.
const LEAVER_PATIENCE: u64 = millis(10_000);
const RETRY_PAUSE: u64 = millis(20);

#[derive(Serialize, Deserialize)]
struct Forwarding {
    submission: Submission,
    /// The sources that were unable to take its next transactions.
    tried: Vec<PublicKey>,
    /// When it may be sent, or was sent.
    since: Micros,
}

#[derive(Serialize, Deserialize)]
struct Sent {
    forwarding: Forwarding,
    /// The source, and whether it votes.
    source: (bool, PublicKey),
    count: usize,
    bytes: usize,
}

#[derive(Default, Serialize, Deserialize)]
pub(in crate::replica) struct Forwarder {
    waiting: VecDeque<Forwarding>,
    /// By the number of the request.
    open: BTreeMap<u64, Sent>,
    /// What a node that has lost its seat had accepted, with the write that makes its crossing durable.
    left: Option<(u64, Submission)>,
}

impl Forwarder {
    pub(in crate::replica) fn push(&mut self, submission: Submission, since: Micros) {
        let tried = Vec::new();
        self.waiting.push_back(Forwarding {
            submission,
            tried,
            since,
        });
    }

    pub(in crate::replica) fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.open.is_empty() && self.left.is_none()
    }

    /// They wait for that write, or a crash could make the node cross and forward them again.
    pub(in crate::replica) fn take_over(&mut self, returned: &Returned, write: u64, now: Micros) {
        let (origin, deadline) = (Origin::Leaver(returned.before), now.plus(LEAVER_PATIENCE));
        let submission = Submission::new(origin, returned.transactions.clone(), deadline);
        self.left = Some((write, submission));
    }

    pub(in crate::replica) fn upon_persisted(&mut self, intake: &mut Intake, out: &Outbox) {
        if let Some((_, submission)) = self.left.take_if(|(write, _)| out.gate.has_ended(*write)) {
            intake.bytes += submission.cost;
            self.push(submission, out.now);
        }
    }

    pub(in crate::replica) fn submissions_mut(&mut self) -> impl Iterator<Item = &mut Submission> {
        let sent = self.open.values_mut().map(|sent| &mut sent.forwarding);
        sent.chain(&mut self.waiting)
            .map(|each| &mut each.submission)
            .chain(self.left.iter_mut().map(|(_, submission)| submission))
    }

    /// For a node that an epoch has named meanwhile. What it had accepted as a voter stays here, since
    /// the queue drops a transaction that it refuses, and no client would hear of that.
    pub(in crate::replica) fn take_unsent(&mut self) -> Vec<Submission> {
        let is_accepted =
            |unsent: &Forwarding| matches!(unsent.submission.origin, Origin::Leaver(_));
        let (accepted, others) = self.waiting.drain(..).partition(is_accepted);
        self.waiting = accepted;
        others.into_iter().map(|unsent| unsent.submission).collect()
    }

    /// Sends what is due to the first of `sources` that it has not tried.
    pub(in crate::replica) fn flush(
        &mut self,
        sources: &[(bool, PublicKey)],
        max_bytes: usize,
        intake: &mut Intake,
        out: &mut Outbox,
    ) {
        self.give_up(
            |sent, out| out.has_come(sent.forwarding.since.plus(RECEIPT_PATIENCE)),
            intake,
            out,
        );
        let mut is_full = false;
        for _ in 0..self.waiting.len() {
            let Some(next) = self.waiting.pop_front() else {
                break;
            };
            if !out.has_come(next.since)
                || (is_full && !out.has_come(next.since.plus(ROOM_PATIENCE)))
            {
                self.waiting.push_back(next);
                continue;
            }
            let (count, bytes) = next_batch(&next.submission.rest, max_bytes);
            let hops = next.hops();
            let source = sources.iter().find(|(_, key)| !next.tried.contains(key));
            let held: usize = self.open.values().map(|sent| sent.bytes).sum();
            is_full |= held + bytes > FORWARD_BUDGET_BYTES;
            match source.filter(|_| hops < MAX_HOPS) {
                _ if next.submission.rest.is_empty() => {
                    intake.answer(&next.submission, Ok(()), out)
                }
                _ if count == 0 => self.fail(next, Some(Refusal::TooLarge), intake, out),
                None => self.fail(next, None, intake, out),
                Some(&source) if !is_full => {
                    let batch = next.submission.rest.iter().take(count).cloned().collect();
                    let number = out.request(source.1, Request::Submit(hops, batch));
                    let forwarding = Forwarding {
                        since: out.now,
                        ..next
                    };
                    self.open.insert(
                        number,
                        Sent {
                            forwarding,
                            source,
                            count,
                            bytes,
                        },
                    );
                }
                Some(_) if out.has_come(next.since.plus(ROOM_PATIENCE)) => {
                    self.fail(next, Some(Refusal::QueueFull), intake, out)
                }
                Some(_) => self.waiting.push_back(next),
            }
        }
    }

    pub(in crate::replica) fn upon_link_down(
        &mut self,
        key: PublicKey,
        intake: &mut Intake,
        out: &mut Outbox,
    ) {
        self.give_up(|sent, _| sent.source.1 == key, intake, out);
    }

    fn give_up(
        &mut self,
        is_lost: impl Fn(&Sent, &mut Outbox) -> bool,
        intake: &mut Intake,
        out: &mut Outbox,
    ) {
        let lost = self.open.iter().filter(|(_, sent)| is_lost(sent, out));
        for request in Vec::from_iter(lost.map(|(&number, sent)| (sent.source.1, number))) {
            self.upon_receipt(request, Receipt::Unconfirmed, intake, out);
        }
    }

    pub(in crate::replica) fn upon_receipt(
        &mut self,
        (from, number): (PublicKey, u64),
        receipt: Receipt,
        intake: &mut Intake,
        out: &mut Outbox,
    ) {
        let Some((_, sent)) = (self
            .open
            .extract_if(number..=number, |_, sent| sent.source.1 == from))
        .next() else {
            return;
        };
        let mut forwarding = sent.forwarding;
        match receipt {
            Receipt::Stored => {
                forwarding.advance(sent.count, out);
                self.push(forwarding.submission, out.now);
            }
            Receipt::Refused(taken, reason) if (taken as usize) < sent.count => {
                forwarding.advance(taken as usize, out);
                self.fail(forwarding, Some(reason), intake, out);
            }
            // Only the first follower tries several others, or a circle would multiply requests.
            Receipt::Unable if forwarding.hops() > 0 && !sent.source.0 => {
                self.fail(forwarding, None, intake, out)
            }
            Receipt::Unable => {
                forwarding.tried.push(from);
                self.waiting.push_front(forwarding);
            }
            Receipt::Refused(..) | Receipt::Unconfirmed => {
                let unconfirmed = Err(SubmitError::Unconfirmed(Trouble::NoVoter));
                intake.answer(&forwarding.submission, unconfirmed, out);
            }
        }
    }

    /// Tries again later if that can help and it may wait. Without a `refusal`, no voter was found.
    fn fail(
        &mut self,
        Forwarding { submission, .. }: Forwarding,
        refusal: Option<Refusal>,
        intake: &mut Intake,
        out: &mut Outbox,
    ) {
        let result = match refusal {
            None | Some(Refusal::QueueFull) if out.now < submission.deadline => {
                let again_at = out.now.plus(RETRY_PAUSE);
                out.has_come(again_at);
                return self.push(submission, again_at);
            }
            None if submission.taken == 0 => Err(SubmitError::Unable(Trouble::NoVoter)),
            // A refusal says exactly how many were taken.
            _ => submission.refused(refusal.unwrap_or(Refusal::QueueFull)),
        };
        intake.answer(&submission, result, out);
    }
}

impl Forwarding {
    fn hops(&self) -> u8 {
        match self.submission.origin {
            Origin::Client(_) | Origin::Leaver(_) => 0,
            Origin::Follower(.., hops) => hops.saturating_add(1),
        }
    }

    fn advance(&mut self, count: usize, out: &mut Outbox) {
        self.submission.rest.drain(..count);
        self.submission.taken += count;
        out.note(Note::Taken(count as u64));
    }
}

/// How many fit one request, and their share of the budget. It ends before one that is too large.
fn next_batch(transactions: &VecDeque<Bytes>, max_bytes: usize) -> (usize, usize) {
    let (mut count, mut bytes) = (0, 0);
    for next in transactions.iter().take(MAX_FORWARDED) {
        let more = bytes + next.len() + OVERHEAD_BYTES;
        if next.len() > max_bytes || (count > 0 && more > FORWARD_BUDGET_BYTES) {
            break;
        }
        (count, bytes) = (count + 1, more);
    }
    (
        count,
        bytes.clamp(FORWARD_BUDGET_BYTES / MAX_OPEN, FORWARD_BUDGET_BYTES),
    )
}
