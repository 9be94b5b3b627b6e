//! Getting a seat in which this log has promised nothing.
//!
//! A node that rejoins only suspends its vote. Its `Orderer` goes on adopting the commits, so if the
//! others cannot renew it, a start without the flag finds the log as it was.

use alloc::vec::Vec;

use crate::epochs::machine::Actions;
use crate::epochs::state::{Entry, HeldWish, Own};
use crate::epochs::{Action, Epochs, Nonce, Note, ReturnReason, Seat, Wish};
use crate::follow::UNKNOWN;
use crate::ordering::Orderer;

/// A peer holds one request of each node, and replaces it at most once a second.
const MAX_ASKED: usize = 16;

impl Epochs {
    /// Upon a start with a rejoin.
    pub(crate) fn suspend(&mut self, out: &mut Actions) {
        // The log may be a copy, whose original has the stored nonces too. So it asks with a new one.
        let asked = &mut self.own.asked;
        if asked.first() != Some(&self.setup.nonce) {
            asked.truncate(MAX_ASKED - 1);
            asked.insert(0, self.setup.nonce);
            out.push(Action::Store(Entry::Asked(asked.clone()).record()));
        }
        if !core::mem::replace(&mut self.own.seeks_renewal, true) {
            self.store_own(out);
            // It may be long outdated, and would pass along with the renewal.
            let fate = |_: &Self, held: &HeldWish| {
                matches!(held.wish, Wish::Change(_)).then(|| Note::Withdrawn(held.wish.id()))
            };
            self.drop_wishes(fate, out);
        }
        self.forsake_if_old(out);
    }

    /// Gives the log up, if the node rejoins and a commit has an own vertex that the log lacks.
    /// Nothing in it counts then but its commits.
    pub(crate) fn forsake_if_old(&mut self, out: &mut Actions) -> bool {
        let is_old = |orderer: &mut Orderer| self.setup.rejoins && orderer.has_forgotten();
        let Some(orderer) = self.orderer.take_if(is_old) else {
            return false;
        };
        self.scratch.clear();
        self.give_back(orderer.into_unordered(), ReturnReason::Uncertain, out);
        // An approval may have been withdrawn since the backup. An own change was made after the rejoin.
        let fate = |_: &Self, held: &HeldWish| {
            (!matches!(held.wish, Wish::Change(_))).then(|| Note::Withdrawn(held.wish.id()))
        };
        self.drop_wishes(fate, out);
        let wishes = core::mem::take(&mut self.own.wishes);
        self.apply_forsaking();
        (self.own.wishes, self.needs_review) = (wishes, true);
        out.push(Action::Store(Entry::Forsaken.record()));
        self.store_own(out);
        true
    }

    pub(crate) fn apply_forsaking(&mut self) {
        self.orderer = None;
        self.change_tally = Default::default();
        self.own = Own {
            is_key_used: true,
            seeks_renewal: true,
            formula: self.own.formula.take(),
            asked: Vec::from_iter(self.own.asked.first().copied()),
            ..Default::default()
        };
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
        if is_early || !self.wants_renewal() {
            None
        } else if self.own.seeks_renewal {
            Some(self.own.asked.first().copied().unwrap_or(self.setup.nonce))
        } else {
            Some(self.claim_instance(out))
        }
    }

    /// Before crossing, with the seat that this log takes in the next epoch.
    pub(crate) fn settle_renewal(&mut self, seat: Option<&Seat>, out: &mut Actions) {
        let Some(instance) = seat.and_then(|seat| seat.instance) else {
            return;
        };
        self.setup.rejoins &= instance != self.setup.nonce;
        let settled = (Some(instance), self.setup.rejoins);
        if (self.own.instance, self.own.seeks_renewal) != settled {
            (self.own.instance, self.own.seeks_renewal) = settled;
            self.store_own(out);
        }
    }
}
