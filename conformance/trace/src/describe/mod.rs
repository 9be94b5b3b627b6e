//! Events and actions as JSON with nodes by name, and that JSON as one line for a person.

mod derived;
mod epochs;
mod ordering;

use kith_core::epochs::{Epoch, Epochs};
use kith_core::trust::Trust;
use kith_core::{Digest, NodeId, NodeSet, Slot, follow, gather};
use serde_json::{Value, json};

use self::derived::Keys;
use self::epochs::{name_of, question};
use crate::format::{Effect, Input};
use crate::read::Step;

/// A line shows this much of a digest or a payload.
const SHOWN_DIGITS: usize = 16;

const BROADCAST_AND_GATHER: &Keys = &[
    ("Propose", &["value"]),
    ("Refuse", &["value"]),
    ("Echo", &["author", "digest"]),
    ("Ready", &["author", "digest"]),
    ("Votes", &["votes"]),
    ("Fetch", &["author"]),
    ("DistributeS", &["authors"]),
    ("DistributeT", &["authors"]),
];

const FOLLOWER: &Keys = &[
    ("Garbled", &["source"]),
    ("Failed", &["source"]),
    ("Switched", &["source"]),
    ("Blame", &["source", "lie"]),
    ("Keep", &["signer", "index"]),
];

#[derive(Clone, Copy)]
pub(crate) struct Names<'a> {
    trust: Option<&'a Trust>,
    /// It names keys too.
    epoch: Option<&'a Epoch>,
}

impl<'a> Names<'a> {
    pub(crate) fn of(trust: &'a Trust) -> Self {
        Self {
            trust: Some(trust),
            epoch: None,
        }
    }

    pub(crate) fn in_epoch(epoch: &'a Epoch) -> Self {
        Self {
            epoch: Some(epoch),
            ..Self::of(epoch.trust())
        }
    }

    /// For the positions of another epoch.
    fn nameless(self) -> Self {
        Self {
            trust: None,
            ..self
        }
    }

    /// Those after one that enters an epoch go by the names of that epoch.
    pub(crate) fn effects(mut self, effects: &'a [Effect<'_>]) -> Vec<Value> {
        let described = effects.iter().map(|effect| {
            self = effect.entered().map_or(self, Self::in_epoch);
            self.effect(effect)
        });
        described.collect()
    }

    /// A faulty peer can name a node that does not exist.
    pub(crate) fn node(self, node: NodeId) -> String {
        match self.trust.filter(|trust| trust.nodes().contains(node)) {
            Some(trust) => trust.name(node).to_owned(),
            None => format!("#{}", node.0),
        }
    }

    pub(crate) fn set(self, nodes: &NodeSet) -> Vec<String> {
        nodes.iter().map(|node| self.node(node)).collect()
    }

    pub(crate) fn slot(self, slot: Slot) -> String {
        format!("{}@{}", self.node(slot.author), slot.round)
    }

    /// It shows no zeros that stand in for a transaction.
    pub(crate) fn event_of(self, step: &Step) -> Value {
        match &step.input {
            input if let (Some(zeros), false) = (input.submitted(), step.is_full) => {
                json!({"type": "submit", "bytes": zeros.len()})
            }
            Input::Ordering(event) => self.ordering_event(event),
            Input::Broadcast(event) => self.derived(event, BROADCAST_AND_GATHER),
            Input::Gather(event) => self.derived(event, BROADCAST_AND_GATHER),
            Input::Follower(event) if let follow::Event::Answered(source, answer) = &**event => {
                epochs::answered(json!(source), answer)
            }
            Input::Follower(event) => self.derived(event, FOLLOWER),
            Input::Epochs(event) => self.epochs_event(event),
        }
    }

    pub(crate) fn effect(self, effect: &Effect<'_>) -> Value {
        let vertex = |kind, slot: &Slot, digest: &Digest| self.named(kind, *slot, *digest);
        let store = |record| json!({"type": "store", "record": record});
        match effect {
            Effect::Ordering(action) => self.ordering_action(action),
            Effect::Broadcast(action) => self.derived(action, BROADCAST_AND_GATHER),
            Effect::Gather(action) if let gather::Action::Deliver(values) = &**action => {
                let values = values.iter().map(|(author, value)| {
                    with(payload("value", value), "author", self.node(*author))
                });
                json!({"type": "deliver", "values": Value::from_iter(values)})
            }
            Effect::Gather(action) => self.derived(action, BROADCAST_AND_GATHER),
            Effect::Follower(action) if let follow::Action::Ask(source, asked) = &**action => {
                with(question(asked), "source", json!(source))
            }
            Effect::Follower(action) => self.derived(action, FOLLOWER),
            Effect::Epochs(deed) => self.deed(deed),
            Effect::StoreSubmitted => store(json!({"type": "transaction"})),
            Effect::RefuseSubmitted(reason) => json!({"type": "refuse", "reason": reason}),
            Effect::StoreProposed(outline) => store(self.outline("proposed", outline)),
            Effect::StoreEchoed(slot, digest) => store(vertex("echoed", slot, digest)),
            Effect::StoreHeld(slot, digest) => store(vertex("held", slot, digest)),
            Effect::SendVertex(to, slot, digest) => self.send(to, vertex("vertex", slot, digest)),
            Effect::SendCoin(to, wave) => self.send(to, json!({"type": "coin", "wave": wave})),
            Effect::Commit { .. } => self.derived(effect, &[]),
        }
    }

    fn send(self, to: &NodeSet, message: Value) -> Value {
        json!({"type": "send", "to": self.set(to), "message": message})
    }
}

/// What the network calls `node`, if any epoch that it knows has named it.
pub(crate) fn own_name(node: &Epochs) -> Option<String> {
    let setup = node.setup();
    let mut epochs = [&setup.latest, node.epoch(), &setup.genesis].into_iter();
    epochs.find_map(|epoch| name_of(epoch, &setup.keys))
}

fn payload(kind: &str, bytes: &[u8]) -> Value {
    json!({"type": kind, "bytes": bytes.len(), "hex": hex::encode(bytes)})
}

fn with(mut described: Value, key: &str, value: impl Into<Value>) -> Value {
    described[key] = value.into();
    described
}

/// `send message=(coin wave=3) to=[bob, carol]`, for example.
pub(crate) fn to_text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Array(values) => {
            let items: Vec<_> = values.iter().map(to_text).collect();
            format!("[{}]", items.join(", "))
        }
        Value::Object(fields) => {
            let kind = fields.get("type").map(to_text);
            let rest = fields.iter().filter(|(key, _)| *key != "type");
            let rest = rest.map(|(key, value)| match (key.as_str(), value) {
                ("digest" | "previous" | "hex" | "id", Value::String(hex))
                    if hex.len() > SHOWN_DIGITS =>
                {
                    format!("{key}={hex:.SHOWN_DIGITS$}…")
                }
                (_, Value::Object(_)) => format!("{key}=({})", to_text(value)),
                _ => format!("{key}={}", to_text(value)),
            });
            kind.into_iter().chain(rest).collect::<Vec<_>>().join(" ")
        }
        _ => value.to_string(),
    }
}

/// A number with its noun, such as `1 vertex` or `2 vertices`.
pub(crate) fn counted(number: u64, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}
