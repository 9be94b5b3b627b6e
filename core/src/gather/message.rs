//! What goes into and comes out of a [`Gather`](super::Gather).

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{DecodeError, Fault, NodeId, NodeSet, broadcast, wire};

/// An input to a [`Gather`](super::Gather).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event {
    /// Contribute this node's one value.
    Propose(#[cfg_attr(feature = "arbitrary", arbitrary(with = crate::fuzzing::bytes))] Bytes),
    /// A message has arrived.
    Message {
        /// The peer that the link has authenticated.
        from: NodeId,
        /// What it sent.
        message: Message,
    },
    /// That is all for now: send the votes that have piled up.
    Flush,
    /// Time has passed: ask for values that are still missing. It includes a flush.
    Tick,
}

/// An output of a [`Gather`](super::Gather).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Action {
    /// Send a message, reliably and in any order.
    Send {
        /// The recipients, never this node.
        to: NodeSet,
        /// The message.
        message: Message,
    },
    /// The gathered values, in the order of their authors. It comes once.
    Deliver(Vec<(NodeId, Bytes)>),
    /// A proposal was too large, or was not the first.
    Refuse(Bytes),
    /// A peer has broken the protocol.
    Blame {
        /// The peer.
        peer: NodeId,
        /// What it did.
        fault: Fault,
    },
}

/// What one [`Gather`](super::Gather) sends to another. The names are the paper's.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Message {
    /// Part of the broadcast of the values.
    Broadcast(broadcast::Message),
    /// The authors whose values the sender had when they first made a quorum.
    DistributeS(NodeSet),
    /// The recipient's S will be in the sender's T.
    Ack,
    /// A quorum has acknowledged the sender's S.
    Ready,
    /// A quorum is ready, or a kernel has confirmed.
    Confirm,
    /// The union of the sets S that the sender has taken in.
    DistributeT(NodeSet),
}

impl Message {
    /// The bytes to send.
    pub fn encode(&self) -> Bytes {
        wire::encode(self).into()
    }

    /// Reads what [`encode`](Self::encode) wrote. Cap the size of `bytes` first.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode_canonical(bytes)
    }
}
