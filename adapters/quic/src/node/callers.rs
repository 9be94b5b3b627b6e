//! Answering the requests on each connection. Followers and guests get a share of the node's memory,
//! links and disk, and peers another, so that neither can hold up the other.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use bytes::Bytes;
use kith_core::epochs::Question;
use kith_core::follow::{self, HOLD_MILLIS};
use kith_core::ordering::Refusal;
use kith_core::proof::{MILESTONE_COMMITS, milestone};
use quinn::{Connection, RecvStream, SendStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::Instrument;

use super::Shared;
use super::proofs;
use super::request::{self, FORWARD_BUDGET_BYTES, MAX_QUESTION_BYTES, Receipt, Request};
use super::submit::WhenFull;
use super::turns::Turns;
use crate::ration::Ration;
use crate::transport::Link;
use crate::{SubmitError, lock};

/// The requests that one caller may have open.
pub(super) const MAX_REQUESTS: u32 = 64;
/// For all callers of one kind together.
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

/// What all callers of one kind share.
struct Host {
    shared: Arc<Shared>,
    turns: Turns,
    large_answers: Arc<Semaphore>,
    requests: Mutex<Ration>,
}

struct Caller {
    shared: Arc<Shared>,
    /// For those that are no contact, and for those that are.
    hosts: Arc<[Host; 2]>,
    link: Arc<Link>,
    connection: Connection,
    /// For the bytes of its open requests.
    budget: Semaphore,
    /// Held from the reading of an answer until the caller has it, so that there is only one.
    answering: tokio::sync::Mutex<()>,
    subscription: tokio::sync::Mutex<()>,
}

pub(super) async fn serve(shared: Arc<Shared>) {
    let hosts = Arc::new([(); 2].map(|()| Host {
        shared: shared.clone(),
        turns: Turns::new(),
        large_answers: Arc::new(Semaphore::new(MAX_LARGE_ANSWERS)),
        requests: Mutex::new(Ration::new(Duration::from_millis(100))),
    }));
    let mut callers = JoinSet::new();
    while let Some((link, connection)) = shared.transport.next_caller().await {
        while callers.try_join_next().is_some() {}
        let caller = Arc::new(Caller {
            shared: shared.clone(),
            hosts: hosts.clone(),
            link,
            connection,
            budget: Semaphore::new(FORWARD_BUDGET_BYTES + MAX_QUESTION_BYTES),
            answering: tokio::sync::Mutex::default(),
            subscription: tokio::sync::Mutex::default(),
        });
        let attending = async move {
            tokio::select! {
                () = caller.clone().serve() => {}
                never = proofs::collect(&caller.shared, &caller.link, &caller.connection) => match never {},
            }
        };
        callers.spawn(attending.in_current_span());
    }
}

impl Caller {
    fn host(&self) -> &Host {
        &self.hosts[usize::from(self.link.access().is_contact)]
    }

    fn is_seated(&self) -> bool {
        self.shared
            .place
            .borrow()
            .epoch
            .holder_of(self.link.key)
            .is_some()
    }

    async fn serve(self: Arc<Self>) {
        let mut requests = JoinSet::new();
        (self.connection).set_max_concurrent_bi_streams(MAX_REQUESTS.into());
        while let Ok((send, receive)) = self.connection.accept_bi().await {
            let debt = {
                let mut ration = lock(&self.host().requests);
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
        let (shared, access) = (&self.shared, self.link.access());
        access.may_read_the_past().then_some(())?;
        let length = Request::read_length(&mut receive).await?;
        let max_bytes = shared
            .place
            .borrow()
            .max_transaction_bytes()
            .max(FORWARD_BUDGET_BYTES);
        let share = self
            .budget
            .try_acquire_many(length.min(FORWARD_BUDGET_BYTES) as u32);
        let Some(share) = share
            .ok()
            .filter(|_| length <= max_bytes + MAX_QUESTION_BYTES)
        else {
            drop(receive);
            return self.reply(send, request::encode(&Receipt::Unable)).await;
        };
        match Request::read(&mut receive, length).await? {
            Request::Submit(hops, transactions) => {
                let receipt = self.submit(transactions, hops).await;
                drop(share);
                self.reply(send, request::encode(&receipt)).await
            }
            Request::Question(question) => {
                let is_past = question.epoch < shared.handovers.latest().number();
                (is_past || access.may_follow()).then_some(())?;
                let _only = self.answering.lock().await;
                let (answer, _slot) = self.host().answer(question, &send).await?;
                self.reply(send, answer).await
            }
            Request::Signatures(first, signers) if access.may_follow() => {
                let _only = self.answering.lock().await;
                // A voter asks the others itself.
                if !self.is_seated() {
                    shared.notary.note_demand();
                    shared.notary.seek(first);
                }
                let found = shared
                    .offer_signatures(&self.host().turns, first, signers)
                    .await?;
                self.reply(send, found).await
            }
            Request::Subscribe if access.is_contact => {
                let _only = self.subscription.try_lock().ok()?;
                drop(share);
                proofs::publish(shared, send, receive).await
            }
            Request::Signatures(..) | Request::Subscribe => None,
        }
    }

    async fn submit(&self, transactions: Vec<Bytes>, hops: u8) -> Receipt {
        let (shared, access) = (&self.shared, self.link.access());
        // A voter has vertices of its own.
        if !access.is_follower && (!access.is_contact || self.is_seated()) {
            return Receipt::Unable;
        }
        let (count, hops) = (transactions.len(), hops.saturating_add(1));
        let taken = match shared.forwards() {
            true => shared.forward(&transactions, WhenFull::Refuse, hops).await,
            false => (shared.submit(transactions, WhenFull::Refuse).await).map(|()| count),
        };
        match taken {
            Ok(taken) if taken == count => Receipt::Stored,
            Ok(taken) => Receipt::Refused(taken as u32, Refusal::QueueFull),
            // Another source may take them.
            Err(SubmitError::Refused {
                position,
                reason: Refusal::Leaving | Refusal::NotVoting,
            }) => match position {
                0 => Receipt::Unable,
                _ => Receipt::Refused(position as u32, Refusal::QueueFull),
            },
            Err(SubmitError::Refused { position, reason }) => {
                Receipt::Refused(position as u32, reason)
            }
            Err(SubmitError::Unable(_)) => Receipt::Unable,
            Err(SubmitError::Stopped | SubmitError::Unconfirmed(_)) => Receipt::Unconfirmed,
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
    /// Holds the question until there is news, or until the caller gives it up, as it does for its
    /// next question at the end of each epoch. A large answer comes with its slot.
    async fn answer(
        &self,
        question: Question,
        to: &SendStream,
    ) -> Option<(Vec<u8>, Option<OwnedSemaphorePermit>)> {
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
                let (history, handovers) = (&shared.history, &shared.handovers);
                let slot = slots.try_acquire_owned().ok();
                let budget = slot.as_ref().map_or(SMALL_ANSWER_BYTES, |_| usize::MAX);
                // The handovers are read after this, so they tell the epoch of each commit before it.
                let archive = (history, history.next_commit());
                let signatures = shared.signatures_in(asked.epoch);
                // The log itself reports a read that fails.
                let Ok(answer) = asked.answer_within(budget, archive, handovers, &signatures)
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
            if let follow::Question::Commits { proven_until, .. } = question.commits {
                let is_old =
                    milestone(proven_until).plus(MILESTONE_COMMITS) < self.shared.feed.next();
                if is_old || started.elapsed() >= SIGNATURE_PATIENCE {
                    notary.seek(proven_until);
                }
            }
            let next_look = deadline.min(Instant::now() + SIGNATURE_PATIENCE);
            tokio::select! {
                _ = timeout_at(next_look, added.changed()) => {}
                _ = to.stopped() => return None,
            }
        }
    }
}
