//! Requests for commits and signatures. A question is held until there is news.

use alloc::collections::VecDeque;
use core::time::Duration;

use serde::{Deserialize, Serialize};

use super::Task;
use crate::epochs::{Epochs, Question};
use crate::follow::{self, HOLD_MILLIS};
use crate::proof::{MILESTONE_COMMITS, PublicKey, milestone};
use crate::replica::api::{self, Response};
use crate::replica::log_check::Testimony;
use crate::replica::millis;
use crate::replica::outbox::Outbox;
use crate::replica::rate::RateLimiter;
use crate::replica::signatures::Signatures;
use crate::{CommitIndex, Micros, NodeSet};

/// All callers of one kind get one part in this many of a thread's time, and so of the disk's.
const TIME_SHARE: u64 = 2;
/// Signatures that have not come by themselves after this long are asked for.
const SIGNATURE_PATIENCE: u64 = millis(250);

#[derive(Clone, Serialize, Deserialize)]
pub(in crate::replica) enum Wanted {
    Commits(Question),
    Signatures(CommitIndex, NodeSet),
    Testimony(Testimony),
}

#[derive(Serialize, Deserialize)]
struct Call {
    /// The caller, and the number of its request.
    from: (PublicKey, u64),
    wanted: Wanted,
    since: Micros,
    /// When it was last looked at, and the version of the signatures then.
    tried: Option<(Micros, u64)>,
}

/// The callers of one kind, who take turns. Each has one request of each sort, besides the open one.
#[derive(Default, Serialize, Deserialize)]
pub(in crate::replica) struct Callers {
    waiting: VecDeque<Call>,
    open: Option<Call>,
    limiter: RateLimiter<{ millis(500) }>,
}

impl Call {
    fn is_replaced_by(&self, other: &Self) -> bool {
        let sort = |call: &Self| core::mem::discriminant(&call.wanted);
        self.from.0 == other.from.0 && sort(self) == sort(other)
    }

    fn deadline(&self) -> Micros {
        self.since.plus(millis(HOLD_MILLIS))
    }
}

impl Callers {
    pub(in crate::replica) fn push(
        &mut self,
        from: (PublicKey, u64),
        wanted: Wanted,
        out: &mut Outbox,
    ) {
        let call = Call {
            from,
            wanted,
            since: out.now,
            tried: None,
        };
        match self
            .waiting
            .iter_mut()
            .find(|old| old.is_replaced_by(&call))
        {
            Some(old) => out.respond(core::mem::replace(old, call).from, Response::None),
            None => self.waiting.push_back(call),
        }
    }

    pub(in crate::replica) fn forget(&mut self, key: PublicKey) {
        self.waiting.retain(|call| call.from.0 != key);
    }

    pub(in crate::replica) fn serves(&self, key: PublicKey) -> bool {
        self.open.as_ref().is_some_and(|call| call.from.0 == key)
    }

    /// `is_served` tells whether the other kind has a job open for a caller.
    pub(in crate::replica) fn flush(
        &mut self,
        node: &Epochs,
        signatures: &Signatures,
        is_served: impl Fn(PublicKey) -> bool,
        out: &mut Outbox,
    ) {
        if self.waiting.is_empty() || self.open.is_some() || !out.has_come(self.limiter.ready_at())
        {
            return;
        }
        let version = signatures.pool.version;
        let is_due = |call: &Call| {
            let is_news = |(then, seen): (Micros, _)| {
                seen < version || out.has_come(then.plus(SIGNATURE_PATIENCE).min(call.deadline()))
            };
            call.tried.is_none_or(is_news) && !is_served(call.from.0)
        };
        let due = self.waiting.iter().position(is_due);
        if let Some(mut call) = due.and_then(|position| self.waiting.remove(position)) {
            call.tried = Some((out.now, version));
            let task = Task::Call(
                call.from.0,
                call.wanted.clone(),
                signatures.view(node).into(),
                usize::MAX,
            );
            out.work(api::Task::Serve(task));
            self.open = Some(call);
        }
    }

    pub(in crate::replica) fn upon_done(
        &mut self,
        (response, bytes): (Response, usize),
        cost: Duration,
        (signatures, is_cut_off): (&mut Signatures, bool),
        out: &mut Outbox,
    ) {
        self.limiter.pay_for(out.now, (cost, TIME_SHARE), bytes);
        let Some(call) = self.open.take() else { return };
        let (Wanted::Commits(question), Response::Answer(answer)) = (&call.wanted, &response)
        else {
            return out.respond(call.from, response);
        };
        // Or a follower would take this node's silence for a network at rest.
        if is_cut_off && !answer.has_news() {
            return out.respond(call.from, Response::None);
        }
        let is_replaced = self.waiting.iter().any(|other| call.is_replaced_by(other));
        if answer.has_news() || !question.may_wait() || call.deadline() <= out.now || is_replaced {
            return out.respond(call.from, response);
        }
        if let follow::Question::Commits { proven_until, .. } = question.commits {
            let is_old = milestone(proven_until).plus(MILESTONE_COMMITS) < signatures.next_commit;
            if is_old || call.since.plus(SIGNATURE_PATIENCE) <= out.now {
                signatures.seek(proven_until);
            }
        }
        self.waiting.push_back(call);
    }
}
