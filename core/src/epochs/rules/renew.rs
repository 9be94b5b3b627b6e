//! Getting a seat in which this log has promised nothing.
//!
//! A node that rejoins, or whose log is old, only suspends its vote. Its `Orderer` goes on adopting the
//! commits, and so knows which of its transactions are still to be ordered.

use crate::epochs::machine::Actions;
use crate::epochs::state::HeldWish;
use crate::epochs::{
    Action, Alarm, ChangeRequest, Epoch, Epochs, LogCheck, Nonce, Note, Validator,
};
use crate::follow::UNKNOWN;
use crate::proof::{Statement, milestone};
use crate::{CommitIndex, Digest, ordering, wire};

impl Epochs {
    pub(crate) fn upon_log_check(&mut self, check: LogCheck, out: &mut Actions) {
        match check {
            LogCheck::Old => self.upon_proof(out),
            LogCheck::Needed => self.setup.rejoins &= self.own.suspension.is_old,
            _ => self.log_check = check,
        }
        if let LogCheck::Forked(index) = check {
            self.raise(Alarm::Ordering(ordering::Alarm::Diverged(index)), out);
        }
        self.is_voting &= !self.is_held();
        self.review(out);
    }

    /// Whether this log can never have led to a signature of `statement`. `first_needed` was its next
    /// commit at this start.
    pub(crate) fn cannot_have_signed(
        &self,
        statement: &Statement,
        first_needed: CommitIndex,
    ) -> bool {
        // Of the commits that it fetches during its check, it signs only milestones, when asked.
        let is_checking = self.log_check == LogCheck::Pending
            && self.is_held()
            && !self.own.suspension.is_frozen();
        let index = statement.index;
        let is_unsigned = is_checking
            && (first_needed..self.head.0).contains(&index)
            && index != milestone(index);
        // The closing commit alone is signed before it is stored.
        let may_close = self.change_tally.is_reading() || self.change_tally.next().is_some();
        statement.network == self.current.digest()
            && (is_unsigned || index >= self.head.0.plus(may_close.into()))
    }

    /// Upon proof that another copy of this log has been further.
    pub(crate) fn upon_proof(&mut self, out: &mut Actions) {
        if core::mem::replace(&mut self.own.suspension.is_old, true) {
            return;
        }
        if !core::mem::replace(&mut self.setup.rejoins, true) {
            // This start's nonce may have a seat, and be in that copy too.
            let Digest(fresh) = Digest::derive("kith 1 nonce", &wire::encode(&self.setup.nonce));
            self.setup.nonce = Nonce(core::array::from_fn(|position| fresh[position]));
        }
        (self.is_voting, self.needs_review) = (false, true);
        self.suspend(out);
        // An approval may have been withdrawn since. An own change was made after the rejoin.
        let fate = |_: &Self, held: &HeldWish| {
            (!matches!(held.wish, ChangeRequest::Change(_)))
                .then(|| Note::Withdrawn(held.wish.id()))
        };
        self.drop_wishes(fate, out);
        out.push(Action::Note(Note::OldLog));
    }

    pub(crate) fn suspend(&mut self, out: &mut Actions) {
        // The log may be a copy, whose original has the stored nonces too. So it asks with a new one.
        let suspension = &mut self.own.suspension;
        if suspension.asked.first() != Some(&self.setup.nonce) {
            suspension.ask_with(self.setup.nonce);
        }
        out.push(Action::Store(suspension.record()));
        if !core::mem::replace(&mut self.own.seeks_renewal, true) {
            self.store_own(out);
            // It may be long outdated, and would pass along with the renewal.
            let fate = |_: &Self, held: &HeldWish| {
                matches!(held.wish, ChangeRequest::Change(_))
                    .then(|| Note::Withdrawn(held.wish.id()))
            };
            self.drop_wishes(fate, out);
        }
    }

    /// Whether the node keeps out of each vote and change for now.
    pub(crate) fn is_held(&self) -> bool {
        // No other log can have promised anything in a seat that this very start has won.
        let is_fresh = |(_, seat): (_, &Validator)| seat.instance == Some(self.setup.nonce);
        self.own.suspension.is_frozen()
            || match self.log_check {
                LogCheck::Pending => {
                    !(self.setup.seat_in(self.current.validator_set())).is_some_and(is_fresh)
                }
                check => check != LogCheck::Passed,
            }
    }

    pub(crate) fn is_old(&self) -> bool {
        self.own.suspension.is_old
    }

    /// Whether another log has its seat, and it has not asked for that.
    pub(crate) fn is_displaced(&self) -> bool {
        self.orderer.is_none() && !self.wants_renewal() && !self.setup.rejoins
    }

    /// The `Orderer` of its seat, even while it does not vote.
    pub(crate) fn seated(&self) -> Option<&ordering::Orderer> {
        self.orderer.as_ref()
    }

    /// Whether it has a seat that it can fill only from the start of another epoch.
    pub(crate) fn wants_renewal(&self) -> bool {
        let seat = self.setup.seat_in(self.current.validator_set());
        let is_barred = self.orderer.is_none() || self.setup.rejoins;
        let seat = seat.filter(|_| self.is_in_latest() && is_barred);
        seat.is_some_and(|(_, seat)| self.own.seeks_renewal || self.may_consent_for(seat))
    }

    /// The nonce with which it asks for a renewal now, if it does.
    pub(crate) fn nonce_to_renew(&mut self, out: &mut Actions) -> Option<Nonce> {
        let (_, seat) = self.setup.seat_in(self.current.validator_set())?;
        // One renewal has passed before its first commit, and so could any number of others.
        let is_early = self.head.1 == UNKNOWN && seat.instance.is_some() && self.may_take(seat);
        if is_early || self.is_held() || !self.wants_renewal() {
            None
        } else if self.own.seeks_renewal {
            Some(
                self.own
                    .suspension
                    .asked
                    .first()
                    .copied()
                    .unwrap_or(self.setup.nonce),
            )
        } else {
            Some(self.claim_instance(out))
        }
    }

    /// Before crossing to `next`, with the seat that this log takes there.
    pub(crate) fn settle_renewal(
        &mut self,
        next: &Epoch,
        seat: Option<&Validator>,
        out: &mut Actions,
    ) {
        let (instance, before) = (
            seat.and_then(|seat| seat.instance),
            self.own.suspension.clone(),
        );
        let suspension = &mut self.own.suspension;
        suspension
            .plan
            .retain(|forced| forced.number() > next.number());
        let has_ended = next.is_forced() && self.setup.seat_in(next.validator_set()).is_none();
        // One report can be in several epochs of a plan, and the node has yet to sign the last.
        let is_last = suspension.plan.is_empty();
        let is_thawed = (suspension
            .frozen
            .take_if(|own| is_last && (has_ended || instance == Some(*own))))
        .is_some();
        self.setup.rejoins &= !is_thawed && instance != Some(self.setup.nonce);
        suspension.is_old &= self.setup.rejoins;
        let settled = (instance, self.setup.rejoins);
        if instance.is_some() && (self.own.instance, self.own.seeks_renewal) != settled {
            (self.own.instance, self.own.seeks_renewal) = settled;
            self.store_own(out);
        }
        out.extend(
            (self.own.suspension != before).then(|| Action::Store(self.own.suspension.record())),
        );
    }
}
