//! From packets and submissions into [`Epochs`](crate::epochs::Epochs), and from its actions out.

use alloc::boxed::Box;

use serde::{Deserialize, Serialize};

use super::api::{Content, Receipt, Request, Response, Task};
use super::intake::{Origin, Submission};
use super::log_check::Testimony;
use super::machine::{BACKLOG_BYTES, Inner};
use super::serving::Wanted;
use super::{Action, Channel, Note, Replica, Write, millis};
use crate::epochs::{self, Control, Message, Question, ReturnReason, Standing};
use crate::ordering::{self, Vote};
use crate::proof::PublicKey;

/// How long a question waits for the first link to its source.
const DIAL_PATIENCE: u64 = millis(1000);
/// A little more than the check of the log takes while a peer is down.
const CHECK_PATIENCE: u64 = millis(2500);

#[derive(Serialize, Deserialize)]
pub(super) struct OpenQuestion {
    /// As `Epochs` knows the source.
    source: PublicKey,
    /// The question until it is sent, and then the number of its request.
    state: Result<u64, Box<Question>>,
}

impl Replica {
    /// Steps `Epochs`, and passes on each of its actions.
    pub(super) fn order(&mut self, inner: &mut Inner<'_>, event: epochs::Event) {
        let mut actions = core::mem::take(&mut self.scratch);
        // The commits and signatures of a step belong to the epoch last entered.
        let mut entered = self.machine.epoch().number();
        inner(&mut self.machine, event, &mut actions);
        for action in actions.drain(..) {
            // At once, or the step's messages to a new key would leave before its link is asked for.
            if self.pass_on(action, &mut entered) {
                self.has_moved = true;
                self.review_peers();
            }
        }
        self.scratch = actions;
    }

    /// Tells whether the peers may have changed.
    fn pass_on(&mut self, action: epochs::Action, entered: &mut u64) -> bool {
        let (out, now) = (&mut self.out.gate, self.out.now);
        match action {
            epochs::Action::Store(record) => out.write(Write::Record(record)),
            epochs::Action::Send { to, message } => match self.validations.spare(message) {
                Some(message) if self.settings.shares_writes && can_wait(&message) => {
                    out.hold_patiently(Action::Send(to, message.into()), now);
                }
                Some(message) => out.hold(Action::Send(to, message.into())),
                None => {}
            },
            epochs::Action::Commit(commit) => {
                self.health.upon_commit(&commit, now, self.timers.wall_ms);
                out.write(Write::Commit(commit.clone()));
                out.hold(Action::Commit(commit));
            }
            epochs::Action::Enter(epoch) => {
                self.workers.forget_before(epoch.number());
                (self.links.asks_voters, *entered) = (false, epoch.number());
                out.hold(Action::Note(Note::Entered(epoch)));
                return true;
            }
            epochs::Action::Archive(handover) => {
                out.write(Write::Handover(handover));
                return true;
            }
            epochs::Action::Endorse(closed, signature) => {
                self.workers.push_errand(Task::Endorse(closed, signature))
            }
            epochs::Action::Recall(closed) => self.workers.push_errand(Task::Recall(closed)),
            epochs::Action::Return(mut returned) => {
                if returned.reason == ReturnReason::Left {
                    self.forwarder.take_over(&returned, out.pending(), now);
                    // Until the forwarding has ended, a crash leaves no way to tell.
                    returned.reason = ReturnReason::Uncertain;
                }
                out.write(Write::Returned(returned));
            }
            epochs::Action::Work(job) => self.workers.push(job),
            epochs::Action::Contacts(contacts) => {
                self.links.contacts = Some(*contacts);
                return true;
            }
            epochs::Action::Serve(query) => self.catch_up.push(query, &mut self.out),
            epochs::Action::Ask(source, question) => {
                let (key, state) = (self.links.key_now(&self.settings, source), Err(question));
                self.questions.insert(key, OpenQuestion { source, state });
                let is_named = self
                    .settings
                    .sources
                    .iter()
                    .any(|named| named.key == source);
                return !is_named && !core::mem::replace(&mut self.links.asks_voters, true);
            }
            epochs::Action::Keep(signature) => self.signatures.pool.add(*entered, signature),
            epochs::Action::Refuse { reason, .. } => self.intake.refusal = Some(reason),
            epochs::Action::Blame { peer, fault } => {
                let count = self.links.count_fault(peer, fault, now);
                self.out.note(Note::Fault(peer, fault, count));
            }
            epochs::Action::Alarm(alarm) => {
                out.hold(Action::Note(Note::Alarm(alarm)));
                self.has_moved = true;
            }
            epochs::Action::Note(note) => return self.pass_on_note(note),
            epochs::Action::WakeAt(time) => self.timers.wake_at = Some(time),
        }
        false
    }

    fn pass_on_note(&mut self, note: epochs::Note) -> bool {
        match note {
            epochs::Note::Lied(source, lie) => {
                let key = self.links.key_now(&self.settings, source);
                self.out
                    .note(Note::Lied(key, lie, self.links.count_lie(key)));
                return false;
            }
            epochs::Note::Forced(peer) => {
                let key = self.links.key_now(&self.settings, peer);
                let link = self.links.get_mut(key);
                if link.is_none_or(|link| core::mem::replace(&mut link.has_crossed_by_force, true))
                {
                    return false;
                }
            }
            epochs::Note::Standing(standing) => self.standing = standing,
            epochs::Note::Approved(..)
            | epochs::Note::Granted(..)
            | epochs::Note::Refused(..)
            | epochs::Note::Withdrawn(_) => {
                // Whoever gets the reply may look at the status at once.
                self.publish_status();
                self.requests.upon_note(&note, &mut self.out);
            }
            _ => {}
        }
        let has_moved = matches!(note, epochs::Note::Standing(_));
        self.out.gate.hold_idly(Action::Note(Note::Epochs(note)));
        has_moved
    }

    pub(super) fn review_peers(&mut self) {
        let peers = (self.links).review(&self.machine, self.standing, &self.settings, self.out.now);
        if let Some(peers) = peers {
            self.out.gate.hold(Action::Peers(peers.into()));
        }
    }

    /// A question promises nothing, so it waits for no write.
    pub(super) fn ask_sources(&mut self) {
        self.questions.retain(|&key, open| {
            let Some(link) = self.links.get(key) else {
                return false;
            };
            if let Err(question) = &open.state
                && (link.is_up || self.out.has_come(link.known_since.plus(DIAL_PATIENCE)))
            {
                open.state = Ok(self
                    .out
                    .request(key, Request::Question((**question).clone())));
            }
            true
        });
    }

    pub(super) fn upon_link_up(&mut self, inner: &mut Inner<'_>, key: PublicKey) {
        self.links.upon_up(key, self.out.now);
        self.has_moved |= self.links.is_contact(key);
        self.signatures
            .upon_link_up(key, &self.links, &mut self.out);
        self.log_checker
            .upon_link_up(key, &self.machine, &mut self.out);
        self.order(
            inner,
            epochs::Event::Connected {
                peer: key,
                is_first_release: false,
            },
        );
    }

    pub(super) fn upon_link_down(&mut self, inner: &mut Inner<'_>, key: PublicKey) {
        self.links.upon_down(key, self.out.now);
        self.signatures.upon_link_down(key);
        self.callers
            .iter_mut()
            .for_each(|callers| callers.forget(key));
        self.forwarder
            .upon_link_down(key, &mut self.intake, &mut self.out);
        if let Some(OpenQuestion { source, .. }) = self.questions.remove(&key) {
            self.order(
                inner,
                epochs::Event::Unanswered {
                    source,
                    is_garbled: false,
                },
            );
        }
    }

    pub(super) fn upon_packet(&mut self, inner: &mut Inner<'_>, from: PublicKey, content: Content) {
        let link = self.links.get_mut(from);
        match content {
            Content::Message(_) | Content::Response(_, Response::Answer(_))
                if self.out.gate.backlog_bytes() >= 2 * BACKLOG_BYTES => {}
            Content::Message(_)
                if link
                    .as_ref()
                    .is_some_and(|link| link.is_muted(self.out.now)) => {}
            Content::Message(message) => {
                if let Some(spoke_in) = link.map(|link| link.spoke_in.get_or_insert_default())
                    && let Message::Ordering(epoch, _) = message
                {
                    *spoke_in = Some(epoch);
                }
                let message = match self.settings.rule_workers {
                    0 => Some(message),
                    _ => self.validations.screen(&self.machine, from, message),
                };
                if let Some(message) = message {
                    self.order(inner, epochs::Event::Message { from, message });
                }
            }
            Content::Signature(index, signature) => {
                let peer = link
                    .filter(|link| link.is_up)
                    .and_then(|link| link.peer.as_ref());
                if let Some(peer) = peer.filter(|peer| peer.is_contact) {
                    self.signatures.upon_signature(
                        (from, &peer.name),
                        (index, signature),
                        self.out.now,
                    );
                }
            }
            Content::Haste if link.is_some_and(|link| link.is_contact()) => {
                self.signatures.hasten(self.out.now)
            }
            Content::Haste => {}
            Content::Request(number, request) => self.upon_request((from, number), *request),
            Content::Response(number, response) => {
                self.upon_response(inner, (from, number), Some(response))
            }
            Content::Garbled(Channel::Response(number)) => {
                self.upon_response(inner, (from, number), None)
            }
            Content::Garbled(Channel::Request(number)) => {
                self.out.respond((from, number), Response::None)
            }
            Content::Garbled(_) => self.order(inner, epochs::Event::Garbled(from)),
        }
    }

    fn upon_request(&mut self, from @ (key, number): (PublicKey, u64), request: Request) {
        let (node, is_up) = (&self.machine, self.links.is_up(key));
        let (is_contact, is_follower) = (
            self.links.is_contact(key),
            self.settings.followers.admits(key),
        );
        let (may_follow, is_seated) = (
            is_up && (is_contact || is_follower),
            node.epoch().holder_of(key).is_some(),
        );
        let latest = &node.setup().latest;
        // One that has left may read the epochs that have ended, so that it learns of its own end.
        let has_left = || is_up && latest.retired().any(|(_, retired)| retired == key);
        let wanted = match request {
            Request::Question(question)
                if may_follow || (question.epoch < latest.number() && has_left()) =>
            {
                if question.may_wait() {
                    self.signatures.note_demand(&self.links, &mut self.out);
                }
                Wanted::Commits(question)
            }
            Request::Signatures(start, _) if is_contact && Testimony::is_asked_by(start) => {
                let node = (node, self.standing);
                Wanted::Testimony(self.witness.testify((key, start), node, &mut self.out))
            }
            Request::Signatures(first, signers) if may_follow => {
                // A voter asks the others itself.
                if !is_seated {
                    self.signatures.note_demand(&self.links, &mut self.out);
                    self.signatures.seek(first);
                }
                Wanted::Signatures(first, signers)
            }
            // A voter has vertices of its own.
            Request::Submit(hops, transactions) if is_follower || (is_contact && !is_seated) => {
                if self.links.is_repeated(key, number) {
                    return;
                }
                let origin = Origin::Follower(key, number, hops);
                return self.submit(Submission::new(origin, transactions, self.out.now));
            }
            Request::Submit(..) => {
                return self.out.respond(from, Response::Receipt(Receipt::Unable));
            }
            _ => return self.out.respond(from, Response::None),
        };
        self.callers[usize::from(is_contact)].push(from, wanted, &mut self.out);
    }

    /// `None` stands for one that is garbled.
    fn upon_response(
        &mut self,
        inner: &mut Inner<'_>,
        from @ (key, number): (PublicKey, u64),
        response: Option<Response>,
    ) {
        let asked = self
            .questions
            .extract_if(.., |_, open| open.state == Ok(number))
            .next();
        if let Some(link) = asked
            .as_ref()
            .and_then(|(link, _)| self.links.get_mut(*link))
        {
            link.upon_response(matches!(response, Some(Response::Answer(_))), self.out.now);
        }
        match (asked, response) {
            (Some((link, open)), Some(Response::Answer(answer))) if link == key => {
                self.order(inner, epochs::Event::Answered(open.source, answer));
            }
            (Some((link, OpenQuestion { source, .. })), response) => {
                let is_garbled = link == key && response.is_none();
                // Another key at the source's address may be its new one. A handover proves itself.
                if let Some(Response::Answer(answer)) = response
                    && let Some(handover) = answer.handover
                {
                    let message = Control::Handover(handover).into();
                    self.order(inner, epochs::Event::Message { from: key, message });
                }
                self.order(inner, epochs::Event::Unanswered { source, is_garbled });
            }
            (None, Some(Response::Signatures(offered))) => {
                self.signatures.upon_offer(from, offered)
            }
            (None, Some(Response::Testimony(said))) => {
                self.log_checker
                    .upon_testimony(from, *said, &self.machine, self.out.now)
            }
            (None, Some(Response::Receipt(receipt))) => {
                self.forwarder
                    .upon_receipt(from, receipt, &mut self.intake, &mut self.out)
            }
            (None, _) => {
                self.signatures.upon_offer(from, alloc::vec::Vec::new());
                (self.forwarder).upon_receipt(
                    from,
                    Receipt::Unconfirmed,
                    &mut self.intake,
                    &mut self.out,
                );
            }
        }
    }

    pub(super) fn submit(&mut self, mut submission: Submission) {
        // A client that comes right after the start should not notice the check.
        if self.standing == Standing::Checking {
            submission.deadline = submission.deadline.max(self.out.now.plus(CHECK_PATIENCE));
        }
        let (node, trouble) = (&self.machine, self.health.refusal);
        match self.intake.admit(submission, node, trouble, &mut self.out) {
            Some(submission) if self.standing == Standing::Follower => {
                self.forwarder.push(submission, self.out.now)
            }
            Some(submission) => self.enqueue(submission),
            None => {}
        }
    }

    fn enqueue(&mut self, submission: Submission) {
        self.intake
            .enqueue(submission, self.settings.rule_workers > 0);
    }

    pub(super) fn forward(&mut self) {
        if self.forwarder.is_idle() {
            return;
        } else if !matches!(
            self.standing,
            Standing::Follower | Standing::Leaving | Standing::Left
        ) {
            self.forwarder
                .take_unsent()
                .into_iter()
                .for_each(|unsent| self.enqueue(unsent));
        }
        let max_bytes = self.machine.epoch().config().params().max_transaction_bytes;
        let sources = self.trusted_sources();
        (self.forwarder).flush(
            &sources,
            max_bytes as usize,
            &mut self.intake,
            &mut self.out,
        );
    }

    pub(super) fn can_feed(&self) -> bool {
        self.out.gate.backlog_bytes() < 2 * BACKLOG_BYTES
            && self.intake.can_go_on(&self.machine, self.standing)
    }

    /// Steps in the transactions that have room.
    pub(super) fn feed(&mut self, inner: &mut Inner<'_>) {
        let mut taken = 0;
        loop {
            self.intake.answer_finished(&mut self.out);
            let Some(transaction) = self.can_feed().then(|| self.intake.next()).flatten() else {
                break;
            };
            self.order(inner, epochs::Event::Submit(transaction));
            taken += u64::from(self.intake.upon_verdict(&mut self.out));
        }
        if taken > 0 {
            self.out.note(Note::Taken(taken));
        }
    }
}

/// While the whole top tier echoes, nobody needs a READY, so it may leave with the next vertex.
fn can_wait(message: &Message) -> bool {
    let Message::Ordering(_, ordering::Message::Votes { votes, .. }) = message else {
        return false;
    };
    votes.iter().all(|vote| matches!(vote, Vote::Ready(..)))
}
