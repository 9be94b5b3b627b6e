//! Whether this instance of a node may vote, and under which formula.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::NodeId;
use crate::coin::CoinKind;
use crate::epochs::epoch::ValidatorSet;
use crate::epochs::machine::{Actions, work};
use crate::epochs::{
    Action, Epoch, Epochs, NamedFormula, Nonce, ReturnReason, Returned, Task, Validator,
};
use crate::ordering::{self, Orderer};

impl Epochs {
    /// Whether no other log can have promised anything in this seat.
    pub(crate) fn may_take(&self, seat: &Validator) -> bool {
        match seat.instance {
            Some(instance) => {
                let (own, suspension) = (Some(self.setup.nonce), &self.own.suspension);
                [own, self.own.instance, suspension.frozen].contains(&Some(instance))
                    || suspension.asked.contains(&instance)
            }
            None => !self.own.is_key_used,
        }
    }

    /// Its position in `epoch`, if this log may vote there and has all that came before.
    pub(crate) fn seat_to_take(&self, epoch: &Epoch) -> Option<NodeId> {
        let (node, seat) = self.setup.seat_in(epoch.validator_set())?;
        (self.may_take(seat) && self.head.0 <= epoch.first_commit()).then_some(node)
    }

    pub(crate) fn orderer_for(
        &self,
        node: Option<NodeId>,
        transactions: Vec<Bytes>,
    ) -> Option<Orderer> {
        let setup = self.setup.ordering(&self.current, node?)?;
        Some(Orderer::succeeding(setup, transactions))
    }

    /// Whether this node has approved the formula that `validator_set` gives its seat.
    pub(crate) fn approves(&self, validator_set: &ValidatorSet, node: NodeId) -> bool {
        let (Some(seat), Some(given)) = (validator_set.seat(node), validator_set.formula(node))
        else {
            return false;
        };
        let wished = self.own.wished_formulas(&seat.name);
        // A name that has left can return, so nobody else may add one.
        let has_all_names = |formula: &&NamedFormula| {
            let mut names = given.names().iter();
            names.all(|name| formula.names().contains(name))
        };
        let standing = self.own.formula.as_ref().or(self.setup.formula.as_ref());
        seat.is_approved
            || wished
                .chain(standing.filter(has_all_names))
                .any(|formula: &NamedFormula| validator_set.means_the_same(formula, given))
    }

    /// Whether this log may claim the seat, which it binds by its consent if no other has.
    pub(crate) fn may_consent_for(&self, seat: &Validator) -> bool {
        // No log can have promised anything under a name that has no seat yet.
        let is_new = || self.latest().seat_named(&seat.name).is_none();
        match seat.instance {
            Some(instance) if self.setup.rejoins => instance == self.setup.nonce,
            None if self.setup.rejoins => is_new(),
            Some(_) => self.may_take(seat),
            None => self.may_take(seat) || self.own.instance.is_some() || is_new(),
        }
    }

    /// The nonce by which this log claims a seat that no instance has bound. It outlasts a restart.
    pub(crate) fn claim_instance(&mut self, out: &mut Actions) -> Nonce {
        if self.own.instance.is_none() {
            self.own.instance = Some(self.setup.nonce);
            self.store_own(out);
        }
        let stored = self.own.instance.filter(|_| !self.setup.rejoins);
        stored.unwrap_or(self.setup.nonce)
    }

    pub(crate) fn give_back(
        &self,
        transactions: Vec<Bytes>,
        reason: ReturnReason,
        out: &mut Actions,
    ) {
        if !transactions.is_empty() {
            let before = self.head.0;
            out.push(Action::Return(
                Returned {
                    before,
                    reason,
                    transactions,
                }
                .into(),
            ));
        }
    }

    pub(crate) fn review_role(&mut self, out: &mut Actions) {
        let node = self.orderer.as_ref().map(|orderer| orderer.setup().node());
        if let Some(node) = node.filter(|_| !self.is_voting && self.is_in_latest())
            && !(self.setup.rejoins || self.is_held())
            && self.approves(self.current.validator_set(), node)
        {
            self.begin_to_vote(node, out);
        }
        self.review_follower(out);
        let has_no_place = |validator_set: &ValidatorSet| {
            !self
                .setup
                .seat_in(validator_set)
                .is_some_and(|(_, seat)| self.may_take(seat))
        };
        // Until then the change may wait for ever, for nodes that do not come.
        let consented = self
            .change_tally
            .agreements()
            .filter(|(agreement, progress)| {
                !progress.lacks_consent(&agreement.plan)
                    && self.awaited_newcomers(agreement).is_empty()
            });
        let mut agreed = consented.map(|(agreement, _)| agreement.plan.validator_set());
        self.is_leaving = match self.change_tally.next() {
            _ if !self.is_in_latest() => has_no_place(self.latest().validator_set()),
            Some(next) => has_no_place(next.validator_set()),
            None => agreed.any(has_no_place),
        };
    }

    fn begin_to_vote(&mut self, node: NodeId, out: &mut Actions) {
        let holds_shares = match self.current.config().coin_kind() {
            CoinKind::Joint => self.current.trust().top_tier().contains(node),
            kind => kind == CoinKind::Dealt,
        };
        if let Some(orderer) = self.orderer.as_mut().filter(|_| holds_shares) {
            orderer.await_secret();
            work(&self.current, Task::Unseal(node), out);
        }
        // A rejoin was taken back. It must not ask again when a successor gets the seat.
        if core::mem::take(&mut self.own.seeks_renewal) {
            self.store_own(out);
        }
        (self.is_voting, self.needs_flush) = (true, true);
        self.forget_lack_of_quorum();
        // It must be able to read the notices that come with its first messages.
        self.post_notices();
        self.tell_clocks(out);
    }

    /// Tells a new `Orderer` the time and the date.
    pub(crate) fn tell_clocks(&mut self, out: &mut Actions) {
        let clocks = [
            self.clock.map(ordering::Event::Time),
            self.date_ms.map(ordering::Event::Date),
        ];
        for event in clocks.into_iter().flatten() {
            self.order(event, out);
        }
    }
}
