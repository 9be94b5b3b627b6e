//! Getting a seat in which this log has promised nothing.
//!
//! A node that rejoins only suspends its vote. Its `Orderer` goes on adopting the commits, so if the
//! others cannot renew it, a start without the flag finds the log as it was.

use crate::epochs::machine::Actions;
use crate::epochs::state::{Entry, HeldWish, Own};
use crate::epochs::{Action, Epochs, Nonce, Note, ReturnReason, Seat, Wish};
use crate::follow::UNKNOWN;
use crate::ordering::Orderer;

/// After this long, the others have forgotten what an earlier start of this node has asked for.
const FORGOTTEN_TICKS: u64 = 1200;

impl Epochs {
    /// Upon a start with a rejoin.
    pub(crate) fn suspend(&mut self, out: &mut Actions) {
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
        self.apply_forsaking();
        self.needs_review = true;
        out.push(Action::Store(Entry::Forsaken.record()));
        true
    }

    pub(crate) fn apply_forsaking(&mut self) {
        self.orderer = None;
        self.ledger = Default::default();
        self.own = Own {
            is_key_used: true,
            seeks_renewal: true,
            formula: self.own.formula.take(),
            ..Default::default()
        };
    }

    /// Whether it has a seat that it can fill only from the start of another epoch.
    pub(crate) fn wants_renewal(&self) -> bool {
        let seat = self.setup.seat_in(self.current.charter());
        let is_barred = self.orderer.is_none() || self.setup.rejoins;
        let seat = seat.filter(|_| self.is_in_latest() && is_barred);
        seat.is_some_and(|(_, seat)| self.own.seeks_renewal || self.may_consent_for(seat))
    }

    /// The nonce with which it asks for a renewal now, if it does.
    pub(crate) fn nonce_to_renew(&mut self, out: &mut Actions) -> Option<Nonce> {
        let (_, seat) = self.setup.seat_in(self.current.charter())?;
        // One renewal has passed before its first commit, and so could any number of others.
        let is_early = self.head.1 == UNKNOWN && seat.instance.is_some() && self.may_take(seat);
        if is_early || !self.wants_renewal() {
            None
        } else if self.own.seeks_renewal {
            Some(self.setup.nonce)
        } else {
            // Unlike a rejoin, it would not ask again for a seat that a restart has made it miss.
            Some(self.claim_instance(out))
        }
    }

    /// Before crossing, with the seat that this log takes in the next epoch.
    ///
    /// A node that votes from its log again goes on seeking for a while, since the renewal that its
    /// last start asked for may still pass, with a nonce that nobody has.
    pub(crate) fn settle_renewal(&mut self, seat: Option<&Seat>, out: &mut Actions) {
        let Some(instance) = seat.and_then(|seat| seat.instance) else {
            return;
        };
        self.setup.rejoins &= instance != self.setup.nonce;
        let may_be_replaced = instance != self.setup.nonce && self.ticks < FORGOTTEN_TICKS;
        let seeks = self.setup.rejoins || (self.own.seeks_renewal && may_be_replaced);
        if (self.own.instance, self.own.seeks_renewal) != (Some(instance), seeks) {
            (self.own.instance, self.own.seeks_renewal) = (Some(instance), seeks);
            self.store_own(out);
        }
    }
}
