//! Leaving one epoch for the next, with the transactions that are not yet ordered.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::NodeId;
use crate::epochs::change_tally::ChangeTally;
use crate::epochs::machine::Actions;
use crate::epochs::state::{Entry, Step};
use crate::epochs::{Action, Alarm, Epoch, Epochs, Handover, LogCheck, ReturnReason};
use crate::follow::UNKNOWN;
use crate::ordering::{self, Orderer, Record};

impl Epochs {
    pub(crate) fn upon_recalled(&mut self, handover: Handover) {
        if self.end.is_none() && !self.is_in_latest() && handover.ends(&self.current) {
            self.end = handover.next().ok().map(|next| (handover, next));
            self.needs_review = true;
        } else if let Ok(epoch) = handover.next() {
            self.needs_review |= self.approvals.keys.read(&epoch);
        }
    }

    /// Whether this node's own commits show that the current epoch does not end in `next`. Liars who
    /// make up a quorum of some node can sign any end, and it must not add its signature to theirs.
    pub(crate) fn refutes(&self, next: &Epoch) -> bool {
        let has_read_all =
            !self.change_tally.is_reading() && self.head.0.next() >= next.first_commit();
        self.orderer.is_some()
            && !next.is_forced()
            && next.follows(&self.current)
            && self
                .change_tally
                .next()
                .map_or(has_read_all, |own| own != next)
    }

    /// Crosses, if the current epoch has ended, and the node has all its commits and has signed the last.
    pub(crate) fn try_cross(&mut self, out: &mut Actions) -> bool {
        let Some((handover, next)) = &self.end else {
            return false;
        };
        let closing = handover.closing();
        // A forced end is known before all have signed it.
        let is_due = closing.index() <= self.head.0 && !self.is_in_latest();
        if !is_due || self.change_tally.is_reading() || self.stands_still() {
            return false;
        }
        let closing = closing.clone();
        // Only a log that starts late has no digest, and it may start after this epoch.
        let fits =
            self.head == (closing.index(), closing.summary().previous) || self.head.1 == UNKNOWN;
        if !fits || self.refutes(next) {
            self.raise(
                Alarm::Ordering(ordering::Alarm::Diverged(closing.index())),
                out,
            );
            return false;
        }
        let is_skipped = self.head.0 > closing.index();
        if !is_skipped {
            self.sign(&closing, out);
        }
        let is_signing = matches!(self.signing, Step::Asked);
        let Some((_, next)) = self.end.take_if(|_| !is_signing) else {
            return false;
        };
        let (closed, node) = (self.current.clone(), self.seat_to_take(&next));
        self.settle_renewal(&next, node.and_then(|node| next.seat(node)), out);
        self.send_back_overtaken(&next, out);
        let passed = self.approvals.passed();
        let left = self.enter(next.clone(), node);
        // Another copy of this log may have taken the seat, and the transactions with it.
        // One that has not passed its check may be a backup, whose original has passed them on.
        let has_copy = self.setup.rejoins
            || self.log_check != LogCheck::Passed
            || self.setup.seat_in(next.validator_set()).is_some();
        let reason = match node {
            Some(_) => ReturnReason::TooLarge,
            None if has_copy => ReturnReason::Uncertain,
            None => ReturnReason::Left,
        };
        self.give_back(left, reason, out);
        if is_skipped {
            out.push(Action::Store(Entry::Skipped(next.clone(), node).record()));
        } else {
            let vertices = closing.vertices().iter().cloned().map(Record::Held);
            let records = [Entry::Crossing(node).record()].into_iter().chain(vertices);
            out.extend(
                records
                    .chain([Record::Commit(closing.summary().clone())])
                    .map(Action::Store),
            );
            out.push(Action::Commit(closing));
        }
        out.push(Action::Enter(next));
        self.review_wishes(out);
        self.update_paces(&closed, &passed);
        self.review(out);
        let epoch = self.current.number();
        for (peer, messages) in self.links.take_early() {
            messages
                .into_iter()
                .for_each(|message| self.upon_ordering(peer, epoch, message, out));
        }
        true
    }

    /// The change of state that a crossing makes, in a run and in recovery alike. Returns the
    /// transactions that do not come along.
    ///
    /// The old epoch commits nothing more, so those that do are committed exactly once.
    pub(crate) fn enter(&mut self, next: Epoch, node: Option<NodeId>) -> Vec<Bytes> {
        let unordered = self
            .orderer
            .take()
            .map(Orderer::into_unordered)
            .unwrap_or_default();
        let max_bytes = next.config().params().max_transaction_bytes as usize;
        let (kept, left) = unordered
            .into_iter()
            .partition(|t| node.is_some() && t.len() <= max_bytes);
        if self.head.0 <= next.first_commit() {
            self.head = next.config().start();
        }
        if self.latest().number() < next.number() {
            self.setup.latest = next.clone();
        }
        (self.change_tally, self.current) = (ChangeTally::new(&next), next);
        self.orderer = self.orderer_for(node, kept);
        (self.is_voting, self.signing) = (false, Step::Due);
        (self.follower, self.alarm) = (None, None);
        self.own.dealings.clear();
        self.approvals.start_epoch();
        self.entered_at = self.ticks;
        left
    }

    pub(crate) fn raise(&mut self, alarm: Alarm, out: &mut Actions) {
        if self.alarm.replace(alarm) != Some(alarm) {
            out.push(Action::Alarm(alarm));
        }
    }
}
