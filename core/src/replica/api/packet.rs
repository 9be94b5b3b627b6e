//! What travels between two nodes.

use alloc::boxed::Box;
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Peers;
use crate::epochs::{Answer, Handover, Message, Question};
use crate::follow::MAX_QUESTION_BYTES;
use crate::ordering::{Refusal, Vertex};
use crate::proof::{Attestation, Signature};
use crate::replica::intake::{FORWARD_BUDGET_BYTES, MAX_FORWARDED};
use crate::replica::log_check::Testimony;
use crate::replica::signatures::MAX_OFFER_BYTES;
use crate::{CommitIndex, NodeSet, wire};

/// What one [`Replica`](crate::replica::Replica) sends to another. Clones are cheap.
///
/// A simple host sends [`encode`](Self::encode) and steps in [`decode`](Self::decode), after it has
/// refused more than [`Peers::max_encoded_bytes`]. One with several streams
/// to each peer picks one by the [`channel`](Self::channel), and sends the [`body`](Self::body).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Packet(pub(in crate::replica) Content);

/// The kind of a [`Packet`]. No kind should have to wait for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Channel {
    /// Small messages, which are the most urgent.
    Votes,
    /// Messages that can be large.
    Bulk,
    /// The signature of a commit, in 72 bytes.
    Signatures,
    /// One byte, which asks for frequent signatures.
    Haste,
    /// A request, with a number that the response repeats. The numbers on one link rise.
    Request(u64),
    /// The response. An empty one means that there is none, and a host may step that in for a
    /// request that it could not deliver.
    Response(u64),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::replica) enum Content {
    Message(Message),
    Signature(CommitIndex, Signature),
    Haste,
    Request(u64, Box<Request>),
    Response(u64, Response),
    /// Bytes that are nothing of what their channel carries.
    Garbled(Channel),
}

/// Variants are only ever appended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::replica) enum Request {
    /// QUIC links open their stream of signatures with this, and no machine sends it.
    Reserved,
    /// These nodes' signatures, from this commit to the 16th milestone or to the end of its epoch.
    Signatures(CommitIndex, NodeSet),
    Question(Question),
    /// From a follower, after this many others have passed it on.
    Submit(
        u8,
        #[serde(deserialize_with = "wire::at_most::<MAX_FORWARDED, _, _>")] Vec<Bytes>,
    ),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::replica) enum Response {
    None,
    Signatures(Vec<Attestation>),
    Answer(Box<Answer>),
    Receipt(Receipt),
    Testimony(Box<Testimony>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(in crate::replica) enum Receipt {
    /// A voter has stored all.
    Stored,
    /// It has stored those before this position, and no others.
    Refused(u32, Refusal),
    /// None was taken.
    Unable,
    /// Any may have been taken.
    Unconfirmed,
}

/// A request's number ends in one of these, so that its response can be read away from the machine.
const SIGNATURES: u64 = 0;
const HEAD: u64 = 1;
const COMMITS: u64 = 2;
const RECEIPT: u64 = 3;
const TESTIMONY: u64 = 4;
const KINDS: u64 = 8;
/// Smaller vertices are cheaper to copy than to send as a chunk of their own.
const SHARED_FROM_BYTES: usize = 4096;

impl Request {
    /// Its number, if so many requests have come before it.
    pub(in crate::replica) fn number(&self, earlier: u64) -> u64 {
        let kind = match self {
            Self::Signatures(first, _) if Testimony::is_asked_by(*first) => TESTIMONY,
            Self::Reserved | Self::Signatures(..) => SIGNATURES,
            Self::Question(question) if question.may_wait() => COMMITS,
            Self::Question(_) => HEAD,
            Self::Submit(..) => RECEIPT,
        };
        earlier.wrapping_mul(KINDS) + kind
    }
}

impl Peers {
    /// The longest body that a correct node sends on `channel`.
    pub fn max_body_bytes(&self, channel: Channel) -> usize {
        match channel {
            Channel::Response(number) => match number % KINDS {
                SIGNATURES => MAX_OFFER_BYTES,
                HEAD => Handover::MAX_BYTES + 128,
                COMMITS => self.max_response_bytes,
                _ => 256,
            },
            Channel::Request(_) => {
                let transaction = self.latest.config().params().max_transaction_bytes as usize;
                transaction.max(FORWARD_BUDGET_BYTES) + MAX_QUESTION_BYTES
            }
            _ => self.max_message_bytes,
        }
    }

    /// The longest [encoding](Packet::encode) of a packet that a correct node sends.
    pub fn max_encoded_bytes(&self) -> usize {
        let kinds = (0..KINDS).map(Channel::Response);
        let channels = kinds.chain([Channel::Bulk, Channel::Request(0)]);
        let body = channels.map(|channel| self.max_body_bytes(channel)).max();
        wire::size(&Channel::Request(u64::MAX)) + body.unwrap_or(0)
    }
}

impl Packet {
    /// What kind it is.
    pub fn channel(&self) -> Channel {
        match &self.0 {
            Content::Message(message) if message.is_bulk() => Channel::Bulk,
            Content::Message(_) => Channel::Votes,
            Content::Signature(..) => Channel::Signatures,
            Content::Haste => Channel::Haste,
            Content::Request(number, _) => Channel::Request(*number),
            Content::Response(number, _) => Channel::Response(*number),
            Content::Garbled(channel) => *channel,
        }
    }

    /// Its bytes without the channel, in two parts so that a vertex is not copied.
    pub fn body(&self) -> [Bytes; 2] {
        let bytes = match &self.0 {
            Content::Message(message) => return message.encode_parts(),
            Content::Signature(index, signature) => {
                wire::encode(&(index.0.to_le_bytes(), signature))
            }
            Content::Haste => alloc::vec![1],
            Content::Request(_, request) => wire::encode(request),
            Content::Response(_, Response::None) => Vec::new(),
            Content::Response(_, Response::Signatures(all)) => wire::encode(all),
            Content::Response(_, Response::Answer(answer)) => wire::encode(answer),
            Content::Response(_, Response::Receipt(receipt)) => wire::encode(receipt),
            Content::Response(_, Response::Testimony(said)) => wire::encode(&Some(said)),
            Content::Garbled(_) => alloc::vec![u8::MAX],
        };
        [Bytes::new(), bytes.into()]
    }

    /// The same in any number of parts, so that the large vertices of a response are not copied either.
    /// It may wait long for a slow caller, and copies that are given up leave holes in the heap.
    pub fn chunks(&self) -> Vec<Bytes> {
        let Content::Response(_, Response::Answer(answer)) = &self.0 else {
            return self.body().into();
        };
        let (commits, mut chunks) = (&answer.commits, Vec::new());
        let mut copied = wire::encode(&(answer.epoch, &answer.handover));
        wire::append(
            &(&commits.head, &commits.proofs, commits.start),
            &mut copied,
        );
        wire::append(&commits.vertices.len(), &mut copied);
        for vertex in commits.vertices.iter().map(Vertex::as_bytes) {
            wire::append(&vertex.len(), &mut copied);
            match vertex.len() < SHARED_FROM_BYTES {
                true => copied.extend_from_slice(vertex),
                false => chunks.extend([core::mem::take(&mut copied).into(), vertex.clone()]),
            }
        }
        wire::append(&commits.summaries, &mut copied);
        chunks.push(copied.into());
        chunks
    }

    /// Reads a body that has come on `channel`, whether or not it is well formed. That hashes its
    /// vertices, so do it away from the machine. Refuse more than [`Peers::max_body_bytes`] first.
    pub fn from_body(channel: Channel, body: Bytes) -> Self {
        let content = match channel {
            Channel::Votes | Channel::Bulk => Message::decode(body).map(Content::Message).ok(),
            Channel::Signatures => (wire::decode(&body).ok()).map(|(index, signature)| {
                Content::Signature(CommitIndex(u64::from_le_bytes(index)), signature)
            }),
            Channel::Haste => Some(Content::Haste),
            Channel::Request(number) => (wire::decode(&body).ok())
                .filter(|request| {
                    body.len() <= MAX_QUESTION_BYTES || matches!(request, Request::Submit(..))
                })
                .map(|request| Content::Request(number, Box::new(request))),
            Channel::Response(number) => {
                let response = match number % KINDS {
                    _ if body.is_empty() => Ok(Response::None),
                    SIGNATURES => wire::decode(&body).map(Response::Signatures),
                    RECEIPT => wire::decode(&body).map(Response::Receipt),
                    // An empty list of signatures reads as `None`.
                    TESTIMONY => (wire::decode(&body).map(Option::unwrap_or_default))
                        .map(Response::Testimony),
                    _ => wire::decode(&body).map(Response::Answer),
                };
                response
                    .ok()
                    .map(|response| Content::Response(number, response))
            }
        };
        content.map_or(Self::garbled(channel), Self)
    }

    /// For a body that was refused as too long.
    pub fn garbled(channel: Channel) -> Self {
        Self(Content::Garbled(channel))
    }

    /// Its bytes with the channel.
    pub fn encode(&self) -> Bytes {
        let [head, rest] = self.body();
        [&wire::encode(&self.channel())[..], &head, &rest]
            .concat()
            .into()
    }

    /// Reads what [`encode`](Self::encode) wrote, as [`from_body`](Self::from_body) does.
    pub fn decode(bytes: Bytes) -> Self {
        let mut body = &bytes[..];
        match wire::take(&mut body) {
            Some(channel) => Self::from_body(channel, bytes.slice(bytes.len() - body.len()..)),
            None => Self::garbled(Channel::Votes),
        }
    }

    /// The message of ordering or of a change that it is, if any. It is for tests and tools.
    #[doc(hidden)]
    pub fn message(&self) -> Option<&Message> {
        match &self.0 {
            Content::Message(message) => Some(message),
            _ => None,
        }
    }
}

impl From<Message> for Packet {
    fn from(message: Message) -> Self {
        Self(Content::Message(message))
    }
}

#[cfg(test)]
mod tests;
