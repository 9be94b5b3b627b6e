//! The events and actions of `Epochs` that ordering does not have.

use kith_core::Digest;
use kith_core::epochs::{ChangeRequest, Control, Epoch, Event, Handover, Message, Note, Outcome};
use kith_core::proof::PublicKey;
use kith_core::replica::Brief;
use serde_json::{Value, json};

use super::{Names, other};
use crate::format::Deed;
use crate::read::HostStep;

/// A peer without a name goes by this many bytes of its key.
const SHOWN_KEY_BYTES: usize = 8;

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
                    Message::Control(control) => described(control),
                    // Its positions are those of another epoch.
                    Message::Ordering(epoch, message) => {
                        let mut message = self.nameless().message(message);
                        message["epoch"] = json!(epoch);
                        message
                    }
                    later => other(later),
                };
                json!({"type": "message", "from": self.peer(*from), "message": message})
            }
            Event::Garbled(peer) => json!({"type": "garbled", "from": self.peer(*peer)}),
            Event::Connected {
                peer,
                is_first_release,
            } => {
                json!({"type": "connected", "peer": self.peer(*peer), "first_release": is_first_release})
            }
            Event::Wish(wish) => json!({"type": "wish", "id": wish.id(), "to": wished(wish)}),
            Event::Withdraw(id) => json!({"type": "withdraw", "id": id}),
            Event::Done(outcome) => json!({"type": "done", "outcome": found(outcome)}),
            Event::Recalled(recalled) => handover("recalled", recalled),
            Event::Answered(source, answer) => json!({
                "type": "answered",
                "source": self.peer(*source),
                "epoch": answer.epoch,
                "handover": answer.handover.as_ref().map(Handover::closed),
                "commits": answer.commits.head.next,
                "proofs": answer.commits.proofs.len(),
                "vertices": answer.commits.vertices.len(),
            }),
            Event::Unanswered { source, is_garbled } => {
                json!({"type": "unanswered", "source": self.peer(*source), "garbled": is_garbled})
            }
            later => other(later),
        }
    }

    pub(super) fn deed(self, deed: &Deed) -> Value {
        let within = |number| match self.epoch.is_some_and(|epoch| epoch.number() == number) {
            true => self,
            false => self.nameless(),
        };
        let send = |to, control| json!({"type": "send", "to": to, "message": described(control)});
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
            Deed::Recall(closed) => json!({"type": "recall", "closed": closed}),
            Deed::Return {
                before,
                reason,
                transactions,
                bytes,
            } => {
                json!({"type": "return", "before": before, "reason": reason, "transactions": transactions, "bytes": bytes})
            }
            Deed::Work(epoch, task, digest) => {
                json!({"type": "work", "epoch": epoch, "task": task, "digest": digest})
            }
            Deed::Contacts(contacts) => {
                let peers = contacts.peers.iter().map(|peer| &*peer.name);
                json!({"type": "contacts", "peers": Value::from_iter(peers)})
            }
            Deed::Serve(query) => {
                let fields = json!(query);
                json!({"type": "serve", "peer": self.peer(query.peer()), "epoch": fields["epoch"], "question": fields["commits"]["question"]})
            }
            Deed::Ask(source, question) => {
                let mut asked = super::follower::question(&question.commits);
                (asked["source"], asked["epoch"]) =
                    (self.peer(*source).into(), question.epoch.into());
                asked
            }
            Deed::Keep(kept) => self.keep(kept),
            Deed::Blame(peer, fault) => {
                json!({"type": "blame", "peer": self.peer(*peer), "fault": fault})
            }
            Deed::Alarm(alarm) => json!({"type": "alarm", "alarm": alarm.to_string()}),
            Deed::Note(note) => self.epochs_note(note),
            Deed::Other(digest) => json!({"type": "other", "digest": digest}),
        }
    }

    fn epochs_note(self, note: &Note) -> Value {
        match note {
            Note::Standing(now) => json!({"type": "standing", "standing": now.to_string()}),
            Note::Approved(id, change) => json!({"type": "approved", "id": id, "digest": change}),
            Note::Granted(id, epoch) => json!({"type": "granted", "id": id, "epoch": epoch}),
            Note::Refused(id, why) => json!({"type": "refused", "id": id, "why": why.to_string()}),
            Note::Withdrawn(id) => json!({"type": "withdrawn", "id": id}),
            Note::Declined(node, why) => {
                json!({"type": "declined", "node": node, "why": why.to_string()})
            }
            Note::Agreed(change) => json!({"type": "agreed", "digest": change}),
            Note::Closed(index) => json!({"type": "closed", "index": index}),
            Note::Switched(source) => json!({"type": "switched", "source": self.peer(*source)}),
            Note::Lied(source, lie) => {
                json!({"type": "blame", "source": self.peer(*source), "lie": lie})
            }
            later => other(later),
        }
    }
}

/// The name that `epoch` has, or has retired, for any of these keys.
pub(crate) fn name_of(epoch: &Epoch, keys: &[PublicKey]) -> Option<String> {
    let seated = epoch.seats().map(|(_, seat)| (&*seat.name, seat.key));
    let mut known = seated.chain(epoch.retired());
    known.find_map(|(name, key)| keys.contains(&key).then(|| name.into()))
}

fn described(control: &Control) -> Value {
    match control {
        Control::At {
            current,
            latest,
            wants_reply,
        } => json!({"type": "at", "epoch": current, "latest": latest, "wants_reply": wants_reply}),
        Control::AskHandover(closed) => json!({"type": "ask_handover", "closed": closed}),
        Control::Handover(sent) => handover("handover", sent),
        Control::Signed {
            epoch,
            index,
            digest,
            ..
        } => json!({"type": "signed", "epoch": epoch, "index": index, "digest": digest}),
        Control::Request(request) => {
            json!({"type": "request", "node": request.name, "renews": request.instance.is_some()})
        }
        Control::Invite { epoch, since, .. } => {
            json!({"type": "invite", "epoch": epoch, "since": since})
        }
        Control::Consent(consent) => agreed("consent", &consent.agreement),
        Control::Deal(id, _) => agreed("deal", id),
        Control::Receipt(id, ..) => agreed("receipt", id),
        later => other(later),
    }
}

fn handover(kind: &str, handover: &Handover) -> Value {
    let (closed, digest) = (handover.closed(), handover.closing().digest());
    json!({"type": kind, "closed": closed, "digest": digest, "signatures": handover.signers().len()})
}

fn agreed(kind: &str, agreement: &Digest) -> Value {
    json!({"type": kind, "id": agreement})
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
        Outcome::Consented(consent) => agreed("consented", &consent.agreement),
        Outcome::Dealt(id, _) => agreed("dealt", id),
        Outcome::Received(id, _, Some(_)) => agreed("received", id),
        Outcome::Received(id, _, None) => agreed("received_false", id),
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
