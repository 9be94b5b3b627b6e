//! The exact state of a running `Orderer`, from which a part of a trace can begin.

use alloc::vec::Vec;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::ordering::{Config, Orderer, Setup};
use crate::payloads::{self, Payload, Payloads, Visit};

impl Orderer {
    /// Whether its serialized state would be whole. That lacks what it is catching up on or has parked.
    pub fn is_resumable(&self) -> bool {
        self.catch_up.is_none() && self.parked.is_empty() && self.alarm.is_none()
    }

    /// Gives one that was deserialized the secret and the rule of `recovered`.
    pub fn complete(&mut self, recovered: Self) {
        self.setup = recovered.setup;
    }
}

impl Payloads for Orderer {
    fn payloads(&mut self, visit: &mut Visit<'_>) {
        payloads::transactions(self.queue.iter_mut(), visit);
        self.dag.vertices_mut().map(Payload::Vertex).for_each(visit);
    }
}

/// Only the network and the node.
impl Serialize for Setup {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.config().encode(), self.node()).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Setup {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (config, node): (Vec<u8>, _) = Deserialize::deserialize(deserializer)?;
        Self::without_secret(Config::replayed(&config)?, node).map_err(de::Error::custom)
    }
}
