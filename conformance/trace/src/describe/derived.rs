//! Describing a variant by its derived `Serialize`: its name becomes the `type`, beside its fields.

use kith_core::Bytes;
use kith_core::proof::PublicKey;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Names;

/// The keys for the fields of each variant, in their order. A field without one is left out.
/// A variant that is not listed keeps the names of its fields.
pub(super) type Keys = [(&'static str, &'static [&'static str])];

impl Names<'_> {
    pub(super) fn derived(self, value: &impl Serialize, keys: &Keys) -> Value {
        self.variant(&serde_json::to_value(value).unwrap_or_default(), keys)
    }

    fn variant(self, value: &Value, keys: &Keys) -> Value {
        let Some((name, content)) = split(value) else {
            return value.clone();
        };
        let listed = keys.iter().find(|(variant, _)| *variant == name);
        let fields: Vec<(&str, _)> = match (listed.map(|(_, keys)| *keys), content) {
            (_, Value::Null) => Vec::new(),
            (Some(&[key]), _) => vec![(key, content)],
            (Some(keys), Value::Array(all)) => keys.iter().copied().zip(all).collect(),
            (Some(keys), _) => keys.iter().map(|&key| (key, &content[key])).collect(),
            // It only wraps another variant.
            _ if split(content).is_some() => return self.variant(content, keys),
            (None, Value::Object(all)) => all.iter().map(|(key, v)| (&**key, v)).collect(),
            (None, _) => vec![("content", content)],
        };
        let mut described = json!({"type": snake_case(name)});
        for (key, value) in fields {
            if let ("share" | "value" | "transaction", Some(bytes)) = (key, read::<Bytes>(value)) {
                described["bytes"] = bytes.len().into();
                described["hex"] = hex::encode(bytes).into();
            } else {
                described[key] = self.field(key, value, keys).unwrap_or(value.clone());
            }
        }
        described
    }

    /// The key tells which fields hold nodes or further variants.
    fn field(self, key: &str, value: &Value, keys: &Keys) -> Option<Value> {
        Some(match key {
            "message" => self.variant(value, keys),
            "votes" => (value.as_array()?.iter().map(|v| self.variant(v, keys))).collect(),
            "from" | "peer" | "source" if let Some(key) = read::<PublicKey>(value) => {
                self.peer(key).into()
            }
            "from" | "peer" | "author" | "node" | "leader" | "signer" => {
                self.node(read(value)?).into()
            }
            "to" | "authors" => self.set(&read(value)?).into(),
            "delivered" => (read::<Vec<_>>(value)?.iter().map(|set| self.set(set))).collect(),
            "slot" | "anchor" => self.slot(read(value)?).into(),
            _ => return None,
        })
    }
}

/// The name and the content of `value`, if it is a variant.
fn split(value: &Value) -> Option<(&str, &Value)> {
    let (name, content) = match value {
        Value::String(name) => (name, &Value::Null),
        _ => value.as_object()?.iter().next()?,
    };
    (name.starts_with(char::is_uppercase)).then_some((name, content))
}

fn read<T: DeserializeOwned>(value: &Value) -> Option<T> {
    T::deserialize(value).ok()
}

fn snake_case(name: &str) -> String {
    let starts = name.rmatch_indices(char::is_uppercase);
    let mut snake = name.to_ascii_lowercase();
    (starts.filter(|(at, _)| *at > 0)).for_each(|(at, _)| snake.insert(at, '_'));
    snake
}
