//! What goes through the socket. A frame is a version, a length in 4 big-endian bytes, and postcard.

use std::io;

use kith_core::Digest;
use kith_core::epochs::{
    Amendment, ChangeRequest, Epoch, MAX_EPOCH_BYTES, NamedFormula, Objection, OwnChange, Stage,
    Standing,
};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

const VERSION: u8 = 1;
pub(super) const HEAD_BYTES: usize = 5;
/// A node holds no wish that is larger than an epoch.
pub(super) const MAX_REQUEST_BYTES: usize = MAX_EPOCH_BYTES + 64;
/// An epoch, eight wishes, and the names in 64 changes.
pub(super) const MAX_REPLY_BYTES: usize = 32 << 20;

/// What an operator asks of a node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Request {
    /// For a [`Survey`].
    Survey,
    /// For the epoch with this number.
    Epoch(u64),
    /// [`Node::approve`](crate::Node::approve).
    Approve(Amendment),
    /// [`Node::consent`](crate::Node::consent).
    Consent(NamedFormula),
    /// [`Node::change`](crate::Node::change). The reply is the epoch that has the change.
    Change(OwnChange),
    /// [`Node::change_with_new_key`](crate::Node::change_with_new_key), with the same reply.
    ChangeWithNewKey(OwnChange),
    /// [`Node::withdraw`](crate::Node::withdraw).
    Withdraw(Digest),
}

/// A node's answer to a [`Request`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Reply {
    /// It is done, and durable.
    Done,
    /// The node's state.
    Survey(Box<Survey>),
    /// The epoch that was asked or waited for.
    Epoch(Epoch),
    /// The node will not approve the change.
    Refused(Objection),
    /// Anything else has gone wrong.
    Failed(String),
}

/// A node's part in the network, and the changes under way.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Survey {
    /// The node's name.
    pub name: String,
    /// Whether it votes in `epoch`, and if not, why.
    pub standing: Standing,
    /// The last epoch that it knows of.
    pub epoch: Epoch,
    /// The changes under way, the furthest first.
    pub changes: Vec<PendingChange>,
    /// What its operator still wants, each with the digest of the change that this makes at present.
    pub wishes: Vec<(ChangeRequest, Option<Digest>)>,
    /// The gravest reason why it cannot commit now, apart from its leaving the network.
    pub trouble: Option<String>,
}

/// A [`Pending`](kith_core::epochs::Pending) change, without its body.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct PendingChange {
    /// What approvers know it by.
    pub digest: Digest,
    /// Whose approval is committed.
    pub approvers: Vec<String>,
    /// What it lacks.
    pub stage: Stage,
    /// Who could give that and has not.
    pub missing: Vec<String>,
}

impl Survey {
    /// The change with this digest, once the node has seen an approval of it committed.
    pub fn change(&self, digest: Digest) -> Option<&PendingChange> {
        self.changes.iter().find(|change| change.digest == digest)
    }
}

pub(super) fn frame(message: &impl Serialize, max_bytes: usize) -> io::Result<Vec<u8>> {
    let body = postcard::to_allocvec(message).map_err(invalid)?;
    let length = within(body.len(), max_bytes)? as u32;
    Ok([&[VERSION][..], &length.to_be_bytes(), &body].concat())
}

pub(super) fn body_length(head: [u8; HEAD_BYTES], max_bytes: usize) -> io::Result<usize> {
    match head {
        [VERSION, length @ ..] => within(u32::from_be_bytes(length) as usize, max_bytes),
        _ => Err(invalid(
            "the command and the node are not of the same release",
        )),
    }
}

pub(super) fn decode<T: DeserializeOwned>(body: &[u8]) -> io::Result<T> {
    match postcard::take_from_bytes(body) {
        Ok((message, [])) => Ok(message),
        _ => Err(invalid(
            "the message is not one that this release knows: use the `kith` that the node runs",
        )),
    }
}

fn within(bytes: usize, max_bytes: usize) -> io::Result<usize> {
    (bytes <= max_bytes).then_some(bytes).ok_or_else(|| {
        invalid(format!(
            "the message has {bytes} bytes, and the limit is {max_bytes}"
        ))
    })
}

fn invalid(cause: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, cause.to_string())
}
