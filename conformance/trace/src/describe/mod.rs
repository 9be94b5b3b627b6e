//! Events and actions as JSON with nodes by name, and that JSON as one line for a person.

mod epochs;
mod follower;
mod one_shot;
mod ordering;

use kith_core::epochs::{Epoch, Epochs};
use kith_core::trust::Trust;
use kith_core::{Digest, Fault, NodeId, NodeSet, Slot};
use serde_json::{Value, json};

pub(crate) use self::epochs::name_of;
use crate::format::{Effect, Input};
use crate::read::Step;

/// A line shows this much of a digest or a payload.
const SHOWN_DIGITS: usize = 16;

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
        match step.input.submitted() {
            Some(zeros) if !step.is_full => json!({"type": "submit", "bytes": zeros.len()}),
            _ => self.input(&step.input),
        }
    }

    fn input(self, input: &Input<'_>) -> Value {
        match input {
            Input::Ordering(event) => self.ordering_event(event),
            Input::Broadcast(event) => self.broadcast_event(event),
            Input::Gather(event) => self.gather_event(event),
            Input::Follower(event) => self.follower_event(event),
            Input::Epochs(event) => self.epochs_event(event),
        }
    }

    pub(crate) fn effect(self, effect: &Effect<'_>) -> Value {
        let vertex = |kind, slot: &Slot, digest: &Digest| self.named(kind, *slot, *digest);
        let store = |record| json!({"type": "store", "record": record});
        match effect {
            Effect::Ordering(action) => self.ordering_action(action),
            Effect::Broadcast(action) => self.broadcast_action(action),
            Effect::Gather(action) => self.gather_action(action),
            Effect::Follower(action) => self.follower_action(action),
            Effect::Epochs(deed) => self.deed(deed),
            Effect::StoreSubmitted => store(json!({"type": "transaction"})),
            Effect::RefuseSubmitted(reason) => json!({"type": "refuse", "reason": reason}),
            Effect::StoreProposed(outline) => store(self.outline("proposed", outline)),
            Effect::StoreEchoed(slot, digest) => store(vertex("echoed", slot, digest)),
            Effect::StoreHeld(slot, digest) => store(vertex("held", slot, digest)),
            Effect::SendVertex(to, slot, digest) => self.send(to, vertex("vertex", slot, digest)),
            Effect::SendCoin(to, wave) => self.send(to, json!({"type": "coin", "wave": wave})),
            Effect::Commit {
                index,
                digest,
                transactions,
            } => {
                json!({"type": "commit", "index": index, "digest": digest, "transactions": transactions})
            }
        }
    }

    fn send(self, to: &NodeSet, message: Value) -> Value {
        json!({"type": "send", "to": self.set(to), "message": message})
    }

    fn receive(self, from: NodeId, message: Value) -> Value {
        json!({"type": "message", "from": self.node(from), "message": message})
    }

    fn blame(self, peer: NodeId, fault: Fault) -> Value {
        json!({"type": "blame", "peer": self.node(peer), "fault": fault})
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

/// A variant that a later core has added.
fn other(value: &impl std::fmt::Debug) -> Value {
    json!({"type": "other", "debug": format!("{value:?}")})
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
