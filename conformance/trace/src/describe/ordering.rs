//! The events and actions of ordering.

use kith_core::ordering::{Action, Event, Message, Record, Summary};
use kith_core::{Digest, Slot};
use serde_json::{Value, json};

use super::{Keys, Names, payload};
use crate::format::Outline;

const KEYS: &Keys = &[
    ("Garbled", &["from"]),
    ("Connected", &["peer"]),
    ("Date", &["time_ms"]),
    ("Time", &["micros"]),
    ("WakeAt", &["micros"]),
    ("Serve", &["peer", "question"]),
    ("AskDigests", &["first"]),
    ("AskSummaries", &["first"]),
    ("AskCommitted", &["places"]),
    ("Echo", &["slot", "digest"]),
    ("Ready", &["slot", "digest"]),
    ("Ack", &["slot"]),
    ("WaveReady", &["wave"]),
    ("Confirm", &["wave"]),
    ("Inserted", &["slot"]),
    ("Stable", &["before"]),
    ("Forgotten", &["round"]),
    ("Leader", &["wave", "leader"]),
    ("Decided", &["anchor", "how"]),
    ("Skipped", &["round"]),
    ("Fetched", &["slot"]),
    ("Requeued", &["round"]),
    ("Rejoined", &["round"]),
    ("SitsOut", &["node", "until_round"]),
    ("FellBack", &["wave"]),
];

impl Names<'_> {
    pub(super) fn ordering_event(self, event: &Event) -> Value {
        match event {
            Event::Submit(transaction) => payload("submit", transaction),
            Event::Message { from, message } => {
                json!({"type": "message", "from": self.node(*from), "message": self.message(message)})
            }
            _ => self.derived(event, KEYS),
        }
    }

    pub(super) fn ordering_action(self, action: &Action) -> Value {
        match action {
            Action::Store(record) => json!({"type": "store", "record": self.record(record)}),
            Action::Send { to, message } => self.send(to, self.message(message)),
            Action::Alarm(alarm) => json!({"type": "alarm", "alarm": alarm.to_string()}),
            _ => self.derived(action, KEYS),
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
            Message::Fetch(wanted) => {
                let wanted = wanted.iter().map(|(s, d)| self.named("vertex", *s, *d));
                json!({"type": "fetch", "wanted": Value::from_iter(wanted)})
            }
            Message::Summaries(summaries) => {
                let summaries = Value::from_iter(summaries.iter().map(|s| self.summary(s)));
                json!({"type": "summaries", "summaries": summaries})
            }
            _ => self.derived(message, KEYS),
        }
    }

    fn record(self, record: &Record) -> Value {
        match record {
            Record::Checkpoint(c) => json!({"type": "checkpoint", "next_commit": c.next_commit()}),
            Record::Transaction(transaction) => payload("transaction", transaction),
            Record::Commit(summary) => self.summary(summary),
            Record::Roster(roster) => json!({
                "type": "roster",
                "round": roster.round(),
                "front": self.set(roster.front()),
                "leader": self.node(roster.leader()),
                "sitting_out": self.set(&roster.sitting_out()),
            }),
            Record::Epochs(bytes) => json!({"type": "epochs", "digest": Digest::of(bytes)}),
            _ => self.derived(record, KEYS),
        }
    }

    fn summary(self, summary: &Summary) -> Value {
        let slots = Value::from_iter(summary.entries.iter().map(|entry| self.slot(entry.slot)));
        json!({"type": "commit", "index": summary.index, "digest": summary.digest(), "vertices": slots})
    }

    pub(super) fn named(self, kind: &str, slot: Slot, digest: Digest) -> Value {
        json!({"type": kind, "slot": self.slot(slot), "digest": digest})
    }
}
