//! What a node stores. Variants are only ever appended.

use alloc::boxed::Box;
use alloc::vec::Vec;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Summary, Vertex, Vote};
use crate::ordering::{Dates, Roster};
use crate::{CommitIndex, DecodeError, Digest, NodeId, Round, Slot, wire};

/// One entry of a node's durable log. It can recover from any prefix that does not end inside a snapshot.
///
/// The encoding has no version of its own: a store keeps [`Record::VERSION`] beside it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Record {
    /// The start of a log or of a [snapshot](crate::ordering::Orderer::snapshot).
    Checkpoint(Box<Checkpoint>),
    /// A submitted transaction. Once this is durable, it will not be lost.
    Transaction(Bytes),
    /// This node's vertex, which took its transactions from the front of the queue.
    Proposed(Vertex),
    /// A vertex that this node echoes.
    Echoed(Vertex),
    /// A vertex that this node holds without echoing it.
    Held(Vertex),
    /// A vote of this node.
    Vote(Vote),
    /// The vertex stored for this slot has joined the DAG.
    Inserted(Slot),
    /// A commit. Each of its vertices is in a record since the last checkpoint.
    Commit(Summary),
    /// The commits before this index are stable: a quorum has them, so any node can catch up.
    Stable(CommitIndex),
    /// The network has a vertex of this node, in this round, that the log lacks. It proposes no more.
    Forgotten(Round),
    /// The fast lane's roster. It follows the checkpoint of a snapshot.
    Roster(Box<Roster>),
    /// The clocks in the committed history, in a snapshot of a network that has any.
    Dates(Box<Dates>),
    /// What [`Epochs`](crate::epochs::Epochs) stores of its own. An `Orderer` alone refuses it.
    Epochs(Bytes),
}

/// Whose log this is, and the state of the history where it starts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Checkpoint {
    pub(crate) config: Digest,
    pub(crate) node: NodeId,
    pub(crate) round: Round,
    pub(crate) stable: Link,
    pub(crate) unstable: Vec<Link>,
    pub(crate) committed: Vec<(Slot, Digest)>,
    /// How many of the records that follow belong to its snapshot.
    pub(crate) snapshot_records: u64,
}

/// The history up to one commit.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Link {
    pub(crate) next: CommitIndex,
    pub(crate) digest: Digest,
    pub(crate) anchor: Round,
    /// The vertices of that commit, until it is stable.
    pub(crate) slots: Vec<Slot>,
}

impl Checkpoint {
    /// Of a log that holds nothing but commits, from `next` on.
    pub(crate) fn bare(config: Digest, node: NodeId, next: CommitIndex, previous: Digest) -> Self {
        Self {
            config,
            node,
            round: Round(0),
            stable: Link {
                next,
                digest: previous,
                anchor: Round(0),
                slots: Vec::new(),
            },
            unstable: Vec::new(),
            committed: Vec::new(),
            snapshot_records: 0,
        }
    }

    /// The node that wrote it.
    pub fn node(&self) -> NodeId {
        self.node
    }

    /// The index of the first commit after it.
    pub fn next_commit(&self) -> CommitIndex {
        self.unstable.last().unwrap_or(&self.stable).next
    }

    /// The slots of the snapshot that are committed.
    pub fn committed(&self) -> impl Iterator<Item = Slot> {
        self.committed.iter().map(|&(slot, _)| slot)
    }
}

impl Record {
    /// The version of the encoding.
    pub const VERSION: u8 = 1;

    /// Appends the encoding to `buffer`. One with a vertex ends in the vertex's own bytes.
    pub fn encode_into(&self, buffer: &mut Vec<u8>) {
        wire::append(self, buffer);
    }

    /// Reads what [`encode_into`](Self::encode_into) wrote.
    pub fn decode(bytes: &[u8]) -> Result<Self, DecodeError> {
        wire::decode(bytes)
    }

    /// The vertex in this record, if it has one.
    pub fn vertex(&self) -> Option<&Vertex> {
        match self {
            Self::Proposed(vertex) | Self::Echoed(vertex) | Self::Held(vertex) => Some(vertex),
            _ => None,
        }
    }
}
