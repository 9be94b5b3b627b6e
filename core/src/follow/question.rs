//! What a follower asks of a source, and how a source answers.

use alloc::vec::Vec;
use core::fmt;

use bytes::Bytes;
use serde::{Deserialize, Deserializer, Serialize, de};

use crate::ordering::{Archive, Config, Summary, Vertex};
use crate::proof::{self, Attestations};
use crate::trust::Formula;
use crate::{CommitIndex, wire};

/// A source holds a question for up to this long, until its answer has news.
pub const HOLD_MILLIS: u64 = 1000;
/// The largest encoded [`Question`]. The limits on a formula keep it under this.
pub const MAX_QUESTION_BYTES: usize = 1 << 20;

/// One answer has at most this many proofs, each of which reaches about a milestone further.
const MAX_PROOFS: usize = 16;
/// It takes no further proof once they have this many bytes.
const PROOFS_BYTES: usize = 1 << 20;
/// A proof that is larger is not sent.
pub(super) const MAX_PROOF_BYTES: usize = 32 << 20;
/// A page of summaries has at most this many, and takes no further one once they list this many vertices.
const MAX_SUMMARIES: usize = 1024;
const PAGE_ENTRIES: usize = 16_384;
const MAX_VERTICES: usize = 8192;
/// It takes no further vertex once they have weak edges to this many rounds. Decoded, those take up
/// to sixteen times the room, so a cap on an answer's size is not enough.
const WEAK_EDGES: usize = 65_536;

/// What a follower asks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Question {
    /// Which commits do you have?
    Head,
    /// Send what follows.
    Commits {
        /// Whose signatures convince the follower.
        formula: Formula,
        /// The first vertex that it lacks, by its commit and its position there.
        lacking: (CommitIndex, u32),
        /// The first commit that it has no proof of.
        proven_until: CommitIndex,
        /// Whether it has room for further proofs.
        wants_proofs: bool,
    },
    /// Send the summaries that end at a commit whose digest the follower knows, and what follows.
    Before {
        /// That commit.
        last: CommitIndex,
        /// The first vertex that it lacks, by its commit and its position there.
        lacking: (CommitIndex, u32),
        /// The first commit that it has no proof of.
        proven_until: CommitIndex,
    },
}

/// The commits that a source has, by its own word.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// The oldest that it keeps.
    pub first_kept: CommitIndex,
    /// The index after that of its last durable commit.
    pub next: CommitIndex,
}

/// What a source answers. The fields are public for tests and tools.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Answer {
    /// What it has.
    pub head: Head,
    /// Encoded proofs, each starting where the one before stops proving.
    #[serde(deserialize_with = "wire::at_most::<MAX_PROOFS, _, _>")]
    pub proofs: Vec<Bytes>,
    /// The commit of the first vertex, and its position there.
    pub start: (CommitIndex, u32),
    /// Consecutive vertices of proven commits.
    #[serde(deserialize_with = "decode_vertices")]
    pub vertices: Vec<Vertex>,
    /// For [`Question::Before`]: consecutive summaries that end at the commit asked about.
    #[serde(deserialize_with = "wire::at_most::<MAX_SUMMARIES, _, _>")]
    pub summaries: Vec<Summary>,
}

impl Question {
    /// The answer of a source whose `archive` ends before `next`. It reads at most 16 proofs, and
    /// vertices of five times `max_vertex_bytes`. It takes no further proof once the proofs have
    /// `budget_bytes`, and likewise no further vertex.
    pub(crate) fn answer_within<A: Archive + ?Sized>(
        &self,
        budget_bytes: usize,
        config: &Config,
        archive: &A,
        next: CommitIndex,
        attestations: &(impl Attestations + ?Sized),
    ) -> Result<Answer, A::Error> {
        let first_kept = archive.first_kept();
        let mut answer = Answer::bare(Head { first_kept, next });
        let (lacking, proven_until) = match *self {
            Self::Head => return Ok(answer),
            Self::Before {
                last,
                lacking,
                proven_until,
            } => {
                answer.summaries = page(archive, proven_until, last, budget_bytes)?;
                let joins = answer
                    .summaries
                    .first()
                    .is_some_and(|s| s.index == proven_until);
                (lacking, if joins { last.next() } else { proven_until })
            }
            Self::Commits {
                ref formula,
                wants_proofs,
                lacking,
                mut proven_until,
            } => {
                let mut bytes = 0;
                while wants_proofs
                    && (first_kept..next).contains(&proven_until)
                    && answer.proofs.len() < MAX_PROOFS
                    && bytes < PROOFS_BYTES.min(budget_bytes)
                    && let Some(proof) = proof::prove(
                        config.digest(),
                        archive,
                        attestations,
                        proven_until,
                        formula,
                    )?
                    && let (Ok(proven), encoded) = (proof.signed_by(formula), proof.encode())
                    && encoded.len() <= MAX_PROOF_BYTES
                {
                    proven_until = proven_until.plus(proven.len() as u64);
                    bytes += encoded.len();
                    answer.proofs.push(encoded.into());
                }
                (lacking, proven_until)
            }
        };
        answer.start = lacking;
        let budget_bytes = budget_bytes.min(config.answer_bytes());
        answer.vertices = vertices(archive, lacking, proven_until, budget_bytes)?;
        Ok(answer)
    }
}

/// The summaries up to `last`, going back as far as `first` or as one answer allows.
fn page<A: Archive + ?Sized>(
    archive: &A,
    first: CommitIndex,
    last: CommitIndex,
    budget_bytes: usize,
) -> Result<Vec<Summary>, A::Error> {
    let (mut found, mut entries) = (Vec::new(), 0);
    for index in first.through(last).rev().take(MAX_SUMMARIES) {
        let Some(summary) = archive.summary(index)? else {
            break;
        };
        entries += summary.entries.len();
        found.push(summary);
        if entries >= PAGE_ENTRIES.min(budget_bytes / 64) {
            break;
        }
    }
    found.reverse();
    Ok(found)
}

fn vertices<A: Archive + ?Sized>(
    archive: &A,
    (mut index, position): (CommitIndex, u32),
    end: CommitIndex,
    budget_bytes: usize,
) -> Result<Vec<Vertex>, A::Error> {
    let (mut found, mut position, mut bytes) = (Vec::new(), position as usize, 0);
    let mut edges = 0;
    while index < end && has_room(&found, edges) && bytes < budget_bytes {
        match archive.vertex(index, position)? {
            Some(vertex) => {
                bytes += vertex.as_bytes().len();
                edges += vertex.weak_edges().len();
                found.push(vertex);
                position += 1;
            }
            // A commit that retention has just taken must not be mistaken for a short one.
            None if position == 0 || index < archive.first_kept() => break,
            None => (index, position) = (index.next(), 0),
        }
    }
    Ok(found)
}

fn has_room(vertices: &[Vertex], weak_edges: usize) -> bool {
    vertices.len() < MAX_VERTICES && weak_edges < WEAK_EDGES
}

fn decode_vertices<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Vertex>, D::Error> {
    deserializer.deserialize_seq(VerticesVisitor)
}

struct VerticesVisitor;

impl<'de> de::Visitor<'de> for VerticesVisitor {
    type Value = Vec<Vertex>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("no more vertices and edges than one answer holds")
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut sequence: A) -> Result<Vec<Vertex>, A::Error> {
        let (mut vertices, mut edges) = (Vec::new(), 0);
        while let Some(vertex) = sequence.next_element::<Vertex>()? {
            if !has_room(&vertices, edges) {
                return Err(de::Error::invalid_length(vertices.len() + 1, &self));
            }
            edges += vertex.weak_edges().len();
            vertices.push(vertex);
        }
        Ok(vertices)
    }
}

impl Answer {
    /// One without news.
    pub(crate) fn bare(head: Head) -> Self {
        Self {
            head,
            ..Self::default()
        }
    }

    /// The largest encoded answer of a correct source.
    pub(crate) fn max_bytes(config: &Config) -> usize {
        let vertices = config.answer_bytes() + config.max_encoded_vertex_bytes();
        vertices + PROOFS_BYTES + MAX_PROOF_BYTES + 16 * MAX_VERTICES
    }

    /// Whether it brings a proof, a summary or a vertex.
    pub(crate) fn has_news(&self) -> bool {
        !(self.proofs.is_empty() && self.summaries.is_empty() && self.vertices.is_empty())
    }
}
