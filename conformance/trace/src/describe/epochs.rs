//! The events and actions of `Epochs` that ordering does not have.

use kith_core::epochs::{ChangeRequest, Control, Epoch, Event, Handover, Message, Note, Outcome};
use kith_core::follow::{Answer, Question};
use kith_core::proof::PublicKey;
use kith_core::replica::Brief;
use serde_json::{Value, json};

use super::{Keys, Names, with};
use crate::format::Deed;
use crate::read::HostStep;

/// A peer without a name goes by this many bytes of its key.
const SHOWN_KEY_BYTES: usize = 8;

const KEYS: &Keys = &[
    ("Garbled", &["from"]),
    ("Checked", &["verdict"]),
    ("Withdraw", &["id"]),
    ("Recall", &["closed"]),
    ("Work", &["epoch", "task", "digest"]),
    ("Keep", &["signer", "index"]),
    ("Blame", &["peer", "fault"]),
    ("Other", &["digest"]),
    ("Approved", &["id", "digest"]),
    ("Granted", &["id", "epoch"]),
    ("Withdrawn", &["id"]),
    ("Agreed", &["digest"]),
    ("Closed", &["index"]),
    ("Switched", &["source"]),
    ("AskHandover", &["closed"]),
    ("Signed", &["epoch", "index", "digest"]),
    ("Invite", &["epoch", "since"]),
];

impl Names<'_> {
    pub(crate) fn peer(self, key: PublicKey) -> String {
        let name = self.epoch.and_then(|epoch| name_of(epoch, &[key]));
        name.unwrap_or_else(|| format!("key {}", hex::encode(&key.0[..SHOWN_KEY_BYTES])))
    }

    pub(crate) fn host_event(self, step: &HostStep) -> Value {
        let passed_on = || json!({"type": "replica", "kind": "message"});
        (step.brief.as_ref()).map_or_else(passed_on, |brief| self.brief(brief))
    }

    pub(crate) fn briefs(self, all: &[Brief]) -> Vec<Value> {
        all.iter().map(|brief| self.brief(brief)).collect()
    }

    fn brief(self, Brief { kind, peer, number }: &Brief) -> Value {
        let peer = peer.map(|key| self.peer(key));
        json!({"type": "replica", "kind": kind, "peer": peer, "number": number})
    }

    pub(super) fn epochs_event(self, event: &Event) -> Value {
        match event {
            Event::Message { from, message } => {
                let message = match message {
                    Message::Control(control) => self.control(control),
                    // Its positions are those of another epoch.
                    Message::Ordering(epoch, message) => {
                        with(self.nameless().message(message), "epoch", *epoch)
                    }
                    later => self.derived(later, KEYS),
                };
                json!({"type": "message", "from": self.peer(*from), "message": message})
            }
            Event::Connected {
                peer,
                is_first_release,
            } => {
                json!({"type": "connected", "peer": self.peer(*peer), "first_release": is_first_release})
            }
            Event::Wish(wish) => json!({"type": "wish", "id": wish.id(), "to": wished(wish)}),
            Event::Done(outcome) => json!({"type": "done", "outcome": found(outcome)}),
            Event::Recalled(recalled) => handover("recalled", recalled),
            Event::Answered(source, answer) => {
                let described = answered(self.peer(*source).into(), &answer.commits);
                let closed = answer.handover.as_ref().map(Handover::closed);
                with(with(described, "epoch", answer.epoch), "handover", closed)
            }
            Event::Unanswered { source, is_garbled } => {
                json!({"type": "unanswered", "source": self.peer(*source), "garbled": is_garbled})
            }
            _ => self.derived(event, KEYS),
        }
    }

    pub(super) fn deed(self, deed: &Deed) -> Value {
        let within = |number| match self.epoch.is_some_and(|epoch| epoch.number() == number) {
            true => self,
            false => self.nameless(),
        };
        let send =
            |to, control| json!({"type": "send", "to": to, "message": self.control(control)});
        match deed {
            Deed::Enter(epoch) => json!({
                "type": "enter",
                "epoch": epoch.number(),
                "digest": epoch.digest(),
                "nodes": Names::in_epoch(epoch).set(epoch.trust().nodes()),
            }),
            Deed::Tell(to, control) => send(vec![self.peer(*to)], control),
            Deed::TellSeats(epoch, to, control) => send(within(*epoch).set(to), control),
            Deed::Archive(closed, digest, signers) => {
                json!({"type": "archive", "closed": closed, "digest": digest, "signers": within(*closed).set(signers)})
            }
            Deed::Endorse(closed, by) => {
                json!({"type": "endorse", "closed": closed, "signer": within(*closed).node(by.signer)})
            }
            Deed::Contacts(contacts) => {
                let peers = contacts.peers.iter().map(|peer| &*peer.name);
                json!({"type": "contacts", "peers": Value::from_iter(peers)})
            }
            Deed::Serve(query) => {
                let fields = json!(query);
                json!({"type": "serve", "peer": self.peer(query.peer()), "epoch": fields["epoch"], "question": fields["commits"]["question"]})
            }
            Deed::Ask(source, asked) => {
                let asked = with(question(&asked.commits), "epoch", asked.epoch);
                with(asked, "source", self.peer(*source))
            }
            Deed::Alarm(alarm) => json!({"type": "alarm", "alarm": alarm.to_string()}),
            Deed::Note(Note::Standing(now)) => {
                json!({"type": "standing", "standing": now.to_string()})
            }
            Deed::Note(Note::Refused(id, why)) => {
                json!({"type": "refused", "id": id, "why": why.to_string()})
            }
            Deed::Note(Note::Declined(node, why)) => {
                json!({"type": "declined", "node": node, "why": why.to_string()})
            }
            Deed::Note(Note::Lied(source, lie)) => {
                json!({"type": "blame", "source": self.peer(*source), "lie": lie})
            }
            _ => self.derived(deed, KEYS),
        }
    }

    fn control(self, control: &Control) -> Value {
        match control {
            Control::At { current, .. } => with(self.derived(control, KEYS), "epoch", *current),
            Control::Handover(sent) => handover("handover", sent),
            Control::Request(request) => {
                json!({"type": "request", "node": request.name, "renews": request.instance.is_some()})
            }
            Control::Consent(consent) => json!({"type": "consent", "id": consent.agreement}),
            Control::Deal(id, _) => json!({"type": "deal", "id": id}),
            Control::Receipt(id, ..) => json!({"type": "receipt", "id": id}),
            _ => self.derived(control, KEYS),
        }
    }
}

/// The name that `epoch` has, or has retired, for any of these keys.
pub(super) fn name_of(epoch: &Epoch, keys: &[PublicKey]) -> Option<String> {
    let seated = epoch.seats().map(|(_, seat)| (&*seat.name, seat.key));
    let mut known = seated.chain(epoch.retired());
    known.find_map(|(name, key)| keys.contains(&key).then(|| name.into()))
}

pub(super) fn question(question: &Question) -> Value {
    match question {
        Question::Commits { lacking, .. } | Question::Before { lacking, .. } => {
            json!({"type": "ask", "commit": lacking.0, "position": lacking.1})
        }
        Question::Head => json!({"type": "ask head"}),
        later => other(later),
    }
}

pub(super) fn answered(source: Value, answer: &Answer) -> Value {
    let (proofs, vertices) = (answer.proofs.len(), answer.vertices.len());
    json!({"type": "answered", "source": source, "commits": answer.head.next, "proofs": proofs, "vertices": vertices})
}

fn handover(kind: &str, handover: &Handover) -> Value {
    let (closed, digest) = (handover.closed(), handover.closing().digest());
    json!({"type": kind, "closed": closed, "digest": digest, "signatures": handover.signers().len()})
}

/// A variant that a later core has added.
fn other(value: &impl std::fmt::Debug) -> Value {
    json!({"type": "other", "debug": format!("{value:?}")})
}

fn wished(wish: &ChangeRequest) -> Value {
    match wish {
        ChangeRequest::Approve(amendment) => json!({
            "type": "approve",
            "joining": Value::from_iter(amendment.joining().map(|card| &*card.name)),
            "leaving": Value::from_iter(amendment.leaving()),
            "formulas": Value::from_iter(amendment.formulas().map(|(name, _)| name)),
        }),
        ChangeRequest::Change(_) => json!({"type": "change"}),
        ChangeRequest::Consent(formula) => json!({"type": "consent", "names": formula.names()}),
        later => other(later),
    }
}

fn found(outcome: &Outcome) -> Value {
    match outcome {
        Outcome::Checked(change, verdict) => {
            let objection = verdict.as_ref().err().map(ToString::to_string);
            json!({"type": "checked", "digest": change, "objection": objection})
        }
        Outcome::Requested(_) => json!({"type": "requested"}),
        Outcome::Consented(consent) => json!({"type": "consented", "id": consent.agreement}),
        Outcome::Dealt(id, _) => json!({"type": "dealt", "id": id}),
        Outcome::Received(id, _, Some(_)) => json!({"type": "received", "id": id}),
        Outcome::Received(id, _, None) => json!({"type": "received_false", "id": id}),
        Outcome::Published(id, late, _) => {
            json!({"type": "published", "id": id, "holders": late.len()})
        }
        Outcome::Signed(epoch, ..) => json!({"type": "signed", "epoch": epoch}),
        Outcome::Unsealed(epoch, _) => json!({"type": "unsealed", "epoch": epoch}),
        Outcome::Lacking => json!({"type": "lacking"}),
        Outcome::Unsigned(epoch) => json!({"type": "unsigned", "epoch": epoch}),
        later => other(later),
    }
}
