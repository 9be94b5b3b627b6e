//! Carrying out the machine's actions: some at once, and the rest when the log allows.

use std::time::Duration;

use kith_core::epochs::{Action, Alarm, Message, Note};
use kith_core::ordering::{self, Vote};
use kith_store::Store;

use super::Driver;
use crate::node::status::Report;
use crate::node::submit::Receipt;
use crate::node::wishes::Verdict;
use crate::transport::Frame;
use crate::{Error, lock};

/// What must not be seen outside before the records that precede it are durable.
pub(in crate::node) enum Effect {
    Action(Action),
    Receipt(Receipt),
    Verdict(Verdict),
    Report(Box<Report>),
}

impl Driver {
    pub(super) fn pass_to_disk(&mut self, is_look: bool) -> Result<(), Error> {
        let (mut actions, mut questions) = (std::mem::take(&mut self.actions), Vec::new());
        // Whether the node's place in the network may have changed, and whether its links must.
        let (mut has_moved, mut needs_wiring) = (false, false);
        for (position, action) in actions.drain(..).enumerate() {
            match action {
                Action::Store(record) => self.disk.append(record),
                Action::Archive(handover) => {
                    let shared = &self.shared;
                    shared.waiting_for_disk(|| shared.handovers.add(&handover))?;
                    shared.notary.wake();
                    shared.renew_card();
                    (has_moved, needs_wiring) = (true, true);
                }
                Action::Return(returned) => self.shared.keep_returned(&returned)?,
                Action::Contacts(contacts) => (self.contacts, needs_wiring) = (*contacts, true),
                // A question promises nothing, and its answer can be on its way during the sync.
                Action::Ask(source, question) => {
                    if !self.machine.asks_voters && !self.shared.following.has_named(source) {
                        (self.machine.asks_voters, needs_wiring) = (true, true);
                    }
                    questions.push((source, *question));
                }
                Action::Alarm(Alarm::Ordering(alarm @ ordering::Alarm::ForgottenVertex(_))) => {
                    // Its record keeps the node from proposing after a restart, too.
                    self.disk.settle(Store::sync)?;
                    return Err(Error::Alarm(alarm));
                }
                Action::WakeAt(time) => {
                    self.wake_at = self.started.checked_add(Duration::from_micros(time.0));
                }
                Action::Note(note) => {
                    if let Note::Standing(standing) = note {
                        (self.machine.standing, has_moved, needs_wiring) = (standing, true, true);
                    }
                    self.petitions.hear(position, &note);
                    self.journal.note(&note);
                }
                other if can_wait(&other) && self.batch_interval.is_zero() => {
                    self.disk.hold_patiently(Effect::Action(other))
                }
                Action::Enter(epoch) => {
                    self.journal.enter(&epoch);
                    (self.machine.asks_voters, has_moved, needs_wiring) = (false, true, true);
                    self.disk.hold(Effect::Action(Action::Enter(epoch)));
                }
                other => {
                    has_moved |= matches!(other, Action::Alarm(_));
                    self.disk.hold(Effect::Action(other));
                }
            }
        }
        self.actions = actions;
        if needs_wiring {
            self.rewire();
        }
        for (source, question) in questions {
            self.asker
                .ask(source, question, self.contacts.max_answer_bytes);
        }
        let verdicts = self.petitions.end_batch();
        if is_look || has_moved || !verdicts.is_empty() {
            self.hold_report();
        }
        let receipts = self.intake.take_receipts().map(Effect::Receipt);
        for effect in receipts.chain(verdicts.into_iter().map(Effect::Verdict)) {
            self.disk.hold(effect);
        }
        Ok(())
    }

    fn rewire(&self) {
        let (shared, machine) = (&self.shared, &self.machine);
        let wiring = (shared.following).wire(&shared.network, &self.contacts, machine);
        let is_contact = |name: &str| self.contacts.peers.iter().any(|peer| peer.name == name);
        lock(&shared.faults).retain(|(name, _), _| is_contact(name));
        shared.transport.rewire(wiring);
    }

    /// A status tells of commits, so it waits like them.
    pub(super) fn hold_report(&mut self) {
        let report = Report::new(&self.machine.epochs);
        self.journal.note_roster(&report.epochs.ordering);
        self.disk.hold(Effect::Report(report.into()));
    }

    /// Carries out all that the disk has released.
    pub(super) fn act(&mut self) -> Result<(), Error> {
        let (mut frames, mut commits) = (Vec::new(), Vec::new());
        let (mut receipts, mut verdicts, mut signatures) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(effect) = self.disk.release() {
            match effect {
                Effect::Action(Action::Send { to, message }) => {
                    let message = self.docket.spare(message);
                    frames.extend(message.map(|message| (to, Frame::from(&message))));
                }
                Effect::Action(Action::Commit(commit)) => {
                    let count = commit.transaction_count() as u64;
                    self.shared.metrics.committed.inc_by(count);
                    commits.push(commit);
                }
                Effect::Action(Action::Enter(epoch)) => {
                    self.jobs.forget_before(epoch.number());
                    self.entered = epoch;
                }
                Effect::Action(Action::Keep(attestation)) => {
                    signatures.push((self.entered.clone(), attestation));
                }
                Effect::Action(Action::Serve(query)) => self.server.serve(query),
                Effect::Action(Action::Work(job)) => self.jobs.run(*job)?,
                Effect::Action(Action::Recall(closed)) => self.jobs.recall(closed)?,
                Effect::Action(Action::Endorse(closed, signature)) => {
                    self.jobs.endorse(closed, signature)?;
                }
                Effect::Action(Action::Blame { peer, fault }) => self.journal.blame(peer, fault),
                Effect::Action(Action::Alarm(alarm)) => tracing::error!("{alarm}"),
                Effect::Action(_) => {}
                Effect::Receipt(receipt) => receipts.push(receipt),
                Effect::Verdict(verdict) => verdicts.push(verdict),
                Effect::Report(report) => self.publish_report(*report),
            }
        }
        self.shared.transport.send_all(&frames);
        receipts.into_iter().for_each(Receipt::give);
        self.shared.feed.publish(commits);
        verdicts.into_iter().for_each(Verdict::give);
        for (epoch, attestation) in signatures {
            let notary = &self.shared.notary;
            notary.keep(&notary.volume_of(&epoch), attestation);
        }
        Ok(())
    }

    fn publish_report(&mut self, report: Report) {
        self.shared.erase_keys(&report.epochs.spent_keys);
        self.journal.note_progress(&report.epochs.ordering);
        self.shared
            .publish(report.with_disk_bytes(self.disk.bytes()));
    }
}

/// While the whole top tier echoes, nobody needs a READY, so it may leave with the next vertex.
fn can_wait(action: &Action) -> bool {
    let Action::Send {
        message: Message::Ordering(_, ordering::Message::Votes { votes, .. }),
        ..
    } = action
    else {
        return false;
    };
    votes.iter().all(|vote| matches!(vote, Vote::Ready(..)))
}
