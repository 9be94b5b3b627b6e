//! Driving the `Orderer` of the current epoch: its events, its actions and its notices.

use alloc::collections::BTreeSet;
use alloc::vec::Vec;

use bytes::Bytes;

use crate::epochs::machine::Actions;
use crate::epochs::{
    Action, Alarm, Change, Epochs, Message, Note, Notice, Query, Recipients, SecretShare,
};
use crate::ordering::{self, Barrier, Commit, Refusal};
use crate::proof::PublicKey;

/// How many dealings one step checks, before it lets the driver get on with others.
const DEALINGS_EACH_STEP: usize = 2;

impl Epochs {
    /// Why [`Event::Submit`](crate::epochs::Event::Submit) would refuse any transaction now, if at all.
    pub fn takes_transactions(&self) -> Result<(), Refusal> {
        match (self.is_voting, self.is_leaving) {
            (false, _) => Err(Refusal::NotVoting),
            (true, true) => Err(Refusal::Leaving),
            (true, false) => Ok(()),
        }
    }

    pub(crate) fn upon_submit(&mut self, transaction: Bytes, out: &mut Actions) {
        match self.takes_transactions() {
            Ok(()) => self.order(ordering::Event::Submit(transaction), out),
            Err(reason) => out.push(Action::Refuse {
                transaction,
                reason,
            }),
        }
    }

    pub(crate) fn upon_ordering(
        &mut self,
        from: PublicKey,
        epoch: u64,
        message: ordering::Message,
        out: &mut Actions,
    ) {
        if epoch != self.current.number() || !self.is_voting {
            self.upon_other_epoch(from, epoch, message, out);
        } else if let Some(node) = self.current.holder_of(from) {
            if !self.current.is_bound() {
                self.links.heard(from, self.ticks);
            }
            let from = node;
            self.order(ordering::Event::Message { from, message }, out);
        }
    }

    /// Steps the `Orderer`, if the node votes.
    pub(crate) fn order(&mut self, event: ordering::Event, out: &mut Actions) {
        if let Some(orderer) = self.orderer.as_mut().filter(|_| self.is_voting) {
            orderer.step_into(event, &mut self.scratch);
            self.pass_on(out);
            self.heed_forgotten(out);
        }
    }

    pub(crate) fn heed_forgotten(&mut self, out: &mut Actions) {
        if self
            .orderer
            .as_mut()
            .is_some_and(|orderer| orderer.take_forgotten())
        {
            self.upon_proof(out);
        }
    }

    /// Tells whether the `Orderer` has taken a commit that the follower has fetched.
    pub(crate) fn adopt(&mut self, commit: Commit, out: &mut Actions) -> bool {
        self.change_tally.read(&self.current, usize::MAX);
        self.apply_barrier(out);
        if (self.orderer.as_ref()).is_some_and(|own| own.forgotten_in(commit.summary()).is_some()) {
            self.upon_proof(out);
        }
        let orderer = self.orderer.as_mut();
        let is_adopted =
            orderer.is_some_and(|orderer| orderer.adopt_proven(commit, &mut self.scratch));
        self.pass_on(out);
        is_adopted
    }

    fn pass_on(&mut self, out: &mut Actions) {
        let mut actions = core::mem::take(&mut self.scratch);
        out.extend(actions.drain(..).filter_map(|action| self.lift(action)));
        self.scratch = actions;
    }

    #[inline]
    fn lift(&mut self, action: ordering::Action) -> Option<Action> {
        let epoch = self.current.number();
        Some(match action {
            ordering::Action::Store(record) => Action::Store(record),
            ordering::Action::Send { to, message } => Action::Send {
                to: Recipients::Seats(self.current.clone(), to),
                message: Message::Ordering(epoch, message),
            },
            ordering::Action::Commit(commit) => {
                self.head = (commit.index().next(), commit.digest());
                self.change_tally.take(&self.current, &commit);
                if let Some(follower) = &mut self.follower {
                    follower.pass(&commit);
                }
                Action::Commit(commit)
            }
            ordering::Action::Serve(request) => Action::Serve(Query {
                peer: self.current.seat(request.peer())?.key,
                epoch,
                commits: Some(request.into()),
            }),
            ordering::Action::Refuse {
                transaction,
                reason,
            } => Action::Refuse {
                transaction,
                reason,
            },
            ordering::Action::Blame { peer, fault } => Action::Blame {
                peer: self.current.seat(peer)?.key,
                fault,
            },
            ordering::Action::Alarm(ordering::Alarm::ForgottenVertex(_)) => return None,
            ordering::Action::Alarm(alarm) => Action::Alarm(Alarm::Ordering(alarm)),
            ordering::Action::Note(note) => Action::Note(Note::Ordering(note)),
            ordering::Action::WakeAt(reading) => Action::WakeAt(reading),
        })
    }

    /// Reads some of the last commit's notices, and asks for another step if any are left.
    pub(crate) fn read_notices(&mut self, out: &mut Actions) {
        if self.change_tally.is_reading() {
            self.change_tally.read(&self.current, DEALINGS_EACH_STEP);
        }
        self.apply_barrier(out);
        if self.change_tally.is_reading() {
            self.needs_flush = false;
            out.extend(self.clock.map(Action::WakeAt));
        }
    }

    pub(crate) fn apply_barrier(&mut self, out: &mut Actions) {
        let barrier = match self.change_tally.next() {
            Some(_) => Barrier::Closed,
            None if self.change_tally.is_reading() => Barrier::Reading,
            None => Barrier::Lifted,
        };
        if let Some(orderer) = self
            .orderer
            .as_mut()
            .filter(|orderer| orderer.barrier() != barrier)
        {
            orderer.set_barrier(barrier);
            (self.needs_review, self.needs_flush) = (true, true);
            if let Some(next) = self.change_tally.next().cloned() {
                self.upon_closed(next, out);
            }
        }
    }

    pub(crate) fn upon_unsealed(&mut self, epoch: u64, sealed: SecretShare) {
        if let Some(orderer) = self
            .orderer
            .as_mut()
            .filter(|_| epoch == self.current.number())
        {
            orderer.supply_secret(sealed.secret);
        }
    }

    /// Hands the `Orderer` each notice of this node that is neither committed nor under way.
    pub(crate) fn post_notices(&mut self) {
        let may_post = self.is_in_latest() && self.change_tally.next().is_none();
        let due = self
            .orderer()
            .filter(|_| may_post)
            .map(|orderer| self.due_notices(orderer));
        if let Some(orderer) = &mut self.orderer {
            self.needs_flush |= due.as_ref().is_some_and(|due| !due.is_empty());
            orderer.take_notices();
            orderer.mute(self.change_tally.muted());
            orderer.post(due.unwrap_or_default());
        }
    }

    fn due_notices(&self, orderer: &ordering::Orderer) -> Vec<Bytes> {
        let digests = |bodies: &[Bytes]| -> BTreeSet<_> {
            bodies
                .iter()
                .map(|body| Change::digest_of(&self.current, body))
                .collect()
        };
        let me = orderer.setup().node();
        let (round, mut said) = self.change_tally.approval_set_of(me).cloned().unzip();
        // An approval that came too late for the epoch must leave a vertex, which outlives this log.
        if self.current.seat(me).is_some_and(|seat| seat.is_approved) {
            said.get_or_insert_default();
        }
        for (_, notice) in orderer
            .notices_under_way()
            .filter(|&(at, _)| Some(at) > round)
        {
            if let Ok(Notice::ApprovalSet(bodies)) = Notice::decode(notice) {
                said = Some(digests(&bodies));
            }
        }
        let approval_set = &self.approvals.approval_set;
        let approval_set = (Some(digests(approval_set)) != said)
            .then(|| Notice::ApprovalSet(approval_set.clone()).encode());
        let mut others = self.due_consents();
        others.extend(self.due_dealings(me));
        others.retain(|due| orderer.notices_under_way().all(|(_, notice)| notice != due));
        approval_set.into_iter().chain(others).collect()
    }
}
