//! The agreed history.

use alloc::vec::Vec;

use serde::{Deserialize, Serialize};

use super::Vertex;
use crate::{CommitIndex, Digest, NodeId, Slot, wire};

/// The next stretch of the agreed order: an anchor, after all of its history that is new.
///
/// Many commits hold no transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Commit {
    summary: Summary,
    digest: Digest,
    vertices: Vec<Vertex>,
}

/// A [`Commit`] without its transactions. It determines the commit's digest.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub struct Summary {
    /// The commit's position.
    pub index: CommitIndex,
    /// The digest of the commit before, or of the configuration if there is none.
    pub previous: Digest,
    /// The vertices, by round and then by author. The last is the anchor.
    pub entries: Vec<Entry>,
    /// See [`Commit::time_ms`].
    pub time_ms: Option<u64>,
}

/// A vertex in a [`Summary`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "arbitrary", derive(arbitrary::Arbitrary))]
#[non_exhaustive]
pub struct Entry {
    /// Its round and author.
    pub slot: Slot,
    /// Its digest.
    pub digest: Digest,
    /// The size of its encoding.
    pub bytes: u32,
}

/// A committed transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transaction<'a> {
    /// The node that it was submitted to.
    pub author: NodeId,
    /// Its content.
    pub bytes: &'a [u8],
}

impl Entry {
    pub(crate) fn of(vertex: &Vertex) -> Self {
        Self {
            slot: vertex.slot(),
            digest: vertex.digest(),
            bytes: vertex.as_bytes().len() as u32,
        }
    }
}

impl Summary {
    /// The digest of the commit, which covers every commit before it.
    pub fn digest(&self) -> Digest {
        Digest::derive("kith 1 commit", &wire::encode(self))
    }

    /// Whether the commit closes an [epoch](crate::epochs). Its one vertex then lies in round 0,
    /// holds the next epoch, and has no transaction.
    pub fn is_closing(&self) -> bool {
        matches!(self.entries[..], [only] if only.slot.round.0 == 0)
    }

    /// The anchor, or `None` in a summary without entries, which no correct node makes.
    pub fn anchor(&self) -> Option<Slot> {
        self.entries.last().map(|entry| entry.slot)
    }
}

impl Commit {
    /// Puts together a commit that has no time. `None` without vertices.
    pub fn new(index: CommitIndex, previous: Digest, vertices: Vec<Vertex>) -> Option<Self> {
        Self::dated(index, previous, None, vertices)
    }

    /// Puts a commit together, as a store does when it reads one back. `None` unless `vertices` are
    /// exactly those of `summary`.
    pub fn from_summary(summary: &Summary, vertices: Vec<Vertex>) -> Option<Self> {
        Self::dated(summary.index, summary.previous, summary.time_ms, vertices)
            .filter(|commit| commit.summary.entries == summary.entries)
    }

    /// The commit of `summary`, if `held` has each of its vertices.
    pub(crate) fn assemble<'a>(
        summary: &Summary,
        held: impl Fn(Slot) -> Option<&'a Vertex>,
    ) -> Option<Self> {
        let vertex = |entry: &Entry| held(entry.slot).filter(|v| Entry::of(v) == *entry).cloned();
        let vertices = summary.entries.iter().map(vertex).collect::<Option<_>>()?;
        Self::from_summary(summary, vertices)
    }

    pub(crate) fn dated(
        index: CommitIndex,
        previous: Digest,
        time_ms: Option<u64>,
        vertices: Vec<Vertex>,
    ) -> Option<Self> {
        vertices.last()?;
        let summary = Summary {
            index,
            previous,
            entries: vertices.iter().map(Entry::of).collect(),
            time_ms,
        };
        Some(Self {
            digest: summary.digest(),
            summary,
            vertices,
        })
    }

    /// Its position. Indices start at 0 and have no gaps.
    pub fn index(&self) -> CommitIndex {
        self.summary.index
    }

    /// Its digest, which covers every commit before it.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// Its time, in milliseconds since 1970. It is the same on every node, never less than that of
    /// the commit before, and lies among the members' clocks as the history shows them.
    ///
    /// `None` unless the network [keeps time](crate::ordering::Config::keeps_time), and until enough
    /// drivers have told the [date](super::Event::Date).
    pub fn time_ms(&self) -> Option<u64> {
        self.summary.time_ms
    }

    /// The anchor. Of a front, it is the last vertex.
    pub fn anchor(&self) -> Slot {
        self.vertices[self.vertices.len() - 1].slot()
    }

    /// The commit without its transactions.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// The vertices, in order.
    pub fn vertices(&self) -> &[Vertex] {
        &self.vertices
    }

    /// The number of transactions.
    pub fn transaction_count(&self) -> usize {
        self.vertices.iter().map(Vertex::transaction_count).sum()
    }

    /// The transactions, in the agreed order.
    pub fn transactions(&self) -> impl Iterator<Item = Transaction<'_>> {
        self.vertices.iter().flat_map(|vertex| {
            let author = vertex.slot().author;
            vertex
                .transactions()
                .map(move |bytes| Transaction { author, bytes })
        })
    }
}
