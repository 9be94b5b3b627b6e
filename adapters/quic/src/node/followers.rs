//! Serving followers, within a share of the node's memory, links and disk.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use kith_core::follow::{HOLD_MILLIS, Question};
use kith_core::proof::{MILESTONE_COMMITS, milestone};
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::Instrument;

use super::Shared;
use super::request::{self, MAX_QUESTION_BYTES, Receipt, Request};
use super::submit::WhenFull;
use super::turns::Turns;
use crate::ration::Ration;
use crate::{SubmitError, lock};

/// The requests that one follower may have open.
pub(super) const MAX_REQUESTS: u32 = 64;
/// For all followers together.
const REQUESTS_EACH_SECOND: u32 = 20_000;
/// Answers of the full size that are being read or sent.
const MAX_LARGE_ANSWERS: usize = 8;
/// While those are taken, an answer takes no further vertex, and no further proof, beyond this.
const SMALL_ANSWER_BYTES: usize = 64 << 10;
/// A follower that gives up an answer of over this size halfway loses its connection.
const BULKY_BYTES: usize = 8 << 10;
/// A follower that has not taken an answer by then loses its connection.
const REPLY_PATIENCE: Duration = Duration::from_secs(60);
/// Signatures that have not come by themselves after this long are asked for.
const SIGNATURE_PATIENCE: Duration = Duration::from_millis(250);

/// What all followers share.
struct Host {
    shared: Arc<Shared>,
    turns: Turns,
    large_answers: Arc<Semaphore>,
    requests: Mutex<Ration>,
}

struct Guest {
    host: Arc<Host>,
    connection: Connection,
    /// For the bytes of its open requests.
    budget: Semaphore,
    /// Held from the reading of an answer until the follower has it, so that there is only one.
    answering: tokio::sync::Mutex<()>,
}

pub(super) async fn serve(shared: Arc<Shared>) {
    let host = Arc::new(Host {
        shared,
        turns: Turns::new(),
        large_answers: Arc::new(Semaphore::new(MAX_LARGE_ANSWERS)),
        requests: Mutex::new(Ration::new(Duration::from_millis(100))),
    });
    let budget = request::forward_budget_bytes(host.shared.network.config()) + MAX_QUESTION_BYTES;
    let mut guests = JoinSet::new();
    while let Some(connection) = host.shared.transport.next_follower().await {
        while guests.try_join_next().is_some() {}
        let guest = Arc::new(Guest {
            host: host.clone(),
            connection,
            budget: Semaphore::new(budget),
            answering: tokio::sync::Mutex::default(),
        });
        guests.spawn(guest.serve().in_current_span());
    }
}

impl Guest {
    async fn serve(self: Arc<Self>) {
        let mut requests = JoinSet::new();
        (self.connection).set_max_concurrent_bi_streams(MAX_REQUESTS.into());
        while let Ok((send, receive)) = self.connection.accept_bi().await {
            let debt = {
                let mut ration = lock(&self.host.requests);
                ration.spend(Duration::from_secs(1) / REQUESTS_EACH_SECOND);
                ration.debt()
            };
            if !debt.is_zero() {
                sleep(debt).await;
            }
            while requests.try_join_next().is_some() {}
            // QUIC's own count leaves out a stream that was ended while its request is in hand.
            if requests.len() < 2 * MAX_REQUESTS as usize {
                requests.spawn(self.clone().handle(send, receive).in_current_span());
            }
        }
    }

    async fn handle(self: Arc<Self>, send: SendStream, mut receive: RecvStream) -> Option<()> {
        let length = Request::read_length(&mut receive).await?;
        let Ok(share) = self.budget.try_acquire_many(length as u32) else {
            drop(receive);
            return self.reply(send, request::encode(&Receipt::Unable)).await;
        };
        let request = Request::read(&mut receive, length).await?;
        let (shared, turns) = (&self.host.shared, &self.host.turns);
        match request {
            Request::Submit(hops, transactions) => {
                let outcome = if shared.following.is_some() {
                    let hops = hops.saturating_add(1);
                    shared.forward(transactions, WhenFull::Refuse, hops).await
                } else {
                    shared.submit(transactions, WhenFull::Refuse).await
                };
                drop(share);
                self.reply(send, request::encode(&receipt(outcome))).await
            }
            Request::Question(question) => {
                let _only = self.answering.lock().await;
                let (answer, _slot) = self.host.answer(question).await?;
                self.reply(send, answer).await
            }
            Request::Signatures(first, signers) => {
                let _only = self.answering.lock().await;
                shared.notary.note_demand();
                shared.notary.seek(first);
                let found = shared.offer_signatures(turns, first, signers).await?;
                self.reply(send, found).await
            }
            Request::Subscribe => None,
        }
    }

    async fn reply(&self, send: SendStream, bytes: Vec<u8>) -> Option<()> {
        let is_bulky = bytes.len() > BULKY_BYTES;
        if is_bulky && timeout(Duration::ZERO, send.stopped()).await.is_ok() {
            return None;
        }
        // Receipts go first.
        let _ = send.set_priority(-i32::from(is_bulky));
        let is_taken = timeout(REPLY_PATIENCE, request::reply(send, bytes)).await;
        // QUIC keeps an answer that is given up halfway for as long as the follower likes.
        if is_taken.map_or(true, |is_taken| is_bulky && !is_taken) {
            self.connection.close(0u32.into(), b"");
        }
        Some(())
    }
}

impl Host {
    /// Holds the question until there is news. A large answer comes with its slot.
    async fn answer(&self, question: Question) -> Option<(Vec<u8>, Option<OwnedSemaphorePermit>)> {
        let (started, question, notary) = (Instant::now(), Arc::new(question), &self.shared.notary);
        let deadline = started + Duration::from_millis(HOLD_MILLIS);
        let mut added = notary.watch();
        if question.may_wait() {
            notary.note_demand();
        }
        loop {
            added.mark_unchanged();
            let (shared, slots) = (self.shared.clone(), self.large_answers.clone());
            let asked = question.clone();
            let reading = self.turns.take(move || {
                let (config, history) = (shared.network.config(), &shared.history);
                let slot = slots.try_acquire_owned().ok();
                let budget = slot.as_ref().map_or(SMALL_ANSWER_BYTES, |_| usize::MAX);
                let next = history.next_commit();
                // The log itself reports a read that fails.
                let Ok(answer) = asked.answer_within(budget, config, history, next, &*shared)
                else {
                    return (None, 0);
                };
                let mut bytes = answer.encode();
                bytes.shrink_to_fit();
                let length = bytes.len();
                let slot = slot.filter(|_| length > SMALL_ANSWER_BYTES);
                (Some((answer.has_news(), bytes, slot)), length)
            });
            let (has_news, bytes, slot) = reading.await??;
            if has_news || !question.may_wait() || Instant::now() >= deadline {
                return Some((bytes, slot));
            }
            if let Question::Commits { proven_until, .. } = *question {
                let is_old =
                    milestone(proven_until).plus(MILESTONE_COMMITS) < self.shared.feed.next();
                if is_old || started.elapsed() >= SIGNATURE_PATIENCE {
                    notary.seek(proven_until);
                }
            }
            let _ = timeout_at(
                deadline.min(Instant::now() + SIGNATURE_PATIENCE),
                added.changed(),
            )
            .await;
        }
    }
}

fn receipt(outcome: Result<(), SubmitError>) -> Receipt {
    match outcome {
        Ok(()) => Receipt::Stored,
        Err(SubmitError::Refused { position, reason }) => Receipt::Refused(position as u32, reason),
        Err(SubmitError::Unable(_)) => Receipt::Unable,
        Err(SubmitError::Stopped | SubmitError::Unconfirmed(_)) => Receipt::Unconfirmed,
    }
}
