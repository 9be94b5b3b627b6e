//! What goes into and comes out of a [`Broadcast`](super::Broadcast).

use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{DecodeError, Digest, Fault, NodeId, NodeSet, wire};

/// An input to a [`Broadcast`](super::Broadcast).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Event {
    /// Broadcast this node's one value.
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

/// An output of a [`Broadcast`](super::Broadcast).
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
    /// This is the value of `author`. It comes at most once for each author.
    Deliver {
        /// Who broadcast it.
        author: NodeId,
        /// The value.
        value: Bytes,
    },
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

/// What one [`Broadcast`](super::Broadcast) sends to another.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Message {
    /// A value, from its author or from a node that was asked for it.
    Value {
        /// Who broadcast it.
        author: NodeId,
        /// The value.
        #[cfg_attr(feature = "arbitrary", arbitrary(with = crate::fuzzing::bytes))]
        value: Bytes,
    },
    /// A batch of votes.
    Votes(Vec<Vote>),
    /// A request for this author's value.
    Fetch(NodeId),
}

/// A vote on the value of an author, named by its digest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub enum Vote {
    /// This is the first value that the author sent me.
    Echo(NodeId, Digest),
    /// A quorum has echoed this value, or a kernel is ready for it.
    Ready(NodeId, Digest),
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
