//! Making the next epoch's coin key: as a dealer of the old top tier, and as a holder of the new.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::coin::joint::{Dealing, Settled};
use crate::epochs::change_tally::Agreement;
use crate::epochs::machine::{Actions, tell, work};
use crate::epochs::state::{Dealer, Step};
use crate::epochs::{Control, Epochs, Notice, Task};
use crate::proof::{PublicKey, Signature};
use crate::{Digest, Fault, NodeId, NodeSet};

/// How long a dealer waits for the other holders, once those who have signed are self-sufficient.
const PATIENCE_TICKS: u64 = 40;

impl Epochs {
    /// This node, if the agreement still needs its dealing and it has not settled one.
    fn dealer_for(&self, id: Digest) -> Option<NodeId> {
        let me = self.orderer()?.setup().node();
        let (agreement, progress) = (self.agreement(id)?, self.change_tally.progress_of(id)?);
        let is_needed = self.change_tally.next().is_none()
            && progress.lacks_key(&self.current, &agreement.plan);
        let is_open = !self.own.dealings.contains_key(&id);
        (is_needed && is_open && self.current.trust().top_tier().contains(me)).then_some(me)
    }

    fn dealer_mut(&mut self, id: Digest) -> Option<&mut Dealer> {
        Some(&mut self.preparations.each.get_mut(&id)?.dealer)
    }

    pub(crate) fn review_dealings(&mut self, out: &mut Actions) {
        let agreements: Vec<_> = self.agreements().cloned().collect();
        // In the middle of a commit, an agreement can have lapsed and be about to return.
        if !self.change_tally.is_reading() && (self.is_in_latest() || self.orderer.is_none()) {
            self.own
                .dealings
                .retain(|id, _| agreements.iter().any(|agreement| agreement.id == *id));
        }
        for agreement in &agreements {
            self.review_own_dealing(agreement, out);
        }
        for (dealer, (id, dealing)) in core::mem::take(&mut self.preparations.early) {
            self.receive(dealer, id, dealing, out);
        }
    }

    fn review_own_dealing(&mut self, agreement: &Agreement, out: &mut Actions) {
        let (id, now, epoch) = (agreement.id, self.ticks, self.current.clone());
        let awaits_newcomers = !self.awaited_newcomers(agreement).is_empty();
        let Some((me, dealer)) = self.dealer_for(id).zip(self.dealer_mut(id)) else {
            return;
        };
        if dealer.dealing.begin() {
            work(&epoch, Task::Deal(id, agreement.committee(), me), out);
        }
        let (trust, signers) = (
            agreement.plan.trust(),
            dealer.receipts.keys().copied().collect(),
        );
        if awaits_newcomers || dealer.is_publishing || !trust.holds_self_sufficient(&signers) {
            return;
        }
        let late = trust.top_tier().difference(&signers);
        if late.is_empty() || now >= *dealer.suffices_since.get_or_insert(now) + PATIENCE_TICKS {
            dealer.is_publishing = true;
            work(
                &epoch,
                Task::Publish(id, agreement.committee(), me, late),
                out,
            );
        }
    }

    pub(crate) fn upon_dealt(&mut self, id: Digest, dealing: Dealing, out: &mut Actions) {
        if let Some(dealer) = self
            .dealer_mut(id)
            .filter(|dealer| dealer.dealing.done().is_none())
        {
            dealer.dealing = Step::Done(dealing);
            self.send_deals(id, out);
        }
    }

    pub(crate) fn resend_deals(&mut self, out: &mut Actions) {
        for id in self.preparations.each.keys().copied().collect::<Vec<_>>() {
            self.send_deals(id, out);
        }
    }

    fn send_deals(&mut self, id: Digest, out: &mut Actions) {
        let dealer = self
            .preparations
            .each
            .get(&id)
            .map(|p| &p.dealer)
            .filter(|d| !d.is_publishing);
        let (Some(me), Some(agreement), Some(dealer)) =
            (self.dealer_for(id), self.agreement(id), dealer)
        else {
            return;
        };
        let Some(dealing) = dealer.dealing.done().cloned() else {
            return;
        };
        let holders = agreement.plan.trust().top_tier();
        let is_awaited = |node| holders.contains(node) && !dealer.receipts.contains_key(&node);
        for (_, seat) in agreement.plan.seats().filter(|&(node, _)| is_awaited(node)) {
            self.tell_seat(seat, Control::Deal(id, dealing.clone()), out);
        }
        self.receive(me, id, dealing, out);
    }

    pub(crate) fn upon_deal(
        &mut self,
        from: PublicKey,
        id: Digest,
        dealing: Dealing,
        out: &mut Actions,
    ) {
        let latest = self.latest();
        if let Some(dealer) = latest
            .holder_of(from)
            .filter(|&node| latest.trust().top_tier().contains(node))
        {
            self.receive(dealer, id, dealing, out);
        }
    }

    /// This node as a holder of the key of an agreement.
    fn holder_in(&self, agreement: &Agreement) -> Option<NodeId> {
        let (node, _) = self.setup.seat_in(agreement.plan.validator_set())?;
        (agreement.plan.needs_key() && agreement.plan.trust().top_tier().contains(node))
            .then_some(node)
    }

    fn receive(&mut self, dealer: NodeId, id: Digest, dealing: Dealing, out: &mut Actions) {
        let Some(agreement) = self
            .agreement(id)
            .filter(|_| self.preparations.each.contains_key(&id))
            .cloned()
        else {
            self.preparations.early.insert(dealer, (id, dealing));
            return;
        };
        let (Some(me), Some(preparation)) = (
            self.holder_in(&agreement),
            self.preparations.each.get_mut(&id),
        ) else {
            return;
        };
        if preparation.receipts.entry(dealer).or_default().begin() {
            work(
                self.latest(),
                Task::Receive(id, agreement.committee(), dealer, me, dealing),
                out,
            );
        } else {
            self.send_receipt(id, dealer, out);
        }
    }

    pub(crate) fn upon_received(
        &mut self,
        id: Digest,
        dealer: NodeId,
        receipt: Option<Signature>,
        out: &mut Actions,
    ) {
        let preparation = self.preparations.each.get_mut(&id);
        if let Some(step) = preparation.and_then(|p| p.receipts.get_mut(&dealer)) {
            *step = Step::Done(receipt);
            if let Some(seat) = self.latest().seat(dealer).filter(|_| receipt.is_none()) {
                let (peer, fault) = (seat.key, Fault::FalseDealing);
                out.push(crate::epochs::Action::Blame { peer, fault });
            }
            self.send_receipt(id, dealer, out);
        }
    }

    fn send_receipt(&mut self, id: Digest, dealer: NodeId, out: &mut Actions) {
        if let Some(preparation) = self.preparations.each.get(&id)
            && let Some(&Step::Done(Some(signature))) = preparation.receipts.get(&dealer)
            && let Some(key) = self.latest().seat(dealer).map(|seat| seat.key)
            && let Some(me) = self.agreement(id).and_then(|agreed| self.holder_in(agreed))
        {
            if self.setup.keys.contains(&key) {
                _ = self.upon_receipt(id, me, signature);
            } else {
                tell(key, Control::Receipt(id, me, signature), out);
            }
        }
    }

    pub(crate) fn upon_receipt(
        &mut self,
        id: Digest,
        holder: NodeId,
        signature: Signature,
    ) -> Result<(), Fault> {
        if let Some((me, agreement)) = self.dealer_for(id).zip(self.agreement(id).cloned())
            && let Some(dealer) = self.dealer_mut(id)
            && let Some(dealing) = dealer.dealing.done()
            && !(dealer.is_publishing || dealer.receipts.contains_key(&holder))
        {
            let holds = agreement.plan.trust().top_tier().contains(holder)
                && dealing.has_receipts(&agreement.committee(), me, &[(holder, signature)]);
            holds.then_some(()).ok_or(Fault::Malformed)?;
            dealer.receipts.insert(holder, signature);
            self.needs_review = true;
        }
        Ok(())
    }

    pub(crate) fn upon_published(
        &mut self,
        id: Digest,
        late: &NodeSet,
        published: Vec<[u8; 32]>,
        out: &mut Actions,
    ) {
        if self.dealer_for(id).is_some()
            && let Some(dealer) = self.dealer_mut(id)
            && let Some(dealing) = dealer.dealing.done().cloned()
            && dealer.is_publishing
        {
            let mut receipts = Vec::from_iter(dealer.receipts.clone());
            receipts.retain(|&(holder, _)| !late.contains(holder));
            let settled = Settled {
                dealing,
                receipts,
                published,
            };
            self.own
                .dealings
                .insert(id, Notice::Dealing(id, settled).encode());
            self.store_own(out);
        }
    }

    pub(crate) fn due_dealings(&self, me: NodeId) -> impl Iterator<Item = Bytes> {
        let needing = self
            .change_tally
            .agreements()
            .filter(move |(agreement, progress)| {
                progress.lacks_key(&self.current, &agreement.plan)
                    && !progress.tally.dealers().contains(me)
            });
        needing.filter_map(|(agreement, _)| self.own.dealings.get(&agreement.id).cloned())
    }
}
