//! From the handle to the machine and back: what the operator or the application wants changed.

use kith_core::Digest;
use kith_core::epochs::{Action, Event, Note, Wish};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::Shared;
use super::driver::{Input, Machine};
use crate::Error;

/// The petitions that may wait for the driver. Further callers wait in front of them.
pub(super) const MAX_PETITIONS: usize = 16;

/// How far a wish has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fate {
    Stored,
    /// It has passed this node's check.
    Approved,
    /// The epoch with this number has it.
    Granted(u64),
    Withdrawn,
}

type Answer = Result<Fate, Error>;

pub(super) struct Petition {
    /// A wish or a withdrawal.
    event: Event,
    until: Fate,
    reply: oneshot::Sender<Answer>,
    _turn: OwnedSemaphorePermit,
}

/// The answer to a petition. Give it only once what it tells of is durable.
pub(super) struct Verdict(oneshot::Sender<Answer>, Answer);

impl Verdict {
    pub(super) fn give(self) {
        let _ = self.0.send(self.1);
    }
}

impl Shared {
    /// Waits until `wish` has come as far as `until`, or further.
    pub(super) async fn wish(&self, wish: Wish, until: Fate) -> Answer {
        match self.petition(Event::wish(wish), until).await? {
            Fate::Withdrawn => Err(Error::Withdrawn),
            fate => Ok(fate),
        }
    }

    pub(super) async fn withdraw(&self, digest: Digest) -> Result<bool, Error> {
        let fate = self.petition(Event::Withdraw(digest), Fate::Stored).await?;
        Ok(fate == Fate::Withdrawn)
    }

    async fn petition(&self, event: Event, until: Fate) -> Answer {
        let turn = self.petition_turns.clone().acquire_owned().await;
        let (_turn, (reply, answer)) = (turn.map_err(|_| Error::ShutDown)?, oneshot::channel());
        let _ = self.inbox.send(Input::Petition(Petition {
            event,
            until,
            reply,
            _turn,
        }));
        answer.await.unwrap_or(Err(Error::ShutDown))
    }
}

/// The driver's side: the callers who wait. One that gives up is forgotten.
#[derive(Default)]
pub(super) struct Petitions {
    waiting: Vec<Waiter>,
    verdicts: Vec<Verdict>,
}

struct Waiter {
    id: Digest,
    until: Fate,
    /// Notes before this position in the batch are about an earlier life of the same wish.
    since: usize,
    reply: oneshot::Sender<Answer>,
}

impl Petitions {
    pub(super) fn step(
        &mut self,
        petition: Petition,
        machine: &mut Machine,
        actions: &mut Vec<Action>,
    ) {
        let Petition {
            event,
            until,
            reply,
            ..
        } = petition;
        let since = actions.len();
        let id = match &event {
            Event::Wish(wish) => Some(wish.id()),
            _ => None,
        };
        machine.step(event, actions);
        let is_withdrawal = |action: &Action| matches!(action, Action::Note(Note::Withdrawn(_)));
        match id {
            Some(id) => self.waiting.push(Waiter {
                id,
                until,
                since,
                reply,
            }),
            None if actions[since..].iter().any(is_withdrawal) => {
                self.verdicts.push(Verdict(reply, Ok(Fate::Withdrawn)));
            }
            None => self.verdicts.push(Verdict(reply, Ok(Fate::Stored))),
        }
    }

    /// Upon the note at this position in the batch.
    pub(super) fn hear(&mut self, position: usize, note: &Note) {
        let (id, answer) = match note {
            Note::Approved(id, _) => (id, Ok(Fate::Approved)),
            Note::Granted(id, epoch) => (id, Ok(Fate::Granted(*epoch))),
            Note::Withdrawn(id) => (id, Ok(Fate::Withdrawn)),
            Note::Refused(id, objection) => (id, Err(Error::Objection((**objection).clone()))),
            _ => return,
        };
        self.answer(&answer, |waiter| {
            waiter.id == *id && waiter.since <= position
        });
    }

    pub(super) fn end_batch(&mut self) -> Vec<Verdict> {
        self.answer(&Ok(Fate::Stored), |_| true);
        self.waiting.retain_mut(|waiter| {
            waiter.since = 0;
            !waiter.reply.is_closed()
        });
        std::mem::take(&mut self.verdicts)
    }

    fn answer(&mut self, answer: &Answer, is_meant: impl Fn(&Waiter) -> bool) {
        let is_enough = |waiter: &Waiter| !answer.as_ref().is_ok_and(|fate| *fate < waiter.until);
        let done = (self.waiting).extract_if(.., |waiter| is_meant(waiter) && is_enough(waiter));
        (self.verdicts).extend(done.map(|waiter| Verdict(waiter.reply, answer.clone())));
    }
}
