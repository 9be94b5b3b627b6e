//! Holding what the operator wants, until an epoch has it.

use crate::epochs::change_tally::MAX_WISHES;
use crate::epochs::machine::Actions;
use crate::epochs::state::HeldWish;
use crate::epochs::{
    Action, Amendment, Change, ChangeRequest, Epoch, Epochs, NamedFormula, Note, Objection,
    Validator,
};
use crate::{Digest, Slot, wire};

impl Epochs {
    pub(crate) fn upon_wish(&mut self, wish: ChangeRequest, out: &mut Actions) {
        let id = wish.id();
        let is_replaced = |held: &HeldWish| match (&held.wish, &wish) {
            (ChangeRequest::Change(_), ChangeRequest::Change(_))
            | (ChangeRequest::Consent(_), ChangeRequest::Consent(_)) => held.wish != wish,
            _ => false,
        };
        let kept = self
            .own
            .wishes
            .iter()
            .filter(|held| held.wish != wish && !is_replaced(held));
        let objection = match kept.count() {
            MAX_WISHES.. => Err(Objection::TooMany(MAX_WISHES as u64)),
            _ => Objection::unless_within(
                "the change, in bytes,",
                wire::size(&wish),
                crate::epochs::MAX_EPOCH_BYTES,
            ),
        };
        if let Err(objection) = objection {
            return out.push(Action::Note(Note::Refused(id, objection.into())));
        }
        self.drop_wishes(
            |_, held| is_replaced(held).then(|| Note::Withdrawn(held.wish.id())),
            out,
        );
        if let ChangeRequest::Change(change) = &wish {
            let new_key = change.key.filter(|key| !self.setup.keys.contains(key));
            self.setup.keys.extend(new_key);
        }
        if self.own.wishes.iter().all(|held| held.wish != wish) {
            self.own
                .wishes
                .push(HeldWish::new(wish, &self.setup.latest));
            self.store_own(out);
        }
        self.review(out);
        // One that was here before, or makes the same change as another, needs no new check.
        self.report_passed(|held, _| held.wish.id() == id, out);
    }

    pub(crate) fn upon_withdrawal(&mut self, digest: Digest, out: &mut Actions) {
        let is_meant = |node: &Self, held: &HeldWish| {
            held.wish.id() == digest || node.change_of(held) == Some(digest)
        };
        self.drop_wishes(
            |node, held| is_meant(node, held).then(|| Note::Withdrawn(held.wish.id())),
            out,
        );
    }

    /// Drops each wish for which `fate` has a note, and says so once that is stored.
    pub(crate) fn drop_wishes(
        &mut self,
        fate: impl Fn(&Self, &HeldWish) -> Option<Note>,
        out: &mut Actions,
    ) {
        let notes: alloc::vec::Vec<_> = self
            .own
            .wishes
            .iter()
            .map(|held| fate(self, held))
            .collect();
        if notes.iter().any(Option::is_some) {
            let mut fates = notes.iter();
            self.own
                .wishes
                .retain(|_| fates.next().is_some_and(Option::is_none));
            self.store_own(out);
            out.extend(notes.into_iter().flatten().map(Action::Note));
            self.needs_review = true;
        }
    }

    /// The digest of the change that a wish makes of the current epoch, once that is known.
    pub(crate) fn change_of(&self, held: &HeldWish) -> Option<Digest> {
        let change = match &held.wish {
            _ if !self.is_in_latest() => return None,
            ChangeRequest::Approve(_) => {
                Change::joint(&self.current, &held.amendment(&self.current)?)
            }
            ChangeRequest::Change(_) => Change::own(&self.current, self.approvals.own_request()?),
            ChangeRequest::Consent(_) => return None,
        };
        Some(change.digest(&self.current))
    }

    pub(crate) fn review_wishes(&mut self, out: &mut Actions) {
        self.remember_formula(out);
        self.drop_wishes(Self::fate_of, out);
    }

    /// Before crossing to `next`. A wish is a difference from the epoch that its operator saw.
    pub(crate) fn send_back_overtaken(&mut self, next: &Epoch, out: &mut Actions) {
        let fate = |node: &Self, held: &HeldWish| {
            let (me, _) = node.setup.holder_in(next.validator_set()).unzip();
            let me = me.unwrap_or_default();
            let amendment = match &held.wish {
                _ if held.since >= next.number() => return None,
                // Against a formula that it was handed without its approval, its own change stands.
                ChangeRequest::Change(own) => {
                    let (position, seat) = node.setup.seat_in(next.validator_set())?;
                    let is_joint = seat.serial < next.number();
                    let formula = (own.formula.clone())
                        .filter(|_| is_joint && node.approves(next.validator_set(), position))?;
                    Amendment::default().with_formula(me, formula)
                }
                _ => held.amendment(next)?,
            };
            let undone = amendment.undone([&node.current, next], me)?;
            Some(Note::Refused(
                held.wish.id(),
                Objection::Overtaken(undone).into(),
            ))
        };
        self.drop_wishes(fate, out);
    }

    /// Upon a committed vertex. One of its own shows that an earlier log had approved the formula.
    pub(crate) fn recall_approval(&mut self, slot: Slot, out: &mut Actions) {
        let seat = self
            .current
            .seat(slot.author)
            .filter(|seat| !seat.is_approved);
        let is_own = |seat: &&Validator| {
            let own = self.setup.holder_in(self.latest().validator_set());
            own.is_some_and(|(name, _)| name == seat.name)
        };
        let formula = seat.filter(is_own).and(self.current.formula(slot.author));
        self.store_formula(formula.cloned(), out);
    }

    /// The wish that has approved a formula is about to go, and the approval must outlast it.
    fn remember_formula(&mut self, out: &mut Actions) {
        let validator_set = self.current.validator_set();
        let Some((node, _)) = self.setup.seat_in(validator_set) else {
            return;
        };
        let formula = validator_set
            .formula(node)
            .filter(|_| self.current.number() > 0 && self.approves(validator_set, node));
        self.store_formula(formula.cloned(), out);
    }

    fn store_formula(&mut self, formula: Option<NamedFormula>, out: &mut Actions) {
        if formula.is_some() && formula != self.own.formula {
            self.own.formula = formula;
            self.store_own(out);
        }
    }

    fn fate_of(&self, held: &HeldWish) -> Option<Note> {
        let (epoch, validator_set) = (&self.current, self.current.validator_set());
        let seat = self.setup.seat_in(validator_set);
        let seat = seat.and_then(|(node, seat)| Some((seat, validator_set.formula(node)?)));
        let is_met = match (&held.wish, seat) {
            _ if epoch.number() < held.since => false,
            (ChangeRequest::Approve(_), _) => held.amendment(epoch)?.is_empty(),
            (ChangeRequest::Change(change), Some((seat, formula))) => {
                change.is_met_by(seat, formula)
            }
            (ChangeRequest::Change(_), None) => {
                return Some(Note::Refused(held.wish.id(), Objection::NotSeated.into()));
            }
            (ChangeRequest::Consent(wanted), seat) => {
                seat.is_some_and(|(_, given)| validator_set.means_the_same(wanted, given))
            }
        };
        is_met.then(|| Note::Granted(held.wish.id(), epoch.number()))
    }
}
