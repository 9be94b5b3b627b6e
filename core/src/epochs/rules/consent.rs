//! From an agreed change to the consent of its nodes, whether or not they vote yet.

use alloc::collections::btree_map::Entry;
use alloc::vec::Vec;

use bytes::Bytes;

use crate::epochs::change_tally::{Agreement, MAX_WISHES, Progress};
use crate::epochs::machine::{Actions, tell, work};
use crate::epochs::state::Step;
use crate::epochs::{Action, Change, Consent, Control, Epochs, Note, Notice, Task, Validator};
use crate::proof::PublicKey;
use crate::{CommitIndex, Digest, Fault, NodeSet};

impl Epochs {
    /// Whether it knows the agreements of the latest epoch from its own commits.
    pub(crate) fn reads_notices(&self) -> bool {
        self.orderer.is_some() && self.is_in_latest()
    }

    /// The agreed changes of the latest epoch that this node knows of.
    pub(crate) fn agreements(&self) -> impl Iterator<Item = &Agreement> {
        let read = self
            .change_tally
            .agreements()
            .map(|(agreement, _)| agreement);
        let invited = self
            .preparations
            .invited
            .iter()
            .map(|(_, agreement)| agreement);
        let reads = self.reads_notices();
        read.filter(move |_| reads)
            .chain(invited.filter(move |_| !reads))
    }

    pub(crate) fn agreement(&self, id: Digest) -> Option<&Agreement> {
        self.agreements().find(|agreement| agreement.id == id)
    }

    /// The key by which a node of a next epoch is reached now.
    pub(crate) fn link_to(&self, seat: &Validator) -> PublicKey {
        let now = self.latest().seat_named(&seat.name);
        now.unwrap_or(seat).key
    }

    /// To a node of a next epoch, unless that is this one.
    pub(crate) fn tell_seat(&self, seat: &Validator, control: Control, out: &mut Actions) {
        if !self.setup.keys.contains(&seat.key) {
            tell(self.link_to(seat), control, out);
        }
    }

    fn votes_already(&self, seat: &Validator) -> bool {
        let now = self.current.seat_named(&seat.name);
        now.is_some_and(|now| now.instance == seat.instance)
    }

    pub(crate) fn review_agreements(&mut self, out: &mut Actions) {
        let agreements: Vec<_> = self.agreements().cloned().collect();
        self.preparations
            .each
            .retain(|id, _| agreements.iter().any(|agreement| agreement.id == *id));
        for agreement in &agreements {
            if let Entry::Vacant(place) = self.preparations.each.entry(agreement.id) {
                place.insert(Default::default());
                out.push(Action::Note(Note::Agreed(
                    agreement.plan.change().digest(self.latest()),
                )));
                // Voters learn of it from the commit, as this node has.
                self.invite(agreement, |seat| !self.votes_already(seat), out);
            }
            self.review_consent(agreement, out);
        }
    }

    /// It consents only once it has the commits up to the agreement, so that the nodes who make the
    /// next epoch self-sufficient are ready to vote there.
    fn review_consent(&mut self, agreement: &Agreement, out: &mut Actions) {
        let validator_set = agreement.plan.validator_set();
        let Some((node, seat)) = self.setup.seat_in(validator_set) else {
            return;
        };
        let is_ready = self.is_in_latest() && self.head.0 >= agreement.since;
        if is_ready
            && !(self.is_held() && self.setup.seat_in(self.latest().validator_set()).is_some())
            && self.can_keep_up()
            && self.may_consent_for(seat)
            && self.approves(validator_set, node)
            && self
                .preparations
                .each
                .get_mut(&agreement.id)
                .is_some_and(|p| p.consent.begin())
        {
            let instance = seat.instance.unwrap_or_else(|| self.claim_instance(out));
            work(
                self.latest(),
                Task::Consent(agreement.id, node, instance, seat.key),
                out,
            );
        }
    }

    pub(crate) fn upon_own_consent(&mut self, consent: Consent, out: &mut Actions) {
        if let Some(preparation) = self.preparations.each.get_mut(&consent.agreement) {
            preparation.consent = Step::Done(consent);
            if !self.is_voting {
                self.tell_seats(Control::Consent(consent), out);
            }
        }
    }

    pub(crate) fn upon_consent(&mut self, consent: Consent) -> Result<(), Fault> {
        let is_missing = self
            .change_tally
            .progress_of(consent.agreement)
            .is_some_and(|p| !p.consents.contains_key(&consent.node));
        if let Some(agreement) = self
            .agreement(consent.agreement)
            .filter(|_| is_missing)
            .cloned()
            && let Some(preparation) = self.preparations.each.get_mut(&consent.agreement)
            && !preparation.relayed.contains_key(&consent.node)
        {
            consent
                .holds(&agreement.plan)
                .then_some(())
                .ok_or(Fault::Malformed)?;
            preparation.relayed.insert(consent.node, consent);
            self.needs_review = true;
        }
        Ok(())
    }

    /// The nodes that join the top tier and have not consented. One that never came would count as
    /// faulty from the start, so until all have, a voter posts no consent and settles no dealing.
    pub(crate) fn awaited_newcomers(&self, agreement: &Agreement) -> NodeSet {
        let rising = agreement.plan.rising(&self.current);
        rising.difference(&self.known_consents(agreement))
    }

    /// Those that are committed, or that this node holds to post.
    fn known_consents(&self, agreement: &Agreement) -> NodeSet {
        let progress = self.change_tally.progress_of(agreement.id);
        let committed = progress.map(Progress::consenting).unwrap_or_default();
        let held = self.preparations.each.get(&agreement.id).into_iter();
        committed.union(&held.flat_map(|p| p.consents()).map(|c| c.node).collect())
    }

    pub(crate) fn due_consents(&self) -> Vec<Bytes> {
        let mut due = Vec::new();
        for (agreement, progress) in self.change_tally.agreements() {
            if !self.awaited_newcomers(agreement).is_empty() {
                continue;
            }
            let preparation = self.preparations.each.get(&agreement.id).into_iter();
            let known = preparation.flat_map(|preparation| preparation.consents());
            let missing = known.filter(|consent| !progress.consents.contains_key(&consent.node));
            due.extend(missing.map(|&consent| Notice::Consent(consent).encode()));
        }
        due
    }

    pub(crate) fn resend_invitations(&self, out: &mut Actions) {
        for agreement in self.agreements() {
            self.invite(agreement, |_| true, out);
        }
    }

    fn invite(
        &self,
        agreement: &Agreement,
        is_meant: impl Fn(&Validator) -> bool,
        out: &mut Actions,
    ) {
        let Some(progress) = self
            .change_tally
            .progress_of(agreement.id)
            .filter(|_| self.is_voting)
        else {
            return;
        };
        let (epoch, body, since) = (
            self.current.number(),
            agreement.plan.change().encode(),
            agreement.since,
        );
        let lacks_key = progress.lacks_key(&self.current, &agreement.plan);
        let consenting = self.known_consents(agreement);
        for (node, seat) in agreement.plan.seats() {
            // A restart forgets the invitation, and the dealers may still need its receipts.
            let owes_receipts = lacks_key && !self.votes_already(seat);
            if (owes_receipts || !consenting.contains(node)) && is_meant(seat) {
                let body = body.clone();
                self.tell_seat(seat, Control::Invite { epoch, body, since }, out);
            }
        }
    }

    /// It believes an invitation once a quorum of some node has sent the same, since that holds a member.
    pub(crate) fn upon_invite(
        &mut self,
        from: PublicKey,
        epoch: u64,
        body: &[u8],
        since: CommitIndex,
        out: &mut Actions,
    ) {
        let latest = self.latest().clone();
        let Some(voter) = latest.holder_of(from).filter(|_| epoch == latest.number()) else {
            return;
        };
        let change = Change::digest_of(&latest, body);
        let id = Agreement::id_of(change, since);
        if let Some(preparation) = self.preparations.each.get(&id) {
            // A voter answers too. It may lack the quorum for a vertex until the change has passed.
            return (preparation.consent.done())
                .into_iter()
                .for_each(|&consent| tell(from, Control::Consent(consent), out));
        } else if self.reads_notices() || self.agreement(id).is_some() {
            return;
        }
        let (most, preparations) = (
            latest.trust().size() + 2 * MAX_WISHES,
            &mut self.preparations,
        );
        let told = preparations.invitations.entry(voter).or_default();
        if told.contains(&id) {
            return;
        }
        told.truncate(most - 1);
        told.push_front(id);
        let tellers = preparations
            .invitations
            .iter()
            .filter(|(_, told)| told.contains(&id));
        let tellers: NodeSet = tellers.map(|(&voter, _)| voter).collect();
        if latest.trust().is_any_quorum(&tellers)
            && let Some(agreement) = Agreement::new(&latest, body, since)
        {
            preparations.invited.truncate(most - 1);
            preparations.invited.push_front((change, agreement));
            self.needs_review = true;
        }
    }
}
