//! Which changes this node approves: its operator's joint ones, and each node's own.

use alloc::collections::BTreeSet;
use alloc::string::String;
use alloc::vec::Vec;

use bytes::Bytes;

use crate::epochs::machine::{Actions, work};
use crate::epochs::state::{Heard, HeldWish, OwnRequest, Verdict};
use crate::epochs::{
    Action, Change, ChangeRequest, Control, Epoch, Epochs, Note, Objection, Request, Task,
};
use crate::proof::PublicKey;
use crate::{Digest, Fault, wire};

/// Own changes are approved no sooner than this into an epoch, so all that wait start together.
const OWN_WAIT_TICKS: u64 = 10;
/// A node's request stands for this long before another may take its place, since each costs a check.
const REPLACE_TICKS: u64 = 20;
/// One that is not repeated for this long lapses. So does one that has failed, and is then checked anew.
const LAPSE_TICKS: u64 = 200;

impl Epochs {
    pub(crate) fn upon_request(&mut self, from: PublicKey, request: Request) -> Result<(), Fault> {
        let seat = self
            .latest()
            .holder_of(from)
            .and_then(|node| self.latest().seat(node));
        let Some(seat) = seat.filter(|_| self.orderer.is_some()) else {
            return Ok(());
        };
        if seat.name != request.name {
            return Err(Fault::Malformed);
        }
        if seat.serial == request.serial
            && wire::size(&request) <= self.latest().config().max_payload_bytes()
        {
            self.hear(request, true);
        }
        Ok(())
    }

    fn hear(&mut self, request: Request, is_rationed: bool) {
        let (approvals, now) = (&mut self.approvals, self.ticks);
        let verdict = approvals.verdict_for(&request.name);
        let pace = approvals.paces.entry(request.name.clone()).or_default();
        match approvals.requests.get_mut(&request.name) {
            Some(heard) if heard.request == request => {
                if verdict != Some(Verdict::Failed) {
                    heard.last_tick = now;
                }
            }
            Some(heard)
                if is_rationed
                    && (now < heard.first_tick + REPLACE_TICKS
                        || verdict == Some(Verdict::Pending)) => {}
            _ if is_rationed && !pace.spend(now) => {}
            _ => {
                let (name, change) = (request.name.clone(), None);
                let heard = Heard {
                    request,
                    change,
                    first_tick: now,
                    last_tick: now,
                };
                approvals.requests.insert(name, heard);
                self.needs_review = true;
            }
        }
    }

    pub(crate) fn upon_own_request(&mut self, request: Request) {
        let seat = self.current.seat_named(&request.name);
        if let Some(own) = &mut self.approvals.own
            && own.wanted == (request.change.clone(), request.instance)
            && seat.is_some_and(|seat| seat.serial == request.serial)
        {
            own.signed = Some(request);
        }
    }

    pub(crate) fn upon_checked(
        &mut self,
        change: Digest,
        result: Result<(), Objection>,
        out: &mut Actions,
    ) {
        let Some(verdict @ Verdict::Pending) = self.approvals.verdicts.get_mut(&change) else {
            return;
        };
        *verdict = if result.is_ok() {
            Verdict::Passed
        } else {
            Verdict::Failed
        };
        let Err(objection) = result else {
            return self.report_passed(|_, digest| digest == change, out);
        };
        let declined = self
            .approvals
            .requests
            .iter()
            .find(|(_, heard)| heard.change == Some(change));
        out.extend(
            declined.map(|(name, _)| {
                Action::Note(Note::Declined(name.clone(), objection.clone().into()))
            }),
        );
        let refusal = |held: &HeldWish| Note::Refused(held.wish.id(), objection.clone().into());
        self.drop_wishes(
            |node, held| (node.change_of(held) == Some(change)).then(|| refusal(held)),
            out,
        );
    }

    pub(crate) fn report_passed(
        &self,
        is_meant: impl Fn(&HeldWish, Digest) -> bool,
        out: &mut Actions,
    ) {
        for held in &self.own.wishes {
            if let Some(change) = self
                .change_of(held)
                .filter(|&change| is_meant(held, change))
                && self.approvals.verdict(Some(change)) == Some(Verdict::Passed)
            {
                out.push(Action::Note(Note::Approved(held.wish.id(), change)));
            }
        }
    }

    pub(crate) fn review_approvals(&mut self, out: &mut Actions) {
        if !self.is_in_latest() {
            return;
        }
        self.review_own_request(out);
        let (epoch, approvals) = (&self.current, &mut self.approvals);
        let is_live = |name: &String, heard: &mut Heard| {
            let is_pending = heard
                .change
                .is_some_and(|c| approvals.verdicts.get(&c) == Some(&Verdict::Pending));
            let seat = epoch.seat_named(name);
            seat.is_some_and(|seat| seat.serial == heard.request.serial)
                && (is_pending || self.ticks < heard.last_tick + LAPSE_TICKS)
        };
        approvals.requests.retain(is_live);

        let amendments = self
            .own
            .wishes
            .iter()
            .filter_map(|held| held.amendment(epoch));
        let joint: Vec<_> = amendments
            .map(|amendment| Change::joint(epoch, &amendment))
            .collect();
        let mut live = BTreeSet::new();
        let mut check = |change: Change| {
            let digest = change.digest(epoch);
            approvals.verdicts.entry(digest).or_insert_with(|| {
                approvals.keys.waiting.push(change);
                Verdict::Pending
            });
            digest
        };
        live.extend(joint.iter().cloned().map(&mut check));
        for heard in approvals.requests.values_mut() {
            live.insert(
                *heard
                    .change
                    .get_or_insert_with(|| check(Change::own(epoch, heard.request.clone()))),
            );
        }
        approvals.verdicts.retain(|change, _| live.contains(change));
        (approvals.keys.waiting).retain(|change| live.contains(&change.digest(epoch)));
        let opening = approvals.opening.get_or_insert(live);
        opening.retain(|change| approvals.verdicts.get(change) == Some(&Verdict::Pending));
        self.start_checks(out);
        self.approvals.approval_set = self.approval_set(&joint);
        if self.approvals.own.as_ref().is_some_and(|own| !own.is_sent) {
            self.resend_request(out);
        }
    }

    /// A change with a new key waits until the keys of all past epochs have been recalled.
    fn start_checks(&mut self, out: &mut Actions) {
        let (keys, number) = (&mut self.approvals.keys, self.current.number());
        keys.read(&self.setup.genesis);
        keys.read(&self.current);
        let (unread, waiting) = (keys.unread, &mut keys.waiting);
        let is_due = |change: &mut Change| unread > number || change.new_keys().next().is_none();
        let due = Vec::from_iter(waiting.extract_if(.., is_due));
        if !waiting.is_empty() && self.recalled.replace(unread - 1) != Some(unread - 1) {
            out.push(Action::Recall(unread - 1));
        }
        for change in due {
            match self.approvals.keys.check(&change) {
                Ok(()) => work(&self.current, Task::Check(change), out),
                taken => self.upon_checked(change.digest(&self.current), taken, out),
            }
        }
    }

    /// The changes that have passed and are due, as many as fit a vertex.
    ///
    /// Own ones wait for the checks that the last epoch has left, or a node could stay ahead of its
    /// removal, or of another's renewal, with changes that are quicker to check.
    fn approval_set(&self, joint: &[Change]) -> Vec<Bytes> {
        let (epoch, approvals) = (&self.current, &self.approvals);
        let verdict = |change: &Change| approvals.verdict(Some(change.digest(epoch)));
        let is_held_up = approvals
            .opening
            .as_ref()
            .is_none_or(|open| !open.is_empty())
            || joint
                .iter()
                .any(|change| verdict(change) == Some(Verdict::Pending));
        let is_due = |(name, heard): &(&String, &Heard)| {
            let wins = epoch.seat_named(name).map_or(0, |seat| seat.wins);
            let pace = approvals.paces.get(*name).copied().unwrap_or_default();
            !is_held_up
                && approvals.verdict(heard.change) == Some(Verdict::Passed)
                && self.ticks - self.entered_at >= OWN_WAIT_TICKS
                && pace.is_due(wins, self.ticks)
        };
        let own = approvals.requests.iter().filter(is_due);
        let mut own: Vec<_> = own
            .map(|(_, heard)| Change::own(epoch, heard.request.clone()).encode())
            .collect();
        own.sort_by_key(Bytes::len);
        let joint = joint
            .iter()
            .filter(|change| verdict(change) == Some(Verdict::Passed));
        let mut room = epoch.config().max_payload_bytes().saturating_sub(16);
        let fits = |body: &Bytes| {
            room.checked_sub(wire::size(body))
                .map(|left| room = left)
                .is_some()
        };
        joint.map(Change::encode).chain(own).filter(fits).collect()
    }

    /// A wish and a renewal go into one request, since a node has only one under way.
    fn review_own_request(&mut self, out: &mut Actions) {
        let instance = self.nonce_to_renew(out);
        let Some((node, seat)) = self.setup.seat_in(self.current.validator_set()) else {
            return;
        };
        let change = self.own.wishes.iter().find_map(|held| match &held.wish {
            ChangeRequest::Change(change) => Some(change.clone()),
            _ => None,
        });
        let wanted = (change.is_some() || instance.is_some())
            .then(|| (change.unwrap_or_default(), instance));
        if wanted.as_ref() != self.approvals.own.as_ref().map(|own| &own.wanted) {
            self.approvals.requests.remove(&seat.name);
            self.approvals.own = wanted.map(|wanted| {
                work(
                    &self.current,
                    Task::Request(node, wanted.0.clone(), wanted.1),
                    out,
                );
                OwnRequest {
                    wanted,
                    signed: None,
                    is_sent: false,
                }
            });
        }
        if let Some(request) = self.approvals.own_request() {
            self.hear(request, false);
        }
    }

    /// It bothers the others only with what its own check has passed.
    pub(crate) fn resend_request(&mut self, out: &mut Actions) {
        if let Some(request) = self.approvals.own_request()
            && self.approvals.verdict_for(&request.name) == Some(Verdict::Passed)
            && self.is_in_latest()
        {
            self.tell_seats(Control::Request(request), out);
            self.approvals
                .own
                .iter_mut()
                .for_each(|own| own.is_sent = true);
        }
    }

    /// Upon entering an epoch. A change that keeps losing before it is even agreed leaves no
    /// mark in the log, so each of its approvers slows the winner down by itself.
    pub(crate) fn update_paces(&mut self, closed: &Epoch, passed: &[String]) {
        let (epoch, paces) = (&self.current, &mut self.approvals.paces);
        paces.retain(|name, _| epoch.seat_named(name).is_some());
        for (_, seat) in epoch.seats() {
            if seat.serial == epoch.number() && closed.seat_named(&seat.name).is_some() {
                let pace = paces.entry(seat.name.clone()).or_default();
                pace.note_change(self.ticks);
            }
        }
        let has_lost = |name: &String| {
            let seat = epoch.seat_named(name);
            seat.is_some_and(|seat| seat.serial < epoch.number())
        };
        let is_own_waiting = passed.iter().any(has_lost);
        for pace in paces.values_mut() {
            pace.forgive(self.own.approves_a_joint_change(), is_own_waiting);
        }
    }
}
