//! Reading commits by index.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};

use kith_core::CommitIndex;
use kith_core::ordering::{Archive, Commit, Summary, Vertex};

use crate::damage::Findings;
use crate::format::{self, Header, Place};
use crate::reader::Segment;
use crate::{Damage, Error};

/// How many finished segments stay open, each with 12 bytes for each of its commits.
const OPEN_SEGMENTS: usize = 4;

/// The durable commits of a [`Store`](crate::Store). Clones share it, and work on any thread.
///
/// A read blocks on the disk, and checks what it finds against the commit's digests.
#[derive(Clone, Debug)]
pub struct History(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    dir: PathBuf,
    state: Mutex<State>,
    findings: Findings,
}

#[derive(Debug)]
struct State {
    oldest: Header,
    last: Table,
    finished: VecDeque<Table>,
}

#[derive(Debug)]
struct Table {
    segment: Arc<Segment>,
    places: Vec<Place>,
}

impl Table {
    fn new(segment: Segment, places: Vec<Place>) -> Self {
        let segment = Arc::new(segment);
        Self { segment, places }
    }

    fn find(&self, index: CommitIndex) -> Option<(Arc<Segment>, Place)> {
        let position = index.0.checked_sub(self.segment.header.first_commit.0)?;
        let place = self.places.get(usize::try_from(position).ok()?)?;
        Some((self.segment.clone(), *place))
    }
}

impl State {
    /// Returns the table that makes room. Closing a file can block, so drop it outside the lock.
    fn remember(&mut self, table: Table) -> Option<Table> {
        self.finished.push_front(table);
        self.finished.remove(OPEN_SEGMENTS)
    }
}

/// A commit whose vertices are not read yet.
struct Located {
    segment: Arc<Segment>,
    summary: Summary,
    offsets: Vec<u64>,
}

impl History {
    pub(crate) fn new(
        dir: PathBuf,
        oldest: Header,
        last: Segment,
        places: Vec<Place>,
        findings: Findings,
    ) -> Self {
        let state = Mutex::new(State {
            oldest,
            last: Table::new(last, places),
            finished: VecDeque::new(),
        });
        Self(Arc::new(Shared {
            dir,
            state,
            findings,
        }))
    }

    /// The index after that of the last durable commit.
    pub fn next_commit(&self) -> CommitIndex {
        let last = &self.state().last;
        let first = last.segment.header.first_commit;
        first.plus(last.places.len() as u64)
    }

    /// A whole commit, or `None` if it is deleted or not yet durable.
    pub fn commit(&self, index: CommitIndex) -> Result<Option<Commit>, Error> {
        let Some(found) = self.locate(index)? else {
            return Ok(None);
        };
        let vertices = (0..found.offsets.len()).map(|position| self.read_vertex(&found, position));
        let vertices = vertices.collect::<Result<_, _>>()?;
        Ok(Commit::from_summary(&found.summary, vertices))
    }

    /// What has been found wrong so far. An old segment is checked only when it is read.
    pub fn damage(&self) -> Damage {
        self.0.findings.total()
    }

    pub(crate) fn note_damage(&self, error: &Error) {
        self.0.findings.note(error);
    }

    pub(crate) fn oldest(&self) -> Header {
        self.state().oldest
    }

    /// Takes in those of the last segment's `places` that are new.
    pub(crate) fn publish(&self, places: &[Place]) {
        let known = &mut self.state().last.places;
        known.extend_from_slice(&places[known.len()..]);
    }

    pub(crate) fn start_segment(&self, segment: Segment) {
        let mut state = self.state();
        let finished = std::mem::replace(&mut state.last, Table::new(segment, Vec::new()));
        let _closed = state.remember(finished);
        drop(state);
    }

    pub(crate) fn forget_before(&self, oldest: Header) {
        let mut state = self.state();
        state.oldest = oldest;
        let kept = |table: &Table| table.segment.header.sequence >= oldest.sequence;
        let _closed: VecDeque<_>;
        (state.finished, _closed) = std::mem::take(&mut state.finished)
            .into_iter()
            .partition(kept);
        drop(state);
    }

    fn state(&self) -> MutexGuard<'_, State> {
        crate::lock(&self.0.state)
    }

    fn read_vertex(&self, commit: &Located, position: usize) -> Result<Vertex, Error> {
        let (segment, offset) = (&commit.segment, commit.offsets[position]);
        let entry = &commit.summary.entries[position];
        let read = segment.vertex_bytes(offset, entry.bytes).and_then(|bytes| {
            let vertex = Vertex::decode(bytes.into()).ok();
            let vertex = vertex.filter(|vertex| vertex.digest() == entry.digest);
            vertex.ok_or_else(|| segment.damaged(offset, "a vertex does not match its digest"))
        });
        read.inspect_err(|error| self.note_damage(error))
    }

    fn locate(&self, index: CommitIndex) -> Result<Option<Located>, Error> {
        let located = self.read_commit(index);
        located.inspect_err(|error| self.note_damage(error))
    }

    fn read_commit(&self, index: CommitIndex) -> Result<Option<Located>, Error> {
        let Some((segment, place)) = self.place(index)? else {
            return Ok(None);
        };
        let mut content = Vec::new();
        segment.read(place.offset, place.bytes as usize, &mut content)?;
        let (summary, offsets) = format::decode_commit(&content)
            .filter(|(summary, _)| summary.index == index)
            .ok_or_else(|| segment.damaged(place.offset, "a commit fails its checksum"))?;
        Ok(Some(Located {
            segment,
            summary,
            offsets,
        }))
    }

    fn place(&self, index: CommitIndex) -> Result<Option<(Arc<Segment>, Place)>, Error> {
        loop {
            let state = self.state();
            let (oldest, last) = (state.oldest, state.last.segment.header);
            if index < oldest.first_commit {
                return Ok(None);
            } else if index >= last.first_commit {
                return Ok(state.last.find(index));
            } else if let Some(found) = state.finished.iter().find_map(|t| t.find(index)) {
                return Ok(Some(found));
            }
            drop(state);
            match self.search(index, oldest.sequence, last.sequence) {
                // Segments were deleted during the search.
                _ if self.oldest().sequence != oldest.sequence => {}
                Ok(table) => {
                    let found = table.find(index);
                    let lacking = || table.segment.damaged(0, "its table lacks a commit");
                    let found = found.ok_or_else(lacking);
                    let _closed = self.state().remember(table);
                    return found.map(Some);
                }
                Err(error) => return Err(error),
            }
        }
    }

    /// Bisects the headers on disk, so that no list of segments grows in memory. Damage to one
    /// segment hides no commit of another.
    fn search(&self, index: CommitIndex, mut low: u64, mut high: u64) -> Result<Table, Error> {
        let open = |sequence| Segment::open(&self.0.dir, sequence);
        // A segment that retention has just deleted is no damage.
        let note = |sequence, error: &Error| {
            if sequence >= self.oldest().sequence {
                self.note_damage(error);
            }
        };
        let mut unreadable = None;
        while high - low > 1 {
            let middle = low.midpoint(high);
            let mut candidates = (middle..high).chain((low + 1..middle).rev());
            let readable = candidates.find_map(|sequence| {
                let opened = open(sequence).inspect_err(|error| note(sequence, error));
                opened.map_err(|error| unreadable = Some(error)).ok()
            });
            match readable.map(|segment| segment.header) {
                Some(header) if header.first_commit <= index => low = header.sequence,
                Some(header) => high = header.sequence,
                None => break,
            }
        }
        let segment = open(low)?;
        let places = open(low + 1).and_then(|next| next.table());
        let places = places.unwrap_or_else(|error| {
            note(low + 1, &error);
            segment.find_commits(&self.0.findings)
        });
        let table = Table::new(segment, places);
        match unreadable.filter(|_| table.find(index).is_none()) {
            Some(error) => Err(error),
            None => Ok(table),
        }
    }
}

impl Archive for History {
    type Error = Error;

    fn first_kept(&self) -> CommitIndex {
        self.oldest().first_commit
    }

    fn summary(&self, index: CommitIndex) -> Result<Option<Summary>, Error> {
        Ok(self.locate(index)?.map(|found| found.summary))
    }

    fn vertex(&self, index: CommitIndex, position: usize) -> Result<Option<Vertex>, Error> {
        let found = self.locate(index)?.filter(|f| position < f.offsets.len());
        found.map(|f| self.read_vertex(&f, position)).transpose()
    }
}
