//! Taking commits without voting: on signatures in the latest epoch, and backwards from the
//! closing commit in one that has ended.

use alloc::vec::Vec;

use crate::epochs::machine::Actions;
use crate::epochs::{Action, Alarm, Answer, Epoch, Epochs, Note, Question};
use crate::follow::{self, Follower, Lie, SourceId};
use crate::proof::PublicKey;
use crate::trust::Formula;

/// The pause after the `Orderer` has refused a proven commit. Asking again soon would bring the same.
const REFUSED_PAUSE_TICKS: u64 = 128;

impl Epochs {
    /// Whether an epoch has or has had a seat for this node.
    pub(crate) fn is_named(&self) -> bool {
        self.setup
            .holder_in(self.latest().validator_set())
            .is_some()
    }

    /// Its own formula in the latest epoch, unless it has approved its seat. That epoch may hold no quorum of it.
    pub(crate) fn follows_under(&self) -> Option<Option<Formula>> {
        let validator_set = self.latest().validator_set();
        let seat = self.setup.seat_in(validator_set);
        if seat.is_some_and(|(node, _)| self.approves(validator_set, node)) {
            return None;
        }
        let Some(approved) = &self.own.formula else {
            let own = self.setup.formula.as_ref()?;
            return Some(own.for_follower(&self.setup.name, self.latest()));
        };
        // A voter that was handed another formula keeps its last choice, if that has a quorum left.
        let (_, seat) = seat.filter(|_| self.orderer.is_some() && self.is_in_latest())?;
        let chosen = self.own.wished_formulas(&seat.name).last();
        (chosen.unwrap_or(approved))
            .for_follower(&seat.name, self.latest())
            .map(Some)
    }

    /// Whether it can expect each commit from its next on. That one may be deleted everywhere, or come
    /// only after this epoch has ended. A quorum of any node holds a member, whose word counts.
    pub(crate) fn can_keep_up(&self) -> bool {
        let Some(follower) = &self.follower else {
            return self.is_voting;
        };
        let sources = follower.sources_in_reach();
        let keys = sources.filter_map(|id| self.sources.get(usize::from(id.0)));
        let voters = keys.filter_map(|&key| self.current.holder_of(key));
        follower.is_moving() || self.current.trust().is_any_quorum(&voters.collect())
    }

    pub(crate) fn review_follower(&mut self, out: &mut Actions) {
        let number = self.current.number();
        let closing = self
            .end
            .as_ref()
            .map(|(handover, _)| handover.closing().summary());
        let pin = closing.map(|closing| (closing.index.minus(1), closing.previous));
        // The keys of a past epoch may be stolen by now, so it waits for the digest that ends it.
        let is_waiting = pin.is_none() && !self.is_in_latest();
        if is_waiting && self.recalled.replace(number) != Some(number) {
            out.push(Action::Recall(number));
        }
        // The signatures of a forced end come later than the plan, with a source's answer.
        let is_left_out = |next: &Epoch| self.setup.seat_in(next.validator_set()).is_none();
        let has_all = pin.map_or(self.is_voting, |(last, _)| self.head.0 > last)
            && !(self.is_in_latest() && self.forced_next().is_some_and(is_left_out));
        if is_waiting || has_all || self.stands_still() || self.ticks < self.fetches_from {
            self.follower = None;
            return;
        }
        if self.follower.is_none() {
            (self.follower, self.sources) = (self.new_follower(out), Vec::new());
        }
        let sources = self.choose_sources();
        let is_same = sources.len() == self.sources.len()
            && sources.iter().all(|key| self.sources.contains(key));
        let Some(follower) = &mut self.follower else {
            return;
        };
        let new_pin = pin.filter(|_| !follower.is_pinned());
        if let Some((last, digest)) = new_pin {
            follower.pin(last, digest);
        }
        if !is_same || new_pin.is_some() {
            follower.set_sources(sources.len() as u16);
            self.sources = sources;
            let question = follower.ask();
            self.carry_out(question, out);
        }
    }

    fn new_follower(&mut self, out: &mut Actions) -> Option<Follower> {
        let own = self.follows_under().filter(|_| self.is_in_latest());
        let formula = own.unwrap_or_else(|| Some(self.current.any_quorum()));
        let (config, keys) = (
            self.current.config().clone(),
            self.current.validator_set().keys(),
        );
        let setup = formula.and_then(|formula| follow::Setup::new(config, keys, formula, 0).ok());
        match setup {
            None => self.raise(Alarm::NoQuorum(self.current.number()), out),
            Some(_) => self.forget_lack_of_quorum(),
        }
        setup.map(|setup| Follower::at(setup, self.head))
    }

    pub(crate) fn forget_lack_of_quorum(&mut self) {
        self.alarm
            .take_if(|alarm| matches!(alarm, Alarm::NoQuorum(_)));
    }

    /// Those that the operator has named come first. Then come the voters that say they are furthest,
    /// in an order that differs from node to node.
    fn choose_sources(&self) -> Vec<PublicKey> {
        let mut voters = Vec::new();
        let lacks_signatures = self.ending.next.is_some();
        let has_a_part = self.is_named() || self.agreements().next().is_some();
        if self.setup.sources.is_empty() || has_a_part || lacks_signatures {
            voters.extend(
                self.latest()
                    .seats()
                    .chain(self.current.seats())
                    .map(|(_, seat)| seat.key),
            );
        }
        let own = self.setup.keys.first().map_or(0, |key| key.0[0]);
        voters.sort_by_key(|&key| {
            (
                core::cmp::Reverse(self.links.get(key).map(|l| l.current)),
                key.0[0] ^ own,
                key,
            )
        });
        voters.dedup();
        voters.retain(|key| !self.setup.sources.contains(key));
        let all = self.setup.sources.iter().copied().chain(voters);
        all.filter(|key| !self.setup.keys.contains(key))
            .take(u16::MAX.into())
            .collect()
    }

    fn source_id(&self, source: PublicKey) -> Option<SourceId> {
        let position = self.sources.iter().position(|&key| key == source)?;
        Some(SourceId(position as u16))
    }

    pub(crate) fn upon_answer(&mut self, source: PublicKey, answer: Answer, out: &mut Actions) {
        let known = self.latest().number();
        if answer
            .handover
            .is_some_and(|handover| self.upon_handover(source, handover, out).is_err())
        {
            out.push(Action::Note(Note::Lied(source, Lie::FalseProof)));
            return self.upon_no_answer(source, false, out);
        }
        // A handover renews the sources, and the commits beside it save a round trip.
        if self.latest().number() > known
            && let Some((id, follower)) = self.source_id(source).zip(self.follower.as_mut())
        {
            follower.expect_answer(id);
        }
        if let Some(id) = self
            .source_id(source)
            .filter(|_| answer.epoch == self.current.number())
        {
            self.step_follower(follow::Event::Answered(id, answer.commits), out);
        }
    }

    pub(crate) fn upon_no_answer(
        &mut self,
        source: PublicKey,
        is_garbled: bool,
        out: &mut Actions,
    ) {
        if let Some(id) = self.source_id(source) {
            let event = if is_garbled {
                follow::Event::Garbled
            } else {
                follow::Event::Failed
            };
            self.step_follower(event(id), out);
        }
    }

    pub(crate) fn step_follower(&mut self, event: follow::Event, out: &mut Actions) {
        let actions = self.follower.as_mut().map(|follower| follower.step(event));
        self.carry_out(actions.into_iter().flatten(), out);
    }

    fn carry_out(&mut self, actions: impl IntoIterator<Item = follow::Action>, out: &mut Actions) {
        for action in actions {
            self.needs_review |=
                matches!(action, follow::Action::Commit(_)) && self.own.suspension.is_frozen();
            let key = |id: SourceId| self.sources.get(usize::from(id.0)).copied();
            match action {
                // The `Orderer` keeps its own log of what it adopts.
                follow::Action::Store(_) if self.orderer.is_some() => {}
                follow::Action::Store(record) => {
                    if let Some(vertex) = record.vertex() {
                        self.recall_approval(vertex.slot(), out);
                    }
                    out.push(Action::Store(record));
                }
                follow::Action::Commit(commit) if self.orderer.is_some() => {
                    if !self.adopt(commit, out) {
                        (self.follower, self.fetches_from) =
                            (None, self.ticks + REFUSED_PAUSE_TICKS);
                        return;
                    }
                }
                follow::Action::Commit(commit) => {
                    self.head = (commit.index().next(), commit.digest());
                    self.needs_review |= !self.preparations.invited.is_empty();
                    out.push(Action::Commit(commit));
                }
                follow::Action::Ask(id, commits) => {
                    let back = core::mem::take(&mut self.wants_signatures) && self.is_in_latest();
                    let latest = self.latest().number().saturating_sub(back.into());
                    let epoch = self.current.number();
                    let question = Question {
                        epoch,
                        latest,
                        commits,
                    };
                    out.extend(key(id).map(|source| Action::Ask(source, question.into())));
                }
                follow::Action::Keep(attestation) => out.push(Action::Keep(attestation)),
                follow::Action::Blame(id, lie) => {
                    out.extend(key(id).map(|source| Action::Note(Note::Lied(source, lie))))
                }
                follow::Action::Switched(id) => {
                    out.extend(key(id).map(|source| Action::Note(Note::Switched(source))))
                }
                follow::Action::Alarm(alarm) => out.push(Action::Alarm(Alarm::Ordering(alarm))),
            }
        }
    }
}
