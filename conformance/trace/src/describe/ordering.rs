//! The events and actions of ordering.

use kith_core::ordering::{Action, Event, Message, Note, Record, Summary, Vote};
use kith_core::{Digest, Slot};
use serde_json::{Value, json};

use super::{Names, other, payload};
use crate::format::Outline;

impl Names<'_> {
    pub(super) fn ordering_event(self, event: &Event) -> Value {
        match event {
            Event::Submit(transaction) => payload("submit", transaction),
            Event::Message { from, message } => self.receive(*from, self.message(message)),
            Event::Garbled(peer) => json!({"type": "garbled", "from": self.node(*peer)}),
            Event::Connected(peer) => json!({"type": "connected", "peer": self.node(*peer)}),
            Event::Flush => json!({"type": "flush"}),
            Event::Tick => json!({"type": "tick"}),
            Event::Date(date_ms) => json!({"type": "date", "time_ms": date_ms}),
            Event::Time(time) => json!({"type": "time", "micros": time}),
            _ => other(event),
        }
    }

    pub(super) fn ordering_action(self, action: &Action) -> Value {
        match action {
            Action::Store(record) => json!({"type": "store", "record": self.record(record)}),
            Action::Send { to, message } => self.send(to, self.message(message)),
            Action::Serve(request) => {
                json!({"type": "serve", "peer": self.node(request.peer()), "question": json!(request)["question"]})
            }
            Action::Blame { peer, fault } => self.blame(*peer, *fault),
            Action::Alarm(alarm) => json!({"type": "alarm", "alarm": alarm.to_string()}),
            Action::Note(note) => self.note(note),
            Action::WakeAt(time) => json!({"type": "wake_at", "micros": time}),
            _ => other(action),
        }
    }

    pub(super) fn outline(self, kind: &str, outline: &Outline) -> Value {
        let weak = outline.weak.iter().flat_map(|(round, authors)| {
            authors.iter().map(move |a| self.slot(Slot::new(*round, a)))
        });
        json!({
            "type": kind,
            "slot": self.slot(outline.slot),
            "digest": outline.digest,
            "strong": self.set(&outline.strong),
            "weak": Value::from_iter(weak),
            "transactions": outline.transactions,
        })
    }

    pub(super) fn message(self, message: &Message) -> Value {
        match message {
            Message::Vertex(vertex) => self.outline("vertex", &Outline::of(vertex)),
            Message::Votes { progress, votes } => {
                let votes = Value::from_iter(votes.iter().map(|vote| self.vote(vote)));
                json!({"type": "votes", "progress": progress, "votes": votes})
            }
            Message::Coin { wave, share } => {
                json!({"type": "coin", "wave": wave, "hex": hex::encode(share)})
            }
            Message::Sync {
                progress,
                first,
                delivered,
            } => {
                let delivered = Value::from_iter(delivered.iter().map(|set| self.set(set)));
                json!({"type": "sync", "progress": progress, "first": first, "delivered": delivered})
            }
            Message::Fetch(wanted) => {
                let wanted = wanted.iter().map(|(s, d)| self.named("vertex", *s, *d));
                json!({"type": "fetch", "wanted": Value::from_iter(wanted)})
            }
            Message::AskDigests(first) => json!({"type": "ask_digests", "first": first}),
            Message::Digests {
                first_kept,
                first,
                digests,
            } => {
                json!({"type": "digests", "first_kept": first_kept, "first": first, "digests": digests})
            }
            Message::AskSummaries(first) => json!({"type": "ask_summaries", "first": first}),
            Message::Summaries(summaries) => {
                let summaries = Value::from_iter(summaries.iter().map(|s| self.summary(s)));
                json!({"type": "summaries", "summaries": summaries})
            }
            Message::AskCommitted(places) => json!({"type": "ask_committed", "places": places}),
            _ => other(message),
        }
    }

    fn vote(self, vote: &Vote) -> Value {
        match *vote {
            Vote::Echo(slot, digest) => self.named("echo", slot, digest),
            Vote::Ready(slot, digest) => self.named("ready", slot, digest),
            Vote::Ack(slot) => json!({"type": "ack", "slot": self.slot(slot)}),
            Vote::WaveReady(wave) => json!({"type": "wave_ready", "wave": wave}),
            Vote::Confirm(wave) => json!({"type": "confirm", "wave": wave}),
            _ => other(vote),
        }
    }

    fn record(self, record: &Record) -> Value {
        match record {
            Record::Checkpoint(c) => json!({"type": "checkpoint", "next_commit": c.next_commit()}),
            Record::Transaction(transaction) => payload("transaction", transaction),
            Record::Vote(vote) => self.vote(vote),
            Record::Inserted(slot) => json!({"type": "inserted", "slot": self.slot(*slot)}),
            Record::Commit(summary) => self.summary(summary),
            Record::Stable(before) => json!({"type": "stable", "before": before}),
            Record::Forgotten(round) => json!({"type": "forgotten", "round": round}),
            Record::Roster(roster) => json!({
                "type": "roster",
                "round": roster.round(),
                "front": self.set(roster.front()),
                "leader": self.node(roster.leader()),
                "sitting_out": self.set(&roster.sitting_out()),
            }),
            Record::Epochs(bytes) => json!({"type": "epochs", "digest": Digest::of(bytes)}),
            _ => other(record),
        }
    }

    fn summary(self, summary: &Summary) -> Value {
        let slots = Value::from_iter(summary.entries.iter().map(|entry| self.slot(entry.slot)));
        json!({"type": "commit", "index": summary.index, "digest": summary.digest(), "vertices": slots})
    }

    fn note(self, note: &Note) -> Value {
        match note {
            Note::CoinReleased { wave, share } => {
                json!({"type": "coin_released", "wave": wave, "hex": hex::encode(share)})
            }
            Note::Leader(wave, leader) => {
                json!({"type": "leader", "wave": wave, "leader": self.node(*leader)})
            }
            Note::Decided(anchor, how) => {
                json!({"type": "decided", "anchor": self.slot(*anchor), "how": how})
            }
            Note::Skipped(round) => json!({"type": "skipped", "round": round}),
            Note::Fetched(slot) => json!({"type": "fetched", "slot": self.slot(*slot)}),
            Note::Requeued(round) => json!({"type": "requeued", "round": round}),
            Note::Rejoined(round) => json!({"type": "rejoined", "round": round}),
            Note::SitsOut(node, until) => {
                json!({"type": "sits_out", "node": self.node(*node), "until_round": until})
            }
            Note::FellBack(wave) => json!({"type": "fell_back", "wave": wave}),
            _ => other(note),
        }
    }

    pub(super) fn named(self, kind: &str, slot: Slot, digest: Digest) -> Value {
        json!({"type": kind, "slot": self.slot(slot), "digest": digest})
    }
}
