//! From a closing commit to a handover: signing it, and collecting a quorum's signatures.

use alloc::vec::Vec;

use crate::epochs::machine::{Actions, tell, work};
use crate::epochs::state::{Ended, Step};
use crate::epochs::{Action, Alarm, Control, Epoch, Epochs, Handover, Note, Task};
use crate::ordering::{self, Commit};
use crate::proof::{PublicKey, Signature, Statement};
use crate::{CommitIndex, Digest, Fault, NodeId, NodeSet};

/// It asks for late signatures this far into an epoch, and then at doubling pauses up to the second.
const FIRST_GATHER_TICKS: u64 = 32;
const GATHER_TICKS: u64 = 1024;

impl Epochs {
    /// Upon this node's own commits closing the current epoch.
    pub(crate) fn upon_closed(&mut self, next: Epoch, out: &mut Actions) {
        let Some(closing) = next.opening() else {
            return;
        };
        out.push(Action::Note(Note::Closed(closing.index())));
        // In a past epoch it signs when it has the handover to add the signature to.
        if self.is_in_latest() && !self.own.suspension.is_frozen() {
            self.sign(closing, out);
            self.ending.next.get_or_insert(next);
        }
    }

    /// Once in an epoch, whether or not it has voted there. Someone's formula may need it.
    pub(crate) fn sign(&mut self, closing: &Commit, out: &mut Actions) {
        if let Some((node, _)) = self.setup.seat_in(self.current.validator_set())
            && !self.own.suspension.is_frozen()
            && self.signing.begin()
        {
            let statement = Statement::of(self.current.digest(), closing.summary());
            work(&self.current, Task::Sign(node, statement), out);
        }
    }

    pub(crate) fn stop_signing(&mut self, epoch: u64) {
        if epoch == self.current.number() && matches!(self.signing, Step::Asked) {
            self.signing = Step::Done(());
        }
    }

    pub(crate) fn upon_own_signature(
        &mut self,
        epoch: u64,
        node: NodeId,
        statement: Statement,
        signature: Signature,
        out: &mut Actions,
    ) {
        self.stop_signing(epoch);
        if epoch == self.latest().number() {
            self.ending.signatures.insert(node, (statement, signature));
        } else if let Some((handover, _)) = &mut self.end
            // One that has trusted a liar may have signed another end.
            && handover.statement() == statement
            && handover.add(statement.signed_by(node, signature))
        {
            out.push(Action::Archive(handover.clone().into()));
        }
        if epoch.saturating_add(1) >= self.latest().number() {
            self.tell_contacts(&signed(epoch, statement, signature), out);
        }
    }

    pub(crate) fn resend_signature(&self, out: &mut Actions) {
        let own = self.setup.seat_in(self.latest().validator_set());
        if let Some(&(statement, signature)) =
            own.and_then(|(node, _)| self.ending.signatures.get(&node))
        {
            self.tell_contacts(&signed(self.latest().number(), statement, signature), out);
        }
    }

    pub(crate) fn upon_signed(
        &mut self,
        from: PublicKey,
        (epoch, index, digest): (u64, CommitIndex, Digest),
        signature: Signature,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        let latest = &self.setup.latest;
        if epoch == latest.number()
            && let Some(signer) = latest
                .holder_of(from)
                .filter(|s| !self.ending.signatures.contains_key(s))
        {
            let statement = Statement {
                network: (self.forced_next()).map_or(latest.digest(), |_| latest.forced_digest()),
                index,
                digest,
            };
            if !from.has_stated(&statement, signature) {
                // A node that has not accepted the same plan signs another end, and is not at fault.
                let forced = Statement {
                    network: latest.forced_digest(),
                    ..statement
                };
                self.links.heard(from, self.ticks).has_wasted_a_check = true;
                return self
                    .forced_next()
                    .map_or_else(|| check(from, &forced, signature), |_| Ok(()));
            }
            self.ending
                .signatures
                .insert(signer, (statement, signature));
            self.needs_review = true;
        } else if let Some(ended) = self.ended_at(epoch)
            // A correct node that has trusted a liar may have signed another end.
            && (ended.statement.index, ended.statement.digest) == (index, digest)
            && let Some(signer) = ended.epoch.holder_of(from)
        {
            self.endorse(signer, signature, out)?;
        }
        Ok(())
    }

    fn ended_at(&self, epoch: u64) -> Option<&Ended> {
        let ended = self.ended.as_ref();
        ended.filter(|ended| ended.epoch.number() == epoch)
    }

    /// Adds a late signature to the last handover.
    fn endorse(
        &mut self,
        signer: NodeId,
        signature: Signature,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if let Some(ended) = self.ended.as_mut().filter(|e| !e.signers.contains(signer)) {
            let seat = ended.epoch.seat(signer).ok_or(Fault::Malformed)?;
            check(seat.key, &ended.statement, signature)?;
            ended.signers.insert(signer);
            let attestation = ended.statement.signed_by(signer, signature);
            out.push(Action::Endorse(ended.epoch.number(), attestation));
        }
        Ok(())
    }

    /// Nothing later stands in for a signature that the last handover lacks, and the formula of a
    /// follower or a verifier may need it. A voter asks the signer, and a follower its source.
    pub(crate) fn gather_signatures(&mut self, out: &mut Actions) {
        let age = self.ticks - self.entered_at;
        let is_due = age >= FIRST_GATHER_TICKS
            && (age.is_power_of_two() || age.is_multiple_of(GATHER_TICKS));
        let Some(ended) = self.ended.as_ref().filter(|_| is_due) else {
            return;
        };
        let missing = ended.epoch.seats().filter(|&(node, seat)| {
            !ended.signers.contains(node) && !self.setup.keys.contains(&seat.key)
        });
        let missing: Vec<_> = missing.map(|(_, seat)| self.link_to(seat)).collect();
        self.wants_signatures = !self.is_voting && !missing.is_empty();
        for peer in missing.into_iter().filter(|_| self.is_voting) {
            tell(peer, Control::AskHandover(ended.epoch.number()), out);
        }
    }

    /// A quorum of any node holds a member, who signs only what it has committed.
    pub(crate) fn upon_handover(
        &mut self,
        from: PublicKey,
        handover: Handover,
        out: &mut Actions,
    ) -> Result<(), Fault> {
        if self.ended_at(handover.closed()).is_some() {
            let mut late = handover.attestations();
            return late.try_for_each(|late| self.endorse(late.signer, late.signature, out));
        }
        if handover.forces_end_of(self.latest()) {
            return self.upon_forced(from, &handover, out);
        } else if !self.may_end_normally() {
            return Ok(());
        }
        let (latest, statement) = (&self.setup.latest, handover.statement());
        let is_known = |signer| {
            self.ending
                .signatures
                .get(&signer)
                .is_some_and(|(s, _)| *s == statement)
        };
        let is_news = self.ending.next.is_none() || !handover.signers().iter().all(is_known);
        let link = self.links.heard(from, self.ticks);
        if handover.closed() != latest.number() || !is_news || link.has_wasted_a_check {
            return Ok(());
        }
        let next = handover.verify_by(latest, |signers| latest.trust().is_any_quorum(signers));
        link.has_wasted_a_check = next.is_err();
        let next = next.map_err(|_| Fault::Malformed)?;
        // Unread notices would leave the question open, and liars can choose their moment.
        self.change_tally.read(&self.current, usize::MAX);
        self.apply_barrier(out);
        if self.refutes(&next) {
            self.links.heard(from, self.ticks).has_wasted_a_check = true;
            let index = handover.closing().index();
            self.raise(Alarm::Ordering(ordering::Alarm::Diverged(index)), out);
            return Ok(());
        }
        self.ending.next = Some(next);
        let signatures = handover
            .attestations()
            .map(|a| (a.signer, (statement, a.signature)));
        self.ending.signatures.extend(signatures);
        self.review(out);
        Ok(())
    }

    /// Whether these signers let the node believe that the latest epoch has ended.
    fn believes(&self, signers: &NodeSet) -> bool {
        if let Some(next) = self.forced_next() {
            return self.may_open(next, signers);
        }
        let (trust, own) = (self.latest().trust(), self.follows_under());
        trust.is_any_quorum(signers)
            && own.is_none_or(|own| own.is_some_and(|own| own.is_quorum(signers)))
    }

    pub(crate) fn try_hand_over(&mut self, out: &mut Actions) {
        let handover = self
            .ending
            .handover()
            .filter(|handover| self.believes(&handover.signers()));
        let Some((handover, next)) = handover.zip(self.ending.next.clone()) else {
            return;
        };
        out.push(Action::Archive(handover.clone().into()));
        if self.is_in_latest() {
            if self.is_voting {
                self.brief_newcomers(&handover, &next, out);
            }
            self.end = Some((handover.clone(), next.clone()));
        }
        self.ended = Some(Ended {
            epoch: core::mem::replace(&mut self.setup.latest, next),
            statement: handover.statement(),
            signers: handover.signers(),
        });
        (self.ending, self.preparations) = Default::default();
    }

    /// They did not read the notices, and the next epoch may be waiting for them.
    fn brief_newcomers(&self, handover: &Handover, next: &Epoch, out: &mut Actions) {
        for (_, seat) in next.seats() {
            if seat.serial == next.number() {
                self.tell_seat(seat, Control::Handover(handover.clone()), out);
            }
        }
    }
}

fn signed(epoch: u64, statement: Statement, signature: Signature) -> Control {
    Control::Signed {
        epoch,
        index: statement.index,
        digest: statement.digest,
        signature,
    }
}

pub(super) fn check(
    key: PublicKey,
    statement: &Statement,
    signature: Signature,
) -> Result<(), Fault> {
    let holds = key.has_stated(statement, signature);
    holds.then_some(()).ok_or(Fault::Malformed)
}
