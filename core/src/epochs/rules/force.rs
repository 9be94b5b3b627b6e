//! A forced recovery: freezing, accepting a plan, and opening its epoch.
//!
//! The plan takes the place of a closing commit. So the node fetches up to it, signs it and crosses as
//! at any other end, but needs the signature of each seat in place of a quorum's.

use alloc::string::ToString;
use alloc::vec::Vec;
use core::fmt::Display;

use super::sign::check;
use crate::epochs::epoch::Frozen;
use crate::epochs::machine::{Actions, work};
use crate::epochs::state::Ending;
use crate::epochs::{
    Action, Alarm, Epoch, Epochs, Handover, Keyring, LogCheck, Note, RecoveryError, RecoveryPlan,
    Report, ReturnReason, Returned, Task,
};
use crate::follow::UNKNOWN;
use crate::ordering::{self, Archive, Orderer, Record};
use crate::proof::PublicKey;
use crate::{Fault, NodeSet};

impl Epochs {
    /// For a node that is recovered and takes no step: the record by which it never again acts in this
    /// epoch or in a normal successor, and its report. Show the report only once the record is durable.
    pub fn freeze(
        &self,
        keyring: &Keyring,
        archive: &(impl Archive<Error: Display> + ?Sized),
    ) -> Result<(Record, Report), RecoveryError> {
        let seat = self.setup.seat_in(self.latest().validator_set());
        let (seat, key) = (seat.and_then(|(_, seat)| Some((seat, keyring.key(seat.key)?))))
            .ok_or(RecoveryError::NotSeated)?;
        let mut suspension = self.own.suspension.clone();
        if let Some(earlier) = suspension.frozen.replace(self.setup.nonce) {
            suspension.ask_with(earlier);
        }
        // A plan that it cannot have signed opens nothing, and its commits may be lost by now.
        suspension.plan.truncate(1);
        suspension.plan.retain(|next| {
            let has_seat = self.setup.seat_in(next.validator_set()).is_some();
            has_seat && next.forces_end_of(self.latest()) && self.has_reached(next)
        });

        let last = archive.summary(self.head.0.minus(1));
        let last = last.map_err(|error| RecoveryError::Unreadable(error.to_string()))?;
        let (time_ms, mut tally) = (
            last.and_then(|last| last.time_ms),
            self.change_tally.clone(),
        );
        tally.read(&self.current, usize::MAX);
        let state = Frozen {
            name: seat.name.clone(),
            nonce: self.setup.nonce,
            epochs: Vec::from_iter([self.latest()].into_iter().chain(&suspension.plan).cloned()),
            successor: tally.next().cloned(),
            head: (self.head.1 != UNKNOWN).then_some((self.head.0, self.head.1, time_ms)),
        };
        Ok((suspension.record(), Report::new(state, key)))
    }

    /// For a node that is recovered and takes no step: the record by which it goes on with `plan` at
    /// its next start. A node that has no seat there need not be frozen.
    pub fn accept(&self, plan: &RecoveryPlan) -> Result<Record, RecoveryError> {
        let (mut suspension, latest) = (self.own.suspension.clone(), self.latest());
        let new = plan
            .epochs()
            .filter(|epoch| epoch.number() > latest.number());
        let mut new = Vec::from_iter(new.cloned());
        let Some(first) = new.first() else {
            let has_opened = plan.digest() == latest.digest();
            return (has_opened.then(|| suspension.record())).ok_or(RecoveryError::OtherHistory);
        };
        let is_next = first.number() == latest.number() + 1;
        if first.genesis_digest() != latest.genesis_digest()
            || is_next != first.forces_end_of(latest)
        {
            return Err(RecoveryError::OtherHistory);
        } else if self.has_passed(first) {
            return Err(RecoveryError::NotAPrefix(self.head.0));
        } else if let Some(nonce) = suspension.frozen {
            // The others may have opened one that it has signed, and have gone on from there.
            let number = first.number();
            let before = suspension
                .plan
                .iter()
                .filter(|signed| signed.number() < number);
            new.splice(..0, before.cloned());
            let has_last_report = |epoch: &Epoch| {
                let (_, seat) = self.setup.seat_in(epoch.validator_set())?;
                Some(seat.instance == Some(nonce))
            };
            // A plan from before its last report is in that report, and the new plan has weighed it.
            let is_bound = suspension.plan.last().and_then(has_last_report) == Some(true);
            if is_bound && !new.starts_with(&suspension.plan) {
                return Err(RecoveryError::OtherPlan);
            } else if has_last_report(&plan.epoch) == Some(false) {
                return Err(RecoveryError::OtherReport);
            }
        }
        suspension.plan = new;
        Ok(suspension.record())
    }

    /// For a node whose log is to be dropped: the transactions that it has taken and not seen committed.
    pub fn into_returned(self) -> Returned {
        Returned {
            before: self.head.0,
            reason: ReturnReason::Uncertain,
            transactions: self
                .orderer
                .map(Orderer::into_unordered)
                .unwrap_or_default(),
        }
    }

    /// Whether it has exactly the commits that `next` follows, or its log starts right after them.
    fn has_reached(&self, next: &Epoch) -> bool {
        let closing = next.opening().map(|closing| closing.summary());
        closing.is_some_and(|closing| {
            self.head.0 == closing.index && [closing.previous, UNKNOWN].contains(&self.head.1)
        })
    }

    /// Whether it has a commit that `next` would undo.
    fn has_passed(&self, next: &Epoch) -> bool {
        self.head.1 != UNKNOWN
            && self.head.0.next() >= next.first_commit()
            && !self.has_reached(next)
    }

    /// Whether it takes no further commit, since it has reported its last or has found a fork.
    pub(crate) fn stands_still(&self) -> bool {
        let suspension = &self.own.suspension;
        matches!(self.log_check, LogCheck::Forked(_))
            || (suspension.frozen.is_some() && suspension.plan.is_empty())
    }

    /// A frozen node takes only the normal handovers that lead to its plan.
    pub(crate) fn may_end_normally(&self) -> bool {
        !self.stands_still() && self.forced_next().is_none()
    }

    /// The accepted epoch that follows the latest.
    pub(crate) fn forced_next(&self) -> Option<&Epoch> {
        (self.own.suspension.plan.iter()).find(|next| next.forces_end_of(self.latest()))
    }

    /// The seats of `next`, by their positions in the latest epoch.
    pub(crate) fn survivors(&self, next: &Epoch) -> NodeSet {
        let seats = next.seats();
        seats
            .filter_map(|(_, seat)| self.latest().holder_of(seat.key))
            .collect()
    }

    pub(crate) fn review_plan(&mut self, out: &mut Actions) {
        let Some(next) = self.forced_next().cloned() else {
            return;
        };
        if self.ending.next.as_ref() != Some(&next) {
            self.ending = Ending::default();
            self.ending.next = Some(next.clone());
        }
        let Some(handover) = self.ending.handover().filter(|_| self.is_in_latest()) else {
            return;
        };
        let instance = self
            .setup
            .seat_in(next.validator_set())
            .and_then(|(_, seat)| seat.instance);
        if self.has_passed(&next) {
            let index = handover.closing().index();
            self.raise(Alarm::Ordering(ordering::Alarm::Diverged(index)), out);
        } else if let Some((node, _)) = self.setup.seat_in(self.current.validator_set())
            && instance.is_some_and(|nonce| Some(nonce) == self.own.suspension.frozen)
            && self.has_reached(&next)
            && self.signing.begin()
        {
            work(&self.current, Task::Sign(node, handover.statement()), out);
        }
        self.end.get_or_insert((handover, next));
    }

    /// One that a later plan closes needs no signature, and some of its seats may never give one.
    pub(crate) fn may_open(&self, next: &Epoch, signers: &NodeSet) -> bool {
        let is_closed = (self.own.suspension.plan.iter()).any(|later| later.follows(next));
        let starts_late = self.head.1 == UNKNOWN && self.head.0.next() >= next.first_commit();
        (starts_late || self.has_reached(next))
            && (is_closed || self.survivors(next).is_subset(signers))
    }

    /// Anyone can make up a forced handover, so only the operator's word lets the node take one.
    pub(crate) fn upon_forced(
        &mut self,
        from: PublicKey,
        handover: &Handover,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if self.forced_next().and_then(Epoch::opening) != Some(handover.closing()) {
            out.push(Action::Note(Note::Forced(from)));
            return Ok(());
        }
        for signed in handover.attestations() {
            let seat = self
                .setup
                .latest
                .seat(signed.signer)
                .ok_or(Fault::Malformed)?;
            let signature = (handover.statement(), signed.signature);
            if self.ending.signatures.get(&signed.signer) != Some(&signature) {
                check(seat.key, &signature.0, signature.1)?;
                self.ending.signatures.insert(signed.signer, signature);
                self.needs_review = true;
            }
        }
        Ok(())
    }
}
