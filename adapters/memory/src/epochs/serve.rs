//! Followers' questions, and the signatures of commits that their answers need.
//!
//! Signatures do not travel. A source has those that any host has made of the commits which both
//! hold, and each is computed only when a proof needs it.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use kith_core::epochs::{Answer, Epoch, Event, Handovers, Question};
use kith_core::follow::HOLD_MILLIS;
use kith_core::ordering::Archive;
use kith_core::proof::{Attestation, Attestations, PublicKey, Signature, Statement};
use kith_core::{CommitIndex, NodeId};

use super::drive::Due;
use super::host::State;
use super::{Cluster, Content, Observer, Packet};
use crate::network::Network;
use crate::{Moment, Time};

/// Of one host, so that several followers cost it no more than one.
const CACHED_SIGNATURES: usize = 4;

pub(super) struct HeldQuestion {
    number: u64,
    question: Question,
    /// The key that it was asked of.
    key: PublicKey,
    until: Moment,
}

#[derive(Default)]
pub(super) struct Signatures {
    /// The host has signed the commits before this one.
    until: CommitIndex,
    cache: RefCell<VecDeque<(Statement, Signature)>>,
}

impl State {
    /// Its latest signature within `range` of the history of `source`.
    fn attest(
        &self,
        epoch: &Epoch,
        source: &Self,
        range: RangeInclusive<CommitIndex>,
    ) -> Option<Attestation> {
        let (signer, key) = self
            .keys
            .iter()
            .find_map(|&key| epoch.holder_of(key).zip(self.keyring.key(key)))?;
        let end = self.signatures.until.min(source.next_commit());
        let index = CommitIndex(end.0.checked_sub(1)?).min(*range.end());
        let [Ok(own), Ok(theirs)] =
            [self, source].map(|host| host.hardware.disk.commits().summary(index));
        let summary =
            theirs.filter(|theirs| range.contains(&index) && own.as_ref() == Some(theirs))?;
        let (statement, mut cache) = (
            Statement::of(epoch.digest(), &summary),
            self.signatures.cache.borrow_mut(),
        );
        if cache.iter().all(|(signed, _)| *signed != statement) {
            cache.truncate(CACHED_SIGNATURES - 1);
            cache.push_front((statement, key.sign(&statement)));
        }
        let &(_, signature) = cache.iter().find(|(signed, _)| *signed == statement)?;
        Some(statement.signed_by(signer, signature))
    }
}

/// What one source has of one epoch.
struct Collected<'a> {
    hosts: &'a [State],
    source: &'a State,
    epoch: u64,
}

impl Attestations for Collected<'_> {
    fn within(&self, range: RangeInclusive<CommitIndex>) -> Vec<Attestation> {
        let lineage = &self.source.lineage;
        let Some(epoch) = lineage.epoch(self.epoch) else {
            return Vec::new();
        };
        let closing = lineage
            .handovers()
            .get(self.epoch as usize)
            .map(|end| end.closing().index());
        let last = closing.map_or(*range.end(), |closing| closing.minus(1).min(*range.end()));
        let attest = |host: &State| host.attest(&epoch, self.source, *range.start()..=last);
        self.hosts.iter().filter_map(attest).collect()
    }
}

impl<N: Network<Packet>, O: Observer> Cluster<N, O> {
    /// To be called once in each shortest tick.
    pub(super) fn sign_commits(&mut self) {
        if (self.now().0 / Time::TICK.0).is_multiple_of(self.options.sign_every_ticks.max(1)) {
            for host in self.hosts.iter_mut().filter(|host| host.hardware.up) {
                host.signatures.until = host.next_commit();
            }
        }
    }

    pub(super) fn ask(&mut self, host: NodeId, source: PublicKey, question: Question) {
        self.serial += 1;
        self.hosts[host.index()]
            .session
            .asked
            .insert(source, self.serial);
        let presents = |other: &NodeId| self.hosts[other.index()].key() == Some(source);
        let found: Vec<_> = self.hosts().filter(presents).collect();
        match self.rng.choice(found).zip(self.hosts[host.index()].key()) {
            Some((to, key)) => {
                let content = Content::Question(self.serial, question.into());
                self.post(host, to, Packet { key, content });
            }
            None => {
                let event = Event::Unanswered {
                    source,
                    is_garbled: false,
                };
                self.put_off(host, Time::delays(2), Due::Event(event));
            }
        }
    }

    pub(super) fn upon_question(
        &mut self,
        host: NodeId,
        asker: NodeId,
        number: u64,
        question: Question,
    ) {
        let until = self.moment() + Duration::from_millis(HOLD_MILLIS);
        let state = &mut self.hosts[host.index()];
        let is_new = state
            .session
            .held
            .get(&asker)
            .is_none_or(|held| held.number < number);
        if let Some(key) = state.key().filter(|_| is_new) {
            state.session.held.remove(&asker);
            self.answer(
                host,
                asker,
                HeldQuestion {
                    number,
                    question,
                    key,
                    until,
                },
            );
        }
    }

    pub(super) fn answer_held(&mut self, host: NodeId) {
        for (asker, held) in std::mem::take(&mut self.hosts[host.index()].session.held) {
            self.answer(host, asker, held);
        }
    }

    fn answer(&mut self, host: NodeId, asker: NodeId, held: HeldQuestion) {
        let (source, question) = (&self.hosts[host.index()], &held.question);
        let archive = (source.hardware.disk.commits(), source.next_commit());
        let signatures = Collected {
            hosts: &self.hosts,
            source,
            epoch: question.epoch,
        };
        let Ok(answer) = question.answer_within(usize::MAX, archive, &source.lineage, &signatures);
        let waits = !answer.has_news() && question.may_wait() && self.moment() < held.until;
        let source = &mut self.hosts[host.index()];
        if waits {
            source.session.held.insert(asker, held);
        } else if let Some(answer) = source.conduct.answer(answer) {
            let content = Content::Answer(held.number, answer.into());
            self.post(
                host,
                asker,
                Packet {
                    key: held.key,
                    content,
                },
            );
        }
    }

    pub(super) fn upon_answer(
        &mut self,
        host: NodeId,
        source: PublicKey,
        number: u64,
        answer: Box<Answer>,
    ) {
        let asked = &mut self.hosts[host.index()].session.asked;
        if asked.get(&source) == Some(&number) {
            asked.remove(&source);
            self.step(host, Event::Answered(source, answer));
        }
    }
}
