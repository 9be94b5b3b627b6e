//! What one node sends to another across epochs.

use alloc::boxed::Box;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::coin::joint::Dealing;
use crate::epochs::{Consent, Handover, Request};
use crate::proof::Signature;
use crate::{CommitIndex, DecodeError, Digest, NodeId, ordering, wire};

/// The first byte of a message of an epoch after the first. Its number and the message follow.
const EPOCH_TAG: u8 = 125;
/// The first byte of a [`Control`].
const CONTROL_TAG: u8 = 124;

/// What one [`Epochs`](crate::epochs::Epochs) sends to another.
///
/// A driver only encodes and decodes these. The variants are public for tests and tools.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Message {
    /// Of the epoch with this number. In epoch 0 it is encoded bare.
    Ordering(u64, ordering::Message),
    /// About the way from one epoch to the next.
    Control(Box<Control>),
}

/// What nodes say to each other about changes. Variants are only ever appended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Control {
    /// How far the sender is.
    At {
        /// The epoch whose commits it is making.
        current: u64,
        /// The last that it knows of.
        latest: u64,
        /// Whether it wants to hear the same.
        wants_reply: bool,
    },
    /// A request for the handover that ends this epoch.
    AskHandover(u64),
    /// That handover. It is taken from anyone.
    Handover(Handover),
    /// The sender's signature of a closing commit.
    Signed {
        /// The epoch that it closes.
        epoch: u64,
        /// Its position.
        index: CommitIndex,
        /// Its digest.
        digest: Digest,
        /// By the sender's key in that epoch.
        signature: Signature,
    },
    /// The sender's own change. It lapses unless it is sent again.
    Request(Request),
    /// An agreed change has a seat for the recipient, whose consent or receipts it may still need.
    Invite {
        /// The epoch that it would replace.
        epoch: u64,
        /// The encoded [`Change`](crate::epochs::Change).
        body: Bytes,
        /// The index after that of the commit at which it was agreed.
        since: CommitIndex,
    },
    /// A consent to put into the log.
    Consent(Consent),
    /// The sender's dealing for an agreement, to a holder.
    Deal(Digest, Dealing),
    /// That holder's receipt, with its position in the next epoch.
    Receipt(Digest, NodeId, Signature),
}

impl From<Control> for Message {
    fn from(control: Control) -> Self {
        Self::Control(control.into())
    }
}

impl Message {
    /// The bytes to send.
    pub fn encode(&self) -> Bytes {
        match self.encode_parts() {
            [head, body] if head.is_empty() => body,
            parts => parts.concat().into(),
        }
    }

    /// The same bytes in two parts, so that a vertex is not copied.
    pub(crate) fn encode_parts(&self) -> [Bytes; 2] {
        match self {
            Self::Ordering(0, message) => [Bytes::new(), message.encode()],
            Self::Ordering(epoch, message) => {
                [wire::encode(&(EPOCH_TAG, epoch)).into(), message.encode()]
            }
            Self::Control(control) => [Bytes::new(), wire::encode(&(CONTROL_TAG, control)).into()],
        }
    }

    /// Reads what [`encode`](Self::encode) wrote. A vertex is hashed, and keeps `bytes`. Refuse more
    /// than [`Contacts::max_message_bytes`](super::Contacts::max_message_bytes) first.
    pub fn decode(bytes: Bytes) -> Result<Self, DecodeError> {
        let (epoch, start) = match &bytes[..] {
            [CONTROL_TAG, control @ ..] => {
                return wire::decode_canonical(control).map(Self::Control);
            }
            [EPOCH_TAG, rest @ ..] => {
                let mut after = rest;
                let epoch = wire::take::<u64>(&mut after)
                    .filter(|e| *e > 0 && wire::size(e) == rest.len() - after.len());
                (
                    epoch.ok_or(DecodeError::Malformed)?,
                    bytes.len() - after.len(),
                )
            }
            _ => (0, 0),
        };
        ordering::Message::decode_with_any_vertex(bytes.slice(start..))
            .map(|message| Self::Ordering(epoch, message))
    }

    /// Whether an encoding that begins with these bytes is that of a `Control`. Nothing else from a
    /// guest need be read.
    pub(crate) fn starts_control(bytes: &[u8]) -> bool {
        bytes.first() == Some(&CONTROL_TAG)
    }

    /// Whether it can be large. Give these a queue of their own, so that votes never wait for them.
    pub fn is_bulk(&self) -> bool {
        match self {
            Self::Ordering(_, message) => message.is_bulk(),
            Self::Control(control) => matches!(
                **control,
                Control::Handover(_)
                    | Control::Invite { .. }
                    | Control::Deal(..)
                    | Control::Request(_)
            ),
        }
    }
}
